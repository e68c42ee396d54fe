"""The lowest modes of the coarse operator's M, whose part of a solve is two matrix products.

M is not normal, so it has right modes V and left modes W, and the guess is V (W^+ M V)^-1 W^+ f.
Both come from subspace iteration. From g5 C g5 = C^+ follows M^+ = g5 S M S^-1 g5.
"""

import math
from collections.abc import Callable

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.backend import DeviceArray
from rhogpu.parallel.group import Group
from rhogpu.solver.block_matrix import BlockMatrix, Matrices, dense
from rhogpu.solver.coarse import CoarseOperator
from rhogpu.solver.in_step import failing_on_all, layered_noise, leaders
from rhogpu.solver.subspace import whitening

_ROUNDS = 3
PIECES = 16
# Low modes are as many as the volume is large. The limit keeps their memory and the cost of a guess
# within those of the coarse hops.
_BLOCKS_FOR_A_SET, _MOST_SETS = 256, 4


def mode_count(red_blocks: int, size: int, passes: int) -> int:
    """In sets of one block's `size` components. A second pass pays for twice as many."""
    return size * min(math.ceil(passes * red_blocks / _BLOCKS_FOR_A_SET), _MOST_SETS)


class LowModes:
    def __init__(
        self, operator: CoarseOperator, count: int, roots: ComplexArray, start: Matrices | None
    ) -> None:
        """The modes on which the polynomial with these roots is largest, from `start` or noise."""
        backend, (blocks, size, _, lanes) = operator.backend, operator.red_shape
        self._backend, self._group = backend, (group := operator.group)

        def damp(field: DeviceArray) -> None:
            for root in roots:
                operator.relax(field, None, 1 / root)

        def iterate(vectors: Matrices) -> Matrices:
            for _ in range(_ROUNDS):
                vectors = _orthonormal(_columnwise(operator, damp, vectors), group)
            return vectors

        if start is None:
            shape = blocks * size, 2 * count
            start = layered_noise([2], shape, operator.layers).view(np.complex64)
        self.vectors = right = iterate(start)
        site = operator.red_site_term
        chirality = np.repeat(np.array([1, -1], np.float32), size // 2)[:, None]
        with failing_on_all(group):
            turned = np.linalg.solve(site, chirality * right.reshape(blocks, size, count))
        found = iterate(turned.reshape(right.shape)).reshape(turned.shape)
        left = (chirality * (site @ found)).reshape(right.shape).conj().T
        image = -_columnwise(operator, lambda field: operator.residual(field, None, field), right)
        self._right = dense(backend, right, size, lanes)
        # Its rows are few and long, so each is summed in pieces, which gives more threads work.
        pieces, sets = math.gcd(blocks, PIECES), count // size
        left = np.linalg.solve(group.sum(left @ image), left)
        self._left = dense(backend, left, size, lanes, pieces)
        ones = np.broadcast_to(np.eye(size, dtype=np.complex64), (sets, pieces, size, size))
        own = np.arange(sets * pieces, dtype=np.int32).reshape(sets, pieces)
        self._sum = BlockMatrix(backend, ones, own, lanes)
        self._pieces, self._coefficients = (
            backend.empty((rows, size, 2, lanes), np.float32) for rows in (own.size, sets)
        )

    def guess(self, z: DeviceArray, rhs: DeviceArray) -> None:
        self._left.apply(self._pieces, rhs)
        self._sum.apply(self._coefficients, self._pieces)
        if self._group.size > 1:
            total = self._group.sum(self._backend.download(self._coefficients))
            self._backend.upload_into(self._coefficients, total)
        self._right.apply(z, self._coefficients)


def _columnwise(
    operator: CoarseOperator, change: Callable[[DeviceArray], None], vectors: Matrices
) -> Matrices:
    """The host's columns after `change`, which works in place on a batch of red fields."""
    backend, lanes = operator.backend, operator.red_shape[-1]
    field, result = backend.empty(operator.red_shape, np.float32), np.empty_like(vectors)
    for first in range(0, vectors.shape[1], lanes):
        columns = vectors[:, first : first + lanes]
        used, parts = columns.shape[1], np.zeros((len(vectors), 2, lanes), np.float32)
        parts[:, 0, :used], parts[:, 1, :used] = columns.real, columns.imag
        backend.upload_into(field, parts.reshape(field.shape))
        change(field)
        parts = backend.download(field).reshape(parts.shape)
        result[:, first : first + used] = parts[:, 0, :used] + 1j * parts[:, 1, :used]
    return result


def _orthonormal(vectors: Matrices, group: Group) -> Matrices:
    gram = group.sum((vectors.conj().T @ vectors).astype(np.complex128))
    return np.asarray(vectors @ leaders(group, whitening(gram)).astype(np.complex64))
