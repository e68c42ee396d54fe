"""Perambulators, tau(t', t) = V(t')^+ D^-1 V(t), and their products with given coefficients."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rhogpu.arrays import ComplexArray, IndexArray, RealArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.fields import field_shape
from rhogpu.distillation.dilution import ModeSources
from rhogpu.distillation.projector import Projector
from rhogpu.distillation.solve_plan import plan_at_width, plan_in_box, plan_in_memory, plan_solves
from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box, TimeBoundary
from rhogpu.lattice.geometry import dims_of
from rhogpu.operators.quarks import Flavour
from rhogpu.parallel.split import Split, whole
from rhogpu.solver.mixed import Solver
from rhogpu.solver.monitor import SILENT, Monitor
from rhogpu.solver.settings import SolverSettings

__all__ = [
    "ModeSources",
    "Perambulator",
    "Perambulators",
    "plan_at_width",
    "plan_in_box",
    "plan_in_memory",
    "plan_solves",
]


@dataclass(frozen=True)
class Perambulator:
    """The columns are the source's modes, or those of `ModeSources`."""

    flavour: Flavour
    data: (
        ComplexArray  # (this rank's sink t of the bulk, sink spin, source spin, sink mode, column)
    )
    iterations: IndexArray  # (the box's solve, source spin, column)
    residuals: RealArray  # likewise


class Perambulators:
    """The solver's set-up for one configuration and flavour.

    `eigenvectors` is (t of the bulk, mode, z, y, x, colour). With a `split`, they and the links
    have this rank's slices, and all ranks make each call. A script may give a boundary in place
    of the box. The other keywords say what will be solved, as in `plan_in_memory`.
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
        split: Split | None = None,
        solves: int | None = None,
        source_spacing: int | None = None,
        columns: int | None = None,
    ) -> None:
        self._backend, self._flavour, self._monitor = backend, action.flavour, monitor
        self._box = box = box if isinstance(box, Box) else Box(dims_of(links), box)
        split = split or whole(box.slices)
        self._sinks, self._modes = split.part_of(box.bulk), eigenvectors.shape[1]
        if eigenvectors.shape != (len(self._sinks), self._modes, *links.shape[1:4], 3):
            raise RhoError(
                f"eigenvectors of shape {eigenvectors.shape} do not belong to links of shape "
                f"{links.shape}: expected ({len(self._sinks)}, mode, z, y, x, colour)"
            )
        shape = *eigenvectors.shape[:2], 3 * links[0].size // 36
        vectors = np.asarray(eigenvectors, np.complex128).reshape(shape)
        if not all(np.isfinite(time_slice).all() for time_slice in vectors):
            raise RhoError("the eigenvectors contain NaN or infinity")
        plan = plan_in_box(
            backend,
            box,
            self._modes,
            settings,
            action=action,
            source_times=source_times,
            split=split,
            solves=solves,
            source_spacing=source_spacing,
            columns=columns,
        )
        self._lanes = plan.lanes
        self.solves_per_source_time = 4 * self._modes * len(box.solves)
        self.solver = Solver(backend, links, action, plan, monitor=monitor, split=split)
        ordering = self.solver.ordering
        self._projector = Projector(
            backend, box, ordering, vectors, self._sinks, plan.lanes, plan.spare_bytes
        )
        self._site_times = backend.upload(ordering.times)
        self._solution = backend.empty(field_shape(ordering.volume, plan.lanes), np.float64)

    @property
    def description(self) -> str:
        return self.solver.description

    def compute(
        self, source_time: int, progress: Callable[[float], None] | None = None
    ) -> Perambulator:
        """`progress` is told of each number of solves done."""
        modes = self._modes
        units = np.broadcast_to(np.eye(modes, dtype=np.complex128), (1, 4, modes, modes))
        return self.solve(ModeSources([source_time], units), progress)

    def solve(
        self, sources: ModeSources, progress: Callable[[float], None] | None = None
    ) -> Perambulator:
        """From one slice, P+A gives the line that runs forward. From several, it is (P + A)/2."""
        box, projector, lanes = self._box, self._projector, self._lanes
        times = [box.check_source_time(time) for time in sources.times]
        columns = sources.coefficients.shape[-1]
        data = np.empty((len(self._sinks), 4, 4, self._modes, columns), np.complex128)
        iterations = np.empty((len(box.solves), 4, columns), np.int32)
        residuals = np.empty(iterations.shape)
        weights = box.solve_weights(times[0] if len(times) == 1 else 0)
        across = box.across_boundary(times[0]) & (len(times) == 1)
        flipped = self._backend.upload(across.astype(np.int32))
        source = projector.empty_source(times)
        for first in range(0, 4 * columns, lanes):
            used = min(lanes, 4 * columns - first)
            spin, column = np.divmod(np.arange(first, first + used), columns)
            amounts = np.zeros((len(times), self._modes, 4, lanes), np.complex128)
            chosen = sources.coefficients[:, spin, :, column]
            amounts[:, :, spin, range(used)] = chosen.transpose(1, 2, 0)
            with self._monitor.phase("projection"):
                projector.fill(source, times, amounts)
            for index, flip in enumerate(box.solves):
                if index:
                    self._guess_other_boundary(flipped)
                report = self.solver.solve_batch(self._solution, source, flip, index > 0)
                iterations[index, spin, column] = report.iterations[:used]
                residuals[index, spin, column] = report.residuals[:used]
                with self._monitor.phase("projection"):
                    projector.add(self._solution, index, weights[index])
                if progress:
                    progress(used)
            with self._monitor.phase("projection"):
                data[:, :, spin, :, column] = projector.result()[:used]
        return Perambulator(self._flavour, data, iterations, residuals)

    def _guess_other_boundary(self, across: DeviceArray) -> None:
        """Flip the solution where the short way from the source goes `across` the boundary.

        It then solves the other boundary's equation everywhere but opposite the source, where
        it is smallest.
        """
        flip = self._backend.kernel("sources", "flip_slices", np.float64, self._lanes)
        flip(self._site_times.size, self._solution, self._site_times, across)
