"""Flexible BiCGStab in single precision. With no preconditioner it is the baseline solver."""

from collections.abc import Callable

import numpy as np

from rhogpu.arrays import ComplexArray, IndexArray, RealArray
from rhogpu.backend import DeviceArray
from rhogpu.dirac.fields import field_shape
from rhogpu.dirac.operator import WilsonClover
from rhogpu.solver.nesting import Correction, Inverse, Krylov, Nested
from rhogpu.solver.stack import Stack

# The last two are P and R after the preconditioner, and exist only with one.
_X, _R, _SHADOW, _P, _V, _T, _MP, _MR = range(8)
# A lane with no new lowest residual in this many steps has broken down, and waits for the restart.
_PATIENCE = 200


class Bicgstab(Krylov[WilsonClover]):
    """For any time boundary of the operator that it was made with.

    Where that has the even-odd ordering and there is no preconditioner, it works on the Schur
    complement of the odd sites.
    """

    max_iterations = 20000

    def __init__(
        self, operator: WilsonClover, preconditioner: Inverse[WilsonClover] | None, nested: Nested
    ) -> None:
        backend, ordering, lanes = operator.backend, operator.ordering, operator.lanes
        self.preconditioner = preconditioner
        self._even_odd = ordering.is_even_odd and not preconditioner
        self._sites = ordering.volume // 2 if self._even_odd else ordering.volume
        slots, group = 8 if preconditioner else 6, operator.group
        self._whole = Stack(backend, 2, field_shape(ordering.volume, lanes), group)
        self._work = Stack(backend, slots, field_shape(self._sites, lanes), group)
        super().__init__(self._whole, nested)

    def _cycle(self, operator: WilsonClover, goal: RealArray, max_steps: int) -> Correction:
        backend, work, sites, solution = self.backend, self._work, self._sites, self._whole[1]
        odd, rhs_odd = solution[sites:], self.rhs[sites:]

        def schur(out: DeviceArray, even: DeviceArray) -> None:
            operator.solve_odd(odd, None, even)
            operator.apply_even(out, even, odd)

        start = self._whole.dots([0], self.rhs)[0].real
        backend.copy(work[_R], self.rhs[:sites])
        if self._even_odd:
            operator.solve_odd(odd, rhs_odd, None)
            operator.apply_even(work[_T], None, odd)
            work.combine(work[_R], [_R, _T], [[1], [-1]])
        apply = schur if self._even_odd else operator.apply
        reduction, iterations = self._iterate(operator, apply, start, goal, max_steps)
        backend.copy(solution[:sites], work[_X])
        if self._even_odd:
            operator.solve_odd(odd, rhs_odd, work[_X])
        weights = np.ones((1, work.lanes), np.complex128)
        return Correction(self._whole, [1], weights, reduction, iterations)

    def _write_residual(self, operator: WilsonClover, out: DeviceArray, z: DeviceArray) -> None:
        operator.residual(out, self.rhs, z)

    def _preconditioned(self, operator: WilsonClover, slot: int, spare: int) -> int:
        if self.preconditioner is None:
            return slot
        self.preconditioner.solve(operator, self._work[spare], None, self._work[slot])
        return spare

    def _iterate(
        self,
        operator: WilsonClover,
        apply: Callable[[DeviceArray, DeviceArray], None],
        start: RealArray,
        goal: RealArray,
        max_steps: int,
    ) -> tuple[RealArray, IndexArray]:
        """Solve for slot R, into slot X. Returns |r| / sqrt(start) and the iterations."""
        backend, work = self.backend, self._work
        one, goal2, scale = np.ones(work.lanes), goal**2 * start, np.where(start > 0, start, 1)
        backend.clear(work[_X])
        backend.copy(work[_P], work[_R])
        # The usual shadow r0 breaks down at once for a point source: Wilson hops never backtrack.
        apply(work[_SHADOW], work[_R])
        apply(work[_T], work[_SHADOW])
        work.combine(work[_SHADOW], [_R, _T], np.array([[1], [0.01j]]))
        rho, norm2 = work.dots([_SHADOW, _R], work[_R])
        active = norm2.real > goal2
        iterations, best_at = np.zeros((2, work.lanes), np.int32)
        best, reduction = norm2.real, np.sqrt(norm2.real / scale)

        def ratio(numerator: ComplexArray, denominator: ComplexArray) -> ComplexArray:
            """Zero for a finished lane, which then stays as it is."""
            usable, zeros = active & (denominator != 0), np.zeros_like(numerator)
            return np.asarray(np.divide(numerator, denominator, zeros, where=usable))

        for step in range(1, max_steps + 1):
            if not active.any():
                break
            iterations += active
            p = self._preconditioned(operator, _P, _MP)
            apply(work[_V], work[p])
            alpha = ratio(rho, work.dots([_SHADOW], work[_V])[0])
            work.combine(work[_R], [_R, _V], [one, -alpha])
            r = self._preconditioned(operator, _R, _MR)
            apply(work[_T], work[r])
            r_t, t_t = work.dots([_R, _T], work[_T])
            omega = ratio(r_t.conj(), t_t)
            work.combine(work[_X], [_X, p, r], [one, alpha, omega])
            work.combine(work[_R], [_R, _T], [one, -omega])
            previous = rho
            rho, norm2 = work.dots([_SHADOW, _R], work[_R])
            reduction = np.sqrt(norm2.real / scale)
            self._log(step, reduction)
            best_at = np.where(norm2.real < 0.99 * best, iterations, best_at)
            best = np.where(best_at == iterations, norm2.real, best)
            active &= (norm2.real > goal2) & (rho * omega != 0) & (iterations - best_at < _PATIENCE)
            beta = ratio(rho * alpha, previous * omega)
            work.combine(work[_P], [_R, _P, _V], [one, beta, -beta * omega])
        return reduction, iterations
