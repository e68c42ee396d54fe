"""What a rank of a split does with its device, checked without MPI."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from rhogpu.dirac.operator import WilsonClover, wilson_clover
from rhogpu.doctor.sample import ACTION, BLOCK, SINGLE, Comparison, Sample, compare
from rhogpu.lattice.ordering import block_ordering
from rhogpu.parallel.group import Group
from rhogpu.parallel.split import Split
from rhogpu.parallel.transport import Message, Request
from rhogpu.solver.coarse import coarse_operators
from rhogpu.solver.subspace import TILE, Subspace


class _Mirror:
    """A `Transport` whose partner holds the same data, and so sends back what it is sent."""

    rank, size, takes_device_memory = 0, 2, False

    def __init__(self) -> None:
        self._sent: deque[tuple[int, NDArray[np.uint8]]] = deque()
        self._wanted: deque[NDArray[np.uint8]] = deque()

    def send(self, messages: Sequence[Message], tag: int, into: list[Request]) -> None:
        self._sent.extend((tag, array.ravel().view(np.uint8).copy()) for array, _ in messages)
        self._deliver()

    def receive(self, messages: Sequence[Message], tag: int, into: list[Request]) -> None:
        self._wanted.extend(array.ravel().view(np.uint8) for array, _ in messages)
        self._deliver()

    def probe(self, source: int | None, tag: int | None) -> tuple[int, int] | None:
        return next(((t, data.size) for t, data in self._sent if tag in (None, t)), None)

    def _deliver(self) -> None:
        while self._sent and self._wanted:
            self._wanted.popleft()[:] = self._sent.popleft()[1]


def ghosts(sample: Sample) -> Iterator[Comparison]:
    """Half of the sample repeated in time is the periodic sample.

    The coarse operator is made with fine ghosts, and applied with coarse ones. The whole lattice's
    is made for the other boundary, so that it has hops to negate.
    """
    backend, slices = sample.backend, sample.dims[3]
    split = Split((0, slices, 2 * slices), Group(_Mirror()))
    ordering = block_ordering((*sample.dims[:3], 2 * slices), BLOCK, split.slices)
    half = wilson_clover(backend, sample.links, ACTION, ordering, sample.lanes, [False], split)
    modes = sample.noise(12 * ordering.volume, TILE)
    red = sample.rng.random((ordering.block_count // 2, 2 * TILE, 2, sample.lanes), np.float32)

    def hops(operator: WilsonClover) -> NDArray[np.float32]:
        subspace = Subspace(backend, operator.ordering, TILE, sample.lanes, operator.group)
        for batch in subspace.batches(TILE):
            subspace.store(batch, sample.field(operator.ordering, modes[:, batch], np.float32))
        out = backend.empty(red.shape, np.float32)
        coarse_operators(subspace, operator, [False])[False].to_black.apply(
            out, backend.upload(red)
        )
        return backend.download(out)

    whole = sample.operator(np.float32, BLOCK)
    yield compare("ghosts of a split", hops(half[False].single), hops(whole), SINGLE)
