"""One batch of distillation sources on the middle slice, with its solver."""

import tracemalloc
from contextlib import suppress
from dataclasses import replace

from harness import require, timed

import numpy as np
from plain import SliceRows

from rhogpu.arrays import ComplexArray, IndexArray
from rhogpu.backend import Backend
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.fields import from_field, to_field
from rhogpu.distillation.eigensolver import lowest_modes
from rhogpu.distillation.perambulator import plan_in_box
from rhogpu.errors import ConvergenceError
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import dims_of, has_open_boundaries
from rhogpu.solver.mixed import Solver
from rhogpu.solver.settings import SolverSettings


class Batch:
    def __init__(
        self, backend: Backend, links: ComplexArray, action: QuarkAction, settings: SolverSettings
    ) -> None:
        self._links, self._action = links, action
        self._time = time = len(links) // 2
        box = Box(dims_of(links), "open" if has_open_boundaries(links) else "antiperiodic")
        self.plan = plan = plan_in_box(backend, box, 96, settings, action=action)
        self.lanes = plan.lanes
        tracemalloc.start()
        free = backend.free_memory()
        self.setup_seconds, self._solver = timed(
            backend, lambda: Solver(backend, links, action, plan)
        )
        # The solver's own memory. NumPy reports its arrays to tracemalloc.
        on_host = backend.name == "cpu"
        self.bytes = tracemalloc.get_traced_memory()[1] if on_host else free - backend.free_memory()
        tracemalloc.stop()
        sources = np.zeros((self.lanes, *links.shape[:4], 4, 3), complex)
        for lane, mode in enumerate(lowest_modes(backend, links[time], self.lanes).vectors):
            sources[lane, time, ..., lane % 4, :] = mode
        self._slice_sources = sources[:, time].copy()
        self._source = to_field(backend, self._solver.ordering, sources, self.lanes, np.float64)
        self._solution = backend.empty(self._source.shape, np.float64)

    def warm_up(self) -> None:
        """Compile the kernels and touch the memory, by a few iterations."""
        plan = self._solver.plan
        self._solver.plan = replace(plan, settings=replace(plan.settings, max_iterations=8))
        with suppress(ConvergenceError):
            self.solve()
        self._solver.plan = plan

    def solve(self) -> IndexArray:
        (antiperiodic,) = self.plan.box.solves
        return self._solver.solve_batch(self._solution, self._source, antiperiodic).iterations

    def check(self) -> None:
        """The residual on the source's slice, by the plain operator."""
        solver = self._solver
        solutions = from_field(solver.backend, solver.ordering, self._solution)
        rows = SliceRows(self._links, self._action, self._time)
        left = self._slice_sources - rows.apply(solutions)
        residual = np.linalg.norm(left.reshape(self.lanes, -1), axis=1).max()
        require(residual <= solver.plan.settings.tolerance, f"the residual is {residual:.1e}")
