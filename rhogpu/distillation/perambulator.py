"""Perambulators, tau(t', t) = V(t')^+ D^-1 V(t)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rhogpu.arrays import ComplexArray, IndexArray, RealArray
from rhogpu.backend import Backend
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.fields import field_shape
from rhogpu.errors import RhoError
from rhogpu.lattice.geometry import Dims, dims_of
from rhogpu.solver.mixed import Solver
from rhogpu.solver.plan import SolvePlan, plan_for, widest_plan
from rhogpu.solver.settings import SolverSettings

_ANTIPERIODIC = {"periodic": (False,), "antiperiodic": (True,), "p+a": (False, True)}


@dataclass(frozen=True)
class Perambulator:
    data: ComplexArray  # (sink t, sink spin, source spin, sink mode, source mode)
    iterations: IndexArray  # (boundary, source spin, source mode), periodic first
    residuals: RealArray  # likewise


def antiperiodic_solves(boundary: str) -> tuple[bool, ...]:
    """For each solve that this boundary needs, whether it is antiperiodic."""
    if boundary not in _ANTIPERIODIC:
        raise RhoError(f"boundary must be one of {', '.join(_ANTIPERIODIC)}, not {boundary!r}")
    return _ANTIPERIODIC[boundary]


def _plan(dims: Dims, modes: int, boundary: str, settings: SolverSettings, lanes: int) -> SolvePlan:
    modes_and_gathered_solution = (48 * modes + 192 * lanes + 8) * math.prod(dims)
    boundaries = len(antiperiodic_solves(boundary))
    return plan_for(dims, settings, lanes, boundaries, modes_and_gathered_solution)


def solver_bytes(
    dims: Dims, modes: int, boundary: str, settings: SolverSettings, lanes: int
) -> int:
    return _plan(dims, modes, boundary, settings, lanes).device_bytes


def plan_solves(
    backend: Backend, dims: Dims, modes: int, boundary: str, settings: SolverSettings
) -> SolvePlan:
    """Allocates nothing, and refuses what cannot fit."""
    return widest_plan(
        backend, settings, 4 * modes, lambda lanes: _plan(dims, modes, boundary, settings, lanes)
    )


class Perambulators:
    """The solver's set-up for one configuration. `eigenvectors` is (t, mode, z, y, x, colour)."""

    def __init__(
        self,
        backend: Backend,
        links: ComplexArray,
        eigenvectors: ComplexArray,
        action: QuarkAction,
        boundary: str,
        settings: SolverSettings,
    ) -> None:
        self._backend, self._flips = backend, antiperiodic_solves(boundary)
        self._times, self._modes = eigenvectors.shape[:2]
        if (self._times, *eigenvectors.shape[2:]) != (*links.shape[:4], 3):
            raise RhoError(
                f"eigenvectors of shape {eigenvectors.shape} do not belong to links of shape "
                f"{links.shape}: expected (t, mode, z, y, x, colour)"
            )
        plan = plan_solves(backend, dims_of(links), self._modes, boundary, settings)
        self.description, self._lanes = plan.description, plan.lanes
        self.solves_per_source_time = 4 * self._modes * len(self._flips)
        self.solver = Solver(backend, links, action, plan, self._flips)
        ordering = self.solver.ordering
        vectors = np.asarray(eigenvectors, np.complex128).reshape(self._times, self._modes, -1)
        self._vectors = backend.upload(vectors)
        self._positions = backend.upload(ordering.positions.reshape(self._times, -1))
        self._site_times = backend.upload(ordering.times)
        shape = field_shape(ordering.volume, plan.lanes)
        self._source, self._solution = (backend.empty(shape, np.float64) for _ in range(2))
        self._gathered = backend.empty(
            (self._times, vectors.shape[2], 4 * plan.lanes), np.complex128
        )

    def compute(
        self, source_time: int, progress: Callable[[float], None] | None = None
    ) -> Perambulator:
        """`progress` is told of each number of solves done."""
        if not 0 <= source_time < self._times:
            raise RhoError(f"source time {source_time} is outside 0 to {self._times - 1}")
        modes, sources = self._modes, 4 * self._modes
        data = np.zeros((self._times, 4, modes, sources), np.complex128)
        iterations = np.empty((len(self._flips), sources), np.int32)
        residuals = np.empty(iterations.shape)
        self._backend.clear(self._source)
        for first in range(0, sources, self._lanes):
            used = min(self._lanes, sources - first)
            batch = slice(first, first + used)
            positions = self._positions[source_time]
            vectors = self._vectors[source_time]
            self._launch(
                "place_sources", positions.size, self._source, vectors, positions, modes, first
            )
            for index, flip in enumerate(self._flips):
                if index:
                    self._guess_other_boundary(source_time)
                report = self.solver.solve_batch(self._solution, self._source, flip, index > 0)
                iterations[index, batch] = report.iterations[:used]
                residuals[index, batch] = report.residuals[:used]
                projected = self._project()[..., :used] / len(self._flips)
                if index:
                    # P+A: (P - A)/2 once the line has wrapped past the last slice.
                    projected[:source_time] *= -1
                data[..., batch] += projected
                if progress:
                    progress(used)
        by_spin = data.reshape(self._times, 4, modes, 4, modes).transpose(0, 1, 3, 2, 4)
        return Perambulator(
            np.ascontiguousarray(by_spin),
            iterations.reshape(-1, 4, modes),
            residuals.reshape(-1, 4, modes),
        )

    def _guess_other_boundary(self, source_time: int) -> None:
        """Flip the solution where the short way from the source crosses the boundary.

        It then solves the other boundary's equation everywhere but opposite the source, where
        it is smallest.
        """
        distances = 2 * (np.arange(self._times) - source_time)
        crosses = (distances > self._times) | (distances <= -self._times)
        flipped = self._backend.upload(crosses.astype(np.int32))
        sites = self._site_times.size
        self._launch("flip_slices", sites, self._solution, self._site_times, flipped)

    def _project(self) -> ComplexArray:
        """V^+ solution, as (t, spin, mode, lane)."""
        backend, positions = self._backend, self._positions
        self._launch("gather_conjugate", positions.size, self._gathered, self._solution, positions)
        product = backend.download(backend.matmul(self._vectors, self._gathered)).conj()
        return product.reshape(self._times, self._modes, 4, self._lanes).swapaxes(1, 2)

    def _launch(self, name: str, *arguments: object) -> None:
        self._backend.kernel("sources", name, np.float64, self._lanes)(*arguments)
