"""BiCGStab in single precision, each lane with its own scalars: the baseline solver."""

from collections.abc import Callable

import numpy as np

from rhogpu.arrays import ComplexArray, IndexArray, RealArray
from rhogpu.backend import DeviceArray
from rhogpu.dirac.fields import field_shape
from rhogpu.dirac.operator import WilsonClover
from rhogpu.solver.gcr import Correction
from rhogpu.solver.stack import Stack

_X, _R, _SHADOW, _P, _V, _T = range(6)
# A lane with no new lowest residual in this many steps has broken down, and waits for the restart.
_PATIENCE = 200


class Bicgstab:
    """On the Schur complement of the odd sites; on D itself where an extent is odd."""

    max_iterations = 20000

    def __init__(self, operators: dict[bool, WilsonClover]) -> None:
        self._operators = operators
        operator = next(iter(operators.values()))
        backend, ordering, lanes = operator.backend, operator.ordering, operator.lanes
        self._even_odd = not any(extent % 2 for extent in ordering.dims)
        self._sites = ordering.volume // 2 if self._even_odd else ordering.volume
        self._whole = Stack(backend, 2, field_shape(ordering.volume, lanes))
        self._work = Stack(backend, 6, field_shape(self._sites, lanes))

    @property
    def rhs(self) -> DeviceArray:
        return self._whole[0]

    def cycle(self, antiperiodic: bool, goal: RealArray, max_steps: int) -> Correction:
        operator, work, sites = self._operators[antiperiodic], self._work, self._sites
        backend, solution = operator.backend, self._whole[1]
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
        norm2, iterations = _iterate(
            work,
            schur if self._even_odd else operator.apply,
            goal**2 * start,
            max_steps,
        )
        backend.copy(solution[:sites], work[_X])
        if self._even_odd:
            operator.solve_odd(odd, rhs_odd, work[_X])
        reduction = np.sqrt(norm2 / np.where(start > 0, start, 1))
        weights = np.ones((1, work.lanes), np.complex128)
        return Correction(self._whole, [1], weights, reduction, iterations)


def _iterate(
    work: Stack, apply: Callable[[DeviceArray, DeviceArray], None], goal2: RealArray, max_steps: int
) -> tuple[RealArray, IndexArray]:
    """Solve for the right-hand side in slot R, into slot X. Returns |r|^2 and the iterations."""
    backend, one = work.backend, np.ones(work.lanes)
    backend.clear(work[_X])
    backend.copy(work[_P], work[_R])
    # The usual shadow r0 breaks down at once for a point source: Wilson hops never backtrack.
    apply(work[_SHADOW], work[_R])
    apply(work[_T], work[_SHADOW])
    work.combine(work[_SHADOW], [_R, _T], np.array([[1], [0.01j]]))
    rho, norm2 = work.dots([_SHADOW, _R], work[_R])
    active = norm2.real > goal2
    iterations, best_at = np.zeros((2, work.lanes), np.int32)
    best = norm2.real

    def ratio(numerator: ComplexArray, denominator: ComplexArray) -> ComplexArray:
        """Zero for a finished lane, which then stays as it is."""
        usable = active & (denominator != 0)
        return np.asarray(np.divide(numerator, denominator, np.zeros_like(numerator), where=usable))

    for _ in range(max_steps):
        if not active.any():
            break
        iterations += active
        apply(work[_V], work[_P])
        alpha = ratio(rho, work.dots([_SHADOW], work[_V])[0])
        work.combine(work[_R], [_R, _V], [one, -alpha])
        apply(work[_T], work[_R])
        r_t, t_t = work.dots([_R, _T], work[_T])
        omega = ratio(r_t.conj(), t_t)
        work.combine(work[_X], [_X, _P, _R], [one, alpha, omega])
        work.combine(work[_R], [_R, _T], [one, -omega])
        previous = rho
        rho, norm2 = work.dots([_SHADOW, _R], work[_R])
        best_at = np.where(norm2.real < 0.99 * best, iterations, best_at)
        best = np.where(best_at == iterations, norm2.real, best)
        active &= (norm2.real > goal2) & (rho * omega != 0) & (iterations - best_at < _PATIENCE)
        beta = ratio(rho * alpha, previous * omega)
        work.combine(work[_P], [_R, _P, _V], [one, beta, -beta * omega])
    return norm2.real, iterations
