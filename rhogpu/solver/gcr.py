"""One cycle of flexible GCR on a batch, each lane with its own scalars.

A step takes the residual r_k to a correction z_k and what that leaves, rho_k = r_k - D z_k.
GCR minimises over r_0 + span(D z_j), which is the set of affine combinations of r_0 and the
rho_j. So the rho_j are kept as they come, and the orthogonalisation is done on their Gram matrix:
no vector is ever rewritten. With a linear preconditioner, going on from rho_k spans the same space
as going on from the minimum, which then need not be formed.
"""

from collections.abc import Sequence

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.parallel.group import ALONE, Group
from rhogpu.solver.in_step import leaders
from rhogpu.solver.nesting import BreakdownError, Correction, Inverse, Krylov, Nested, Operator
from rhogpu.solver.stack import Stack

# A residual this far above the minimum is replaced by it, or its rounding errors would dominate.
_SLACK = 4


class Gcr(Krylov[Operator]):
    """It restarts after `depth` steps. Only its preconditioner applies the operator."""

    max_iterations = 1000

    def __init__(
        self,
        backend: Backend,
        shape: Sequence[int],
        depth: int,
        preconditioner: Inverse[Operator],
        nested: Nested,
        linear: bool = False,
        group: Group = ALONE,
    ) -> None:
        self.preconditioner, self._linear, self._group = preconditioner, linear, group
        self._residuals = Stack(backend, depth + 1, shape, group)
        self._corrections = Stack(backend, depth, shape, group)
        super().__init__(self._residuals, nested)

    def _cycle(self, operator: Operator, goal: RealArray, max_steps: int) -> Correction:
        residuals, corrections = self._residuals, self._corrections
        lanes, depth = residuals.lanes, min(corrections.size, max_steps)
        gram = np.zeros((lanes, depth + 1, depth + 1), np.complex128)
        gram[:, 0, 0] = start = residuals.dots([0], self.rhs)[0].real
        # Row j: the correction that leaves residuals[j], in terms of the z.
        leaves = np.zeros((lanes, depth + 1, depth), np.complex128)
        origin = np.zeros((lanes, depth), np.complex128)  # the correction that leaves `current`
        iterations = np.zeros(lanes, np.int32)
        active, current = start > 0, self.rhs
        for k in range(1, depth + 1):
            self.preconditioner.solve(operator, corrections[k - 1], residuals[k], current)
            iterations += active
            leaves[:, k] = origin
            leaves[:, k, k - 1] = 1
            column = residuals.dots(range(k + 1), residuals[k]).T
            if not np.isfinite(column).all():
                raise BreakdownError(f"{self.nested.name} met NaN or infinity")
            gram[:, k, : k + 1], gram[:, : k + 1, k] = column.conj(), column
            mixture, norm2 = _smallest_affine_combination(gram[:, : k + 1, : k + 1])
            norm2 = leaders(self._group, norm2)
            weights = np.einsum("lj,ljz->lz", mixture, leaves[:, : k + 1])
            reduction = np.sqrt(norm2 / np.where(start > 0, start, 1))
            self._log(k, reduction)
            active = reduction > goal
            if k == depth or not active.any():
                break
            if self._linear and (gram[:, k, k].real <= _SLACK**2 * norm2)[active].all():
                current, origin = residuals[k], leaves[:, k]
            else:
                current, origin = residuals[k + 1], weights
                residuals.combine(current, range(k + 1), mixture.T)
        self._mixture = mixture.T
        return Correction(corrections, range(k), weights[:, :k].T, reduction, iterations)

    def _write_residual(self, operator: Operator, out: DeviceArray, z: DeviceArray) -> None:
        self._residuals.combine(out, range(len(self._mixture)), self._mixture)


def _smallest_affine_combination(gram: ComplexArray) -> tuple[ComplexArray, RealArray]:
    """For each lane, the c with sum 1 that minimises c^+ gram c, and that minimum."""
    norms2 = gram.diagonal(axis1=1, axis2=2).real
    scales = np.maximum(norms2, 1e-16 * norms2[:, :1] + 1e-60) ** -0.5
    scaled = gram * scales[:, :, None] * scales[:, None, :] + 1e-8 * np.eye(gram.shape[1])
    mixture = scales * np.linalg.solve(scaled, scales[..., None])[..., 0]
    mixture /= mixture.sum(axis=1, keepdims=True)
    return mixture, abs(np.einsum("li,lij,lj->l", mixture.conj(), gram, mixture))
