"""A matrix of dense square blocks, which acts on coarse fields."""

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import IndexArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.solver.subspace import TILE

Matrices = NDArray[np.complex64]


class BlockMatrix:
    """Row r is the sum over terms k of blocks[r, k] times site columns[r, k] of a field."""

    def __init__(self, backend: Backend, blocks: Matrices, columns: IndexArray, lanes: int) -> None:
        rows, terms, size, _ = blocks.shape
        tiles = blocks.reshape(rows, terms, size // TILE, TILE, size).transpose(0, 2, 1, 4, 3)
        self.tiles = backend.upload(np.ascontiguousarray(tiles))
        self._kernel = backend.kernel("coarse", "coarse_hop", np.float32, lanes)
        self._count = rows * size // TILE
        self._terms = self.tiles, backend.upload(columns), terms, size

    def apply(
        self,
        out: DeviceArray,
        field: DeviceArray,
        add: DeviceArray | None = None,
        old: DeviceArray | None = None,
        keep: float = 0.0,
        weight: complex = 1.0,
    ) -> None:
        """out = keep old + weight (add + matrix field - old). None stands for zero."""
        factors = keep, weight.real, weight.imag
        self._kernel(self._count, out, old, add, field, *self._terms, *factors)


def dense(
    backend: Backend, matrix: Matrices, size: int, lanes: int, pieces: int = 1
) -> BlockMatrix:
    """Of blocks of this `size`. Each row of blocks is cut into `pieces` rows, whose sum it is."""
    rows, terms = (length // size for length in matrix.shape)
    blocks = matrix.reshape(rows, size, terms, size).swapaxes(1, 2)
    columns = np.tile(np.arange(terms, dtype=np.int32), rows).reshape(rows * pieces, -1)
    return BlockMatrix(backend, blocks.reshape(*columns.shape, size, size), columns, lanes)
