"""A matrix of dense square blocks, which acts on coarse fields."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import IndexArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.dirac.exchange import Exchange, Faces, Span
from rhogpu.solver.subspace import TILE

Matrices = NDArray[np.complex64]


class BlockMatrix:
    """Row r is the sum over terms k of blocks[r, k] times site columns[r, k] of a field."""

    #: For each row, the terms whose bits are set here are subtracted.
    negated: DeviceArray | None = None
    #: The sites that follow a field's last.
    _ghosts: DeviceArray | None = None

    def __init__(self, backend: Backend, blocks: Matrices, columns: IndexArray, lanes: int) -> None:
        rows, terms, size, _ = blocks.shape
        tiles = blocks.reshape(rows, terms, size // TILE, TILE, size).transpose(0, 2, 1, 4, 3)
        self.tiles = backend.upload(np.ascontiguousarray(tiles))
        self._kernel = backend.kernel("coarse", "coarse_hop", np.float32, lanes)
        self._count = rows * size // TILE
        self._columns, self._sizes = backend.upload(columns), (terms, size)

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
        fields = out, old, add, field, self._ghosts, len(field)
        terms = self.tiles, self._columns, self.negated, *self._sizes
        for count, first, skip in self._spans(field):
            self._kernel(count, *fields, *terms, keep, weight.real, weight.imag, first, skip)

    def _spans(self, field: DeviceArray) -> Iterable[Span]:
        return [Span(self._count)]


class SplitHops(BlockMatrix):
    """Between the two colours of a rank's `layers`. Its columns go on into the layers after and
    before them, which the neighbours hold."""

    def __init__(
        self, exchange: Exchange, blocks: Matrices, columns: IndexArray, lanes: int, layers: int
    ) -> None:
        super().__init__(exchange.backend, blocks, columns, lanes)
        self._exchange, self._layers, self._layer = exchange, layers, len(blocks) // layers
        shape = 2 * self._layer, blocks.shape[-1], 2, lanes
        self._ghosts = exchange.backend.empty(shape, np.float32)

    def _spans(self, field: DeviceArray) -> Iterable[Span]:
        faces = Faces(field[: self._layer], field[-self._layer :], self._ghosts)
        return self._exchange.overlapping([faces], [range(self._count)], self._layers)


def dense(
    backend: Backend, matrix: Matrices, size: int, lanes: int, pieces: int = 1
) -> BlockMatrix:
    """Of blocks of this `size`. Each row of blocks is cut into `pieces` rows, whose sum it is."""
    rows, terms = (length // size for length in matrix.shape)
    blocks = matrix.reshape(rows, size, terms, size).swapaxes(1, 2)
    columns = np.tile(np.arange(terms, dtype=np.int32), rows).reshape(rows * pieces, -1)
    return BlockMatrix(backend, blocks.reshape(*columns.shape, size, size), columns, lanes)
