"""A stack of single-precision vectors, and the linear algebra that the solvers do on it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.parallel.group import ALONE, Group

_RUN = 4  # as in kernels/vectors.cuh
CHUNK_ELEMENTS = 1536
MAX_CHUNKS = 4096


class ChunkedSum:
    """Sums over a field in fixed chunks, so that no result depends on the number of threads.

    All ranks of the `group` get the same bits, and so take the same branch.
    """

    def __init__(
        self,
        backend: Backend,
        elements: int,
        max_rows: int,
        lanes: int,
        group: Group = ALONE,
        spare_chunks: int = 0,
    ) -> None:
        self.backend, self.lanes, self._group = backend, lanes, group
        self.chunks = min(math.ceil(elements / CHUNK_ELEMENTS), MAX_CHUNKS)
        self.partial = backend.empty((self.chunks + spare_chunks, max_rows, lanes), np.float64)
        self._total = backend.empty((max_rows, lanes), np.float64)

    def finish(self, rows: int, chunks: int | None = None) -> RealArray:
        """The sum of the first (chunks, rows, lanes) numbers of `partial`, on the host."""
        kernel = self.backend.kernel("vectors", "sum_chunks", np.float64, self.lanes)
        kernel(rows, self._total, self.partial, chunks or self.chunks)
        return self._group.sum(self.backend.download(self._total[:rows]))


class Stack:
    """`size` slots of the given shape, which ends in (re/im, lane). Weights are (term, lane)."""

    def __init__(
        self, backend: Backend, size: int, shape: Sequence[int], group: Group = ALONE
    ) -> None:
        self.backend, self.size, self.lanes = backend, size, shape[-1]
        self._length = math.prod(shape[:-2])
        self._data = backend.empty((size, *shape), np.float32)
        self._sum = ChunkedSum(backend, self._length, 2 * size, self.lanes, group)
        self._slot_lists: dict[tuple[int, ...], DeviceArray] = {}

    def __getitem__(self, slot: int) -> DeviceArray:
        return self._data[slot]

    def dots(self, slots: Sequence[int], vector: DeviceArray) -> ComplexArray:
        """(slot, vector) for each slot and lane."""
        sums = self._sum
        self._launch("dots", sums.chunks, sums.partial, *self._terms(slots), vector, self._length)
        parts = sums.finish(2 * len(slots))
        return parts[::2] + 1j * parts[1::2]

    def combine(self, out: DeviceArray, slots: Sequence[int], weights: ArrayLike) -> None:
        """out = sum of weights x slots. It may be one of the slots."""
        terms = *self._terms(slots), self._weights(weights)
        self._launch("combine", self._length // _RUN, out, *terms)

    def normalise(self, slot: int) -> None:
        """Each lane that is not zero."""
        norms2 = self.dots([slot], self[slot]).real
        self.combine(self[slot], [slot], np.where(norms2 > 0, norms2, 1) ** -0.5)

    def accumulate(
        self, out: DeviceArray, slots: Sequence[int], weights: ArrayLike, factors: RealArray
    ) -> None:
        """out += factors x (sum of weights x slots), for `out` in double precision."""
        terms = *self._terms(slots), self._weights(weights), self.backend.upload(factors)
        self._launch("accumulate", self._length // _RUN, out, *terms)

    def _terms(self, slots: Sequence[int]) -> tuple[DeviceArray, DeviceArray, int]:
        key = tuple(slots)
        if key not in self._slot_lists:
            self._slot_lists[key] = self.backend.upload(np.array(key, np.int32))
        return self._data, self._slot_lists[key], len(key)

    def _weights(self, weights: ArrayLike) -> DeviceArray:
        values = np.asarray(weights)
        parts: NDArray[Any] = np.empty((len(values), 2, self.lanes), np.float32)
        parts[:, 0], parts[:, 1] = values.real, values.imag
        return self.backend.upload(parts)

    def _launch(self, name: str, *arguments: object) -> None:
        self.backend.kernel("vectors", name, np.float32, self.lanes)(*arguments)
