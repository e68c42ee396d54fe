"""A coarse solve with no sums: a guess from the lowest modes, then a fixed polynomial in M.

The polynomial is that of GMRES on typical right-hand sides, all lanes taken as one vector. It is
applied root by root, y += (f - M y) / root, which is stable at high degree in Leja's order.
"""

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import DeviceArray
from rhogpu.errors import ConvergenceError
from rhogpu.solver.coarse import CoarseOperator
from rhogpu.solver.in_step import layered_noise, leaders
from rhogpu.solver.low_modes import LowModes, mode_count
from rhogpu.solver.stack import Stack

#: A coarse solve then costs as much as the rest of an iteration, so another iteration gains more.
MAX_DEGREE = 40
# A polynomial that does this to noise has damped all but the lowest few percent of the spectrum.
_BULK_TOLERANCE = 0.05
# Up to this degree there is too little to gain by low modes.
_LOW_DEGREE = 4


class Polynomial:
    """An `Inverse` of the M that it was fitted to. It is linear, and has no sum but that of the
    guess over ranks."""

    def __init__(self, roots: ComplexArray, low_modes: LowModes | None) -> None:
        self.weights: list[complex] = (1 / roots).tolist()
        self.low_modes = low_modes

    def solve(
        self,
        operator: CoarseOperator,
        z: DeviceArray,
        residual: DeviceArray | None,
        rhs: DeviceArray,
    ) -> None:
        if self.low_modes:
            self.low_modes.guess(z, rhs)
        else:
            operator.backend.clear(z)
        for weight in self.weights:
            operator.relax(z, rhs, weight)
        if residual is not None:
            operator.residual(residual, rhs, z)


def fitted_polynomial(operator: CoarseOperator, tolerance: float, passes: int) -> Polynomial:
    """Each pass finds the modes that the last polynomial leaves, and fits one to the rest."""
    backend, shape = operator.backend, operator.red_shape
    noise = backend.upload(layered_noise([1], shape, operator.layers))
    roots = _gmres_roots(operator, noise, _BULK_TOLERANCE)
    # The residuals that SAP leaves are rich in low modes, as is a rough solution.
    typical, guess = (backend.empty(shape, np.float32) for _ in range(2))
    Polynomial(roots, None).solve(operator, typical, None, noise)
    best = Polynomial(_gmres_roots(operator, typical, tolerance), None)
    vectors, count = None, mode_count(operator.red_blocks, shape[1], passes)
    for _ in range(passes if len(best.weights) > _LOW_DEGREE else 0):
        modes = LowModes(operator, count, roots, vectors)
        modes.guess(guess, typical)
        roots, vectors = _gmres_roots(operator, typical, tolerance, guess), modes.vectors
        if len(roots) <= len(best.weights):
            best = Polynomial(roots, modes)
    return best


def _gmres_roots(
    operator: CoarseOperator, rhs: DeviceArray, tolerance: float, guess: DeviceArray | None = None
) -> ComplexArray:
    """Of the first p with p(0) = 1 and |p(M) (rhs - M guess)| <= tolerance |rhs|, or the last."""
    basis = Stack(operator.backend, MAX_DEGREE + 1, operator.red_shape, operator.group)
    operator.backend.copy(basis[0], rhs)
    (size,) = _orthonormalise(basis, 0)
    if guess is not None:
        operator.residual(basis[0], rhs, guess)
        tolerance *= size / _orthonormalise(basis, 0)[0]
    # M is similar to its adjoint, so its spectrum is symmetric and real coefficients lose nothing.
    hessenberg = np.zeros((MAX_DEGREE + 1, MAX_DEGREE))
    for degree in range(1, MAX_DEGREE + 1):
        operator.residual(basis[degree], None, basis[degree - 1])
        hessenberg[: degree + 1, degree - 1] = -_orthonormalise(basis, degree)
        known, first = hessenberg[: degree + 1, :degree], np.eye(degree + 1)[0]
        left = first - known @ np.linalg.lstsq(known, first)[0]
        if leaders(operator.group, np.linalg.norm(left, axis=0, keepdims=True)) <= tolerance:
            break
    # The harmonic Ritz values
    inverses = np.linalg.eigvals(np.linalg.lstsq(known, np.eye(degree + 1, degree))[0])
    return leaders(operator.group, _leja_order(1 / inverses.astype(np.complex128)))


def _orthonormalise(basis: Stack, last: int) -> RealArray:
    """Against the slots before it. Returns its components in them all."""
    slots, components = range(last + 1), np.zeros(last + 1)
    size = 1.0
    for _ in range(2):  # the second pass removes the rounding errors of the first
        *overlaps, norm2 = basis.dots(slots, basis[last]).real.sum(axis=1)
        if not 0 < norm2 < np.inf:
            raise ConvergenceError("the coarse operator is zero or not finite")
        rest = np.sqrt(max(norm2 - np.dot(overlaps, overlaps), 1e-12 * norm2))
        basis.combine(basis[last], slots, np.append(np.negative(overlaps), 1)[:, None] / rest)
        components[:last] += size * np.array(overlaps)
        size *= rest
    components[last] = size
    return components


def _leja_order(roots: ComplexArray) -> ComplexArray:
    """The largest first, and then each as far as can be from those before it."""
    order = [int(np.argmax(abs(roots)))]
    distances = np.zeros(len(roots))
    while len(order) < len(roots):
        distances += np.log(abs(roots - roots[order[-1]]) + 1e-300)
        distances[order] = -np.inf
        order.append(int(np.argmax(distances)))
    return roots[order]
