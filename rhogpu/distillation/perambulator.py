"""Perambulators, tau(t', t) = V(t')^+ D^-1 V(t)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rhogpu.arrays import ComplexArray, IndexArray, RealArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.fields import field_shape
from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box, TimeBoundary
from rhogpu.lattice.geometry import Dims, dims_of
from rhogpu.operators.quarks import Flavour
from rhogpu.solver.mixed import Solver
from rhogpu.solver.monitor import SILENT, Monitor
from rhogpu.solver.plan import SolvePlan, plan_for, widest_plan
from rhogpu.solver.settings import SolverSettings


@dataclass(frozen=True)
class Perambulator:
    flavour: Flavour
    data: ComplexArray  # (sink t of the bulk, sink spin, source spin, sink mode, source mode)
    iterations: IndexArray  # (the box's solve, source spin, source mode)
    residuals: RealArray  # likewise


def plan_at_width(
    box: Box,
    modes: int,
    settings: SolverSettings,
    lanes: int,
    *,
    action: QuarkAction | None = None,
    source_times: int | None = None,
) -> SolvePlan:
    """The set-up is to serve that many `source_times`, by default all of the bulk's."""
    bulk_sites = len(box.bulk) * math.prod(box.spatial)
    modes_and_gathered_solution = (48 * modes + 192 * lanes) * bulk_sites + 8 * math.prod(box.dims)
    product_and_tau = 64 * len(box.bulk) * modes * (lanes + 4 * modes)
    extra_bytes = modes_and_gathered_solution + product_and_tau
    times = len(box.bulk) if source_times is None else source_times
    return plan_for(box, settings, lanes, extra_bytes, times * 4 * modes * len(box.solves), action)


def plan_in_box(
    backend: Backend,
    box: Box,
    modes: int,
    settings: SolverSettings,
    *,
    action: QuarkAction | None = None,
    source_times: int | None = None,
) -> SolvePlan:
    """Allocates nothing, and refuses what cannot fit."""
    plan = partial(plan_at_width, box, modes, settings, action=action, source_times=source_times)
    return widest_plan(backend, settings, 4 * modes, plan)


def plan_solves(
    backend: Backend, dims: Dims, modes: int, boundary: TimeBoundary, settings: SolverSettings
) -> SolvePlan:
    """`plan_in_box`, for a script that has no box."""
    return plan_in_box(backend, Box(dims, boundary), modes, settings)


class Perambulators:
    """The solver's set-up for one configuration and flavour.

    `eigenvectors` is (t of the bulk, mode, z, y, x, colour). A script may give a boundary in
    place of the box. `source_times` is how many will be computed, by default all of the bulk's.
    """

    def __init__(
        self,
        backend: Backend,
        links: ComplexArray,
        eigenvectors: ComplexArray,
        action: QuarkAction,
        box: Box | TimeBoundary,
        settings: SolverSettings,
        monitor: Monitor = SILENT,
        *,
        source_times: int | None = None,
    ) -> None:
        self._backend, self._flavour, self._monitor = backend, action.flavour, monitor
        self._box = box if isinstance(box, Box) else Box(dims_of(links), box)
        self._times, self._modes = eigenvectors.shape[:2]
        bulk = self._box.bulk
        if (self._times, *eigenvectors.shape[2:]) != (len(bulk), *links.shape[1:4], 3):
            raise RhoError(
                f"eigenvectors of shape {eigenvectors.shape} do not belong to links of shape "
                f"{links.shape}: expected ({len(bulk)}, mode, z, y, x, colour)"
            )
        plan = plan_in_box(
            backend, self._box, self._modes, settings, action=action, source_times=source_times
        )
        self._lanes = plan.lanes
        self.solves_per_source_time = 4 * self._modes * len(self._box.solves)
        self.solver = Solver(backend, links, action, plan, monitor=monitor)
        ordering = self.solver.ordering
        vectors = np.asarray(eigenvectors, np.complex128).reshape(self._times, self._modes, -1)
        if not all(np.isfinite(time_slice).all() for time_slice in vectors):
            raise RhoError("the eigenvectors contain NaN or infinity")
        self._vectors = backend.upload(vectors)
        self._positions = backend.upload(ordering.positions.reshape(len(links), -1)[bulk])
        self._site_times = backend.upload(ordering.times)
        shape = field_shape(ordering.volume, plan.lanes)
        self._source, self._solution = (backend.empty(shape, np.float64) for _ in range(2))
        self._gathered = backend.empty(
            (self._times, vectors.shape[2], 4 * plan.lanes), np.complex128
        )
        self._product = backend.empty((self._times, self._modes, 4 * plan.lanes), np.complex128)
        self._tau = backend.empty((self._times, 4, 4, self._modes, self._modes), np.complex128)

    @property
    def description(self) -> str:
        return self.solver.description

    def compute(
        self, source_time: int, progress: Callable[[float], None] | None = None
    ) -> Perambulator:
        """`progress` is told of each number of solves done.

        Only the solver moves anything between host and device within a batch.
        """
        backend, box, modes, sources = self._backend, self._box, self._modes, 4 * self._modes
        row = box.bulk.index(box.check_source_time(source_time))
        positions, vectors = self._positions[row], self._vectors[row]
        iterations = np.empty((len(box.solves), sources), np.int32)
        residuals = np.empty(iterations.shape)
        weights = backend.upload(box.solve_weights(source_time)[:, box.bulk])
        across = backend.upload(box.across_boundary(source_time).astype(np.int32))
        backend.clear(self._source)
        for first in range(0, sources, self._lanes):
            used = min(self._lanes, sources - first)
            batch = slice(first, first + used)
            self._launch(
                "place_sources", positions.size, self._source, vectors, positions, modes, first
            )
            for index, flip in enumerate(box.solves):
                if index:
                    self._guess_other_boundary(across)
                report = self.solver.solve_batch(self._solution, self._source, flip, index > 0)
                iterations[index, batch] = report.iterations[:used]
                residuals[index, batch] = report.residuals[:used]
                with self._monitor.phase("projection"):
                    self._gather(weights[index], add=index > 0)
                if progress:
                    progress(used)
            with self._monitor.phase("projection"):
                self._project(first)
        return Perambulator(
            self._flavour,
            backend.download(self._tau),
            iterations.reshape(-1, 4, modes),
            residuals.reshape(-1, 4, modes),
        )

    def _guess_other_boundary(self, across: DeviceArray) -> None:
        """Flip the solution where the short way from the source goes `across` the boundary.

        It then solves the other boundary's equation everywhere but opposite the source, where
        it is smallest.
        """
        self._launch("flip_slices", self._site_times.size, self._solution, self._site_times, across)

    def _gather(self, weights: DeviceArray, add: bool) -> None:
        """P and A are combined before they are projected, which halves that work."""
        positions = self._positions
        fields = self._gathered, self._solution, positions
        self._launch("gather_conjugate", positions.size, *fields, weights, positions.shape[1], add)

    def _project(self, first: int) -> None:
        """V^+ solution, into the perambulator's columns from the source `first` on."""
        product, rows = self._product, 4 * self._times * self._modes
        self._backend.matmul(self._vectors, self._gathered, product)
        self._launch("store_projection", rows, self._tau, product, self._modes, first)

    def _launch(self, name: str, *arguments: object) -> None:
        self._backend.kernel("sources", name, np.float64, self._lanes)(*arguments)
