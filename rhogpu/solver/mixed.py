"""The Dirac solver: cycles in single precision, between true residuals in double precision.

Only the true residual b - D x ends a solve. Each cycle gets it scaled to about 1, so nothing
underflows however small it has become.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from rhogpu.arrays import ComplexArray, IndexArray, RealArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.fields import from_field, to_field
from rhogpu.dirac.operator import WilsonClover, is_open_field, wilson_clover
from rhogpu.errors import ConvergenceError, RhoError, warn
from rhogpu.lattice.box import boundary_for
from rhogpu.lattice.ordering import block_ordering
from rhogpu.parallel.split import Split, whole
from rhogpu.solver.bicgstab import Bicgstab
from rhogpu.solver.deflation import deflated_gcr
from rhogpu.solver.monitor import SILENT, Monitor
from rhogpu.solver.nesting import BreakdownError, Krylov, Nested
from rhogpu.solver.plan import SolvePlan
from rhogpu.solver.recipe import DEPTH, ROBUST
from rhogpu.solver.true_residual import Source, TrueResidual

# Single precision does not carry one cycle much further than this.
_DEEPEST_CYCLE = 1e-5
_ALREADY_MET = 1e10
_STALLED_CYCLES = 4
# A sound step gains most of a digit. At 0.72 a step, 1e-8 would take 56 of them, and a cycle
# that leaves more has stalled.
_POOR_CYCLE = 0.72**DEPTH
# Below this relative residual, double precision may be what stalls a solve.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Convergence:
    """For each right-hand side."""

    iterations: IndexArray
    residuals: RealArray  # |b - D x| / |b|


#: Makes the single-precision method, from the operator of each of the box's solves.
MethodMaker: TypeAlias = Callable[
    [Mapping[bool, WilsonClover], SolvePlan, Monitor], Krylov[WilsonClover]
]


def planned_method(
    operators: Mapping[bool, WilsonClover], plan: SolvePlan, monitor: Monitor
) -> Krylov[WilsonClover]:
    if plan.block:
        return deflated_gcr(operators, plan.modes, monitor, plan.recipe)
    return Bicgstab(next(iter(operators.values())), None, Nested("BiCGStab", monitor=monitor))


class Solver:
    """Made once for a gauge field. It serves the `solves` of the plan's box, or those given.

    With a `split`, links and fields have this rank's slices, and all ranks make each call.
    """

    def __init__(
        self,
        backend: Backend,
        links: ComplexArray,
        action: QuarkAction,
        plan: SolvePlan,
        solves: Sequence[bool] = (),
        *,
        method: MethodMaker = planned_method,
        monitor: Monitor = SILENT,
        split: Split | None = None,
    ) -> None:
        self._split = split = split or whole(len(links))
        self.backend, self.plan, self.monitor = backend, plan, monitor
        self.description, self._flavour = plan.description, action.flavour
        boundary_for(is_open_field(links, split), plan.box.boundary, plan.box.boundary)
        action.check_in(plan.box)
        self.ordering = block_ordering(plan.dims, plan.block or plan.dims, split.slices)
        with monitor.phase("set-up", whole=True):
            self.operators = wilson_clover(
                backend, links, action, self.ordering, plan.lanes, solves or plan.box.solves, split
            )
        self._single = {flip: operator.single for flip, operator in self.operators.items()}
        self._can_fall_back = method is planned_method and plan.block is not None
        self._method: Krylov[WilsonClover] | None = None
        fault = None
        try:
            with monitor.phase("set-up", whole=True):
                self._method = method(self._single, plan, monitor)
        except ConvergenceError as error:
            if not self._can_fall_back:
                raise
            fault = str(error)  # the error itself would keep the failed set-up's arrays alive
        if fault:
            self._fall_back(fault)
        self._norms = TrueResidual(next(iter(self.operators.values())).double)

    @property
    def method(self) -> Krylov[WilsonClover]:
        """If the robust set-up has failed or been interrupted, it is tried again."""
        return self._method or self._set_up_robustly()

    def solve(self, sources: ComplexArray, antiperiodic: bool) -> tuple[ComplexArray, Convergence]:
        """D^-1 on any number of host fields (source, t, z, y, x, spin, colour)."""
        if not np.isfinite(sources).all():
            raise RhoError("the source contains NaN or infinity")
        sizes = self._largest(sources)
        if not self.plan.box.wraps:
            sources, given = self._inside_open_boundaries(sources), sizes
            if ((sizes := self._largest(sources)) == 0)[given > 0].any():
                raise RhoError(
                    "a source lies wholly on the first and last slice, where an open field has "
                    "no quarks"
                )
        sizes[sizes == 0] = 1
        backend, lanes = self.backend, self.plan.lanes
        solutions = np.empty(sources.shape, np.complex128)
        iterations, residuals = np.empty(len(sources), np.int32), np.empty(len(sources))
        for first in range(0, len(sources), lanes):
            rows = slice(first, first + lanes)
            size = sizes[rows].reshape(-1, *[1] * (sources.ndim - 1))
            source = to_field(backend, self.ordering, sources[rows] / size, lanes, np.float64)
            field = backend.empty(source.shape, np.float64)
            batch = self.solve_batch(field, source, antiperiodic)
            used = len(size)
            solutions[rows] = size * from_field(backend, self.ordering, field)[:used]
            iterations[rows], residuals[rows] = batch.iterations[:used], batch.residuals[:used]
            del source, field  # before the next ones are allocated
        return solutions, Convergence(iterations, residuals)

    def solve_batch(
        self,
        solution: DeviceArray,
        source: Source | DeviceArray,
        antiperiodic: bool,
        guess: bool = False,
    ) -> Convergence:
        """On device fields. `guess`: start from `solution`."""
        source = source if isinstance(source, Source) else Source(source)
        operator, settings = self.operators[antiperiodic], self.plan.settings
        limit = settings.max_iterations or self.method.max_iterations
        scales = np.ones(self.plan.lanes)
        norms = source_norms = self._true_residual(operator.double, source, None, scales)
        if guess:
            norms = self._true_residual(operator.double, source, solution, scales)
        else:
            self.backend.clear(solution)
        wanted = settings.tolerance * source_norms
        iterations, stalls = np.zeros((2, self.plan.lanes), np.int32)
        best, fault = norms, None
        while True:
            residuals = norms / np.where(source_norms > 0, source_norms, 1)
            self.monitor.iteration("true residual", int(iterations.max()), residuals)
            active = ~(norms <= wanted)
            if not active.any():
                return Convergence(iterations, residuals)
            done = iterations[active].max()
            if fault and self._can_fall_back:
                self._fall_back(fault)
                if not (norms <= source_norms).all():
                    self.backend.clear(solution)
                    scales = np.ones(self.plan.lanes)
                norms = best = self._true_residual(operator.double, source, solution, scales)
                stalls[:], fault = 0, None
                continue
            self._check_progress(residuals, done, stalls[active].max(), limit)
            goal = np.full(len(active), _ALREADY_MET)
            goal[active] = _cycle_goal(wanted[active] / norms[active])
            try:
                reduction, steps = self._cycle(
                    operator.single, solution, goal, limit - done, active / scales
                )
            except BreakdownError as error:
                if not self._can_fall_back:
                    raise ConvergenceError(
                        f"{error} after {done} iterations. {self._hint}."
                    ) from None
                fault = str(error)
                continue
            iterations += active * np.maximum(steps, 1)
            scales = 1 / np.where(active, norms * np.clip(reduction, 1e-7, 1), 1)
            before, norms = norms, self._true_residual(operator.double, source, solution, scales)
            promised = np.maximum(before * np.maximum(goal, _POOR_CYCLE), _ROUNDING * source_norms)
            cut_short = steps.max() >= limit - done
            if not (cut_short or (norms <= np.maximum(promised, wanted)).all()):
                fault = f"a whole cycle gained less than a factor of {1 / _POOR_CYCLE:.0f}"
            stalls = np.where(norms < 0.8 * best, 0, stalls + 1)
            best = np.where(stalls, best, norms)

    def _cycle(
        self,
        operator: WilsonClover,
        solution: DeviceArray,
        goal: RealArray,
        max_steps: int,
        factors: RealArray,
    ) -> tuple[RealArray, IndexArray]:
        """solution += factors x the method's correction. Returns its reduction and iterations."""
        step = self.method.cycle(operator, goal, max_steps)
        with self.monitor.phase(self.method.nested.name):
            step.stack.accumulate(solution, step.slots, step.weights, factors)
        return step.reduction, step.iterations

    def _fall_back(self, fault: str) -> None:
        if self._split.group.leads:
            warn(
                f"the fast solver failed on this field: {fault}. The robust one takes over, with "
                "GCR for the coarse solve and no over-relaxation. It is slower, and no less "
                "accurate.",
                "robust solver",
            )
        self.description += f"; the {ROBUST.name} set-up took over"
        self._can_fall_back = False
        self._method = None  # to make room
        self._set_up_robustly()

    def _set_up_robustly(self) -> Krylov[WilsonClover]:
        with self.monitor.phase("set-up", whole=True):
            self._method = deflated_gcr(self._single, self.plan.modes, self.monitor, ROBUST)
        return self._method

    @property
    def _hint(self) -> str:
        other = ', or try solver.method = "bicgstab"' if self.plan.block else ""
        key = "strange_kappa" if self._flavour == "strange" else "kappa"
        return f"Check that {key} is below its critical value for these links and this csw{other}"

    def _true_residual(
        self,
        operator: WilsonClover,
        source: Source,
        solution: DeviceArray | None,
        scales: RealArray,
    ) -> RealArray:
        """|b - D x|, leaving scales (b - D x) as the method's next right-hand side."""
        out = self.method.rhs
        with self.monitor.phase("true residual"):
            return self._norms(operator, out, source, solution, scales)

    def _largest(self, sources: ComplexArray) -> RealArray:
        """Each source's largest entry, on any rank."""
        own = np.array([abs(source).max() for source in sources], np.float64)
        return np.asarray(self._split.group.stacked(own).max(axis=0))

    def _inside_open_boundaries(self, sources: ComplexArray) -> ComplexArray:
        inside = sources.copy()
        inside[:, np.isin(self._split.slices, (0, self.plan.box.slices - 1))] = 0
        return inside

    def _check_progress(self, residuals: RealArray, done: int, stalls: int, limit: int) -> None:
        worst, hard = residuals.max(), self._hint
        if not np.isfinite(worst):
            raise ConvergenceError(f"the solve gave NaN after {done} iterations. {hard}.")
        if stalls >= _STALLED_CYCLES:
            remedy = (
                "Rounding allows no more: raise solver.tolerance" if worst < _ROUNDING else hard
            )
        elif done >= limit:
            remedy = f"Raise solver.max_iterations. {hard}"
        else:
            return
        raise ConvergenceError(
            f"the solve did not converge: the residual is {worst:.1e} after {done} iterations, "
            f"and the tolerance is {self.plan.settings.tolerance:g}. {remedy}."
        )


def _cycle_goal(remaining: RealArray) -> RealArray:
    """Share the remaining reduction evenly among the fewest cycles, aiming just past it."""
    cycles = np.ceil(np.log(remaining) / np.log(_DEEPEST_CYCLE))
    return np.asarray((0.97 * remaining) ** (1 / np.maximum(cycles, 1)))
