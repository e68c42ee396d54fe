"""Sending a rank's first and last layer to its neighbours, while it works on the others."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import IndexArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.backend.base import HOST_MEMORY
from rhogpu.parallel.split import Split


class Span(NamedTuple):
    """The items of one launch, as in kernels/span.cuh."""

    length: int
    first: int = 0
    skip: int = 0


class Faces(NamedTuple):
    """`ghosts` is to receive the `first` of the rank ahead, and then the `last` of that behind."""

    first: DeviceArray
    last: DeviceArray
    ghosts: DeviceArray


class Exchange:
    """Device memory goes straight to an MPI that takes it, and otherwise through pinned memory."""

    def __init__(self, backend: Backend, split: Split) -> None:
        self.backend, self.split = backend, split
        self._direct = backend.memory_name == HOST_MEMORY or split.group.takes_device_memory
        self._pinned: dict[object, NDArray[Any]] = {}

    def overlapping(
        self, faces: Sequence[Faces], parts: Sequence[range], layers: int
    ) -> Iterator[Span]:
        """The items of adjacent `parts`, each of as many `layers`. The inner layers come while the
        faces travel, and the outer ones once the ghosts are there."""
        if self.split.is_whole or not faces:
            yield Span(parts[-1].stop - parts[0].start, parts[0].start)
            return
        layer = len(parts[0]) // layers
        inner = max(layers - 2, 0) * layer
        travelling = faces if self._direct else [self._stage(*pair) for pair in enumerate(faces)]
        self._start(travelling)
        if inner:
            yield from (Span(inner, part.start + layer) for part in parts)
        self.split.group.finish()
        if not self._direct:
            for on_device, on_host in zip(faces, travelling, strict=True):
                self.backend.upload_into(on_device.ghosts, on_host.ghosts)
        yield from (Span(len(part) - inner, part.start, inner) for part in parts)

    def _stage(self, number: int, faces: Faces) -> Faces:
        key = number, faces.ghosts.shape, faces.ghosts.dtype
        if key not in self._pinned:
            self._pinned[key] = self.backend.pinned((2, *faces.ghosts.shape), faces.ghosts.dtype)
        outgoing, ghosts = self._pinned[key]
        first, last = np.split(outgoing, 2)
        # These wait for the device, so the last upload of `ghosts` has ended before MPI refills it.
        self.backend.download_into(first, faces.first)
        self.backend.download_into(last, faces.last)
        return Faces(first, last, ghosts)

    def _start(self, faces: Sequence[Faces]) -> None:
        # MPI does not wait for the kernels that write the faces or read the ghosts.
        if self._direct:
            self.backend.synchronize()
        behind, ahead = self.split.behind, self.split.ahead
        sends, receives = [], []
        for first, last, ghosts in faces:
            sends += [(first, behind), (last, ahead)]
            receives += [(ghosts[: len(first)], ahead), (ghosts[len(first) :], behind)]
        self.split.group.start(sends, receives)


def with_ghosts(split: Split, rows: NDArray[Any], faces: IndexArray) -> NDArray[Any]:
    """A host array with a row for each position, and then for each ghost."""
    before, after = split.ghosts(rows[faces[:, 0]], rows[faces[:, 1]])
    return np.concatenate([rows, np.stack([after, before], 1).reshape(-1, *rows.shape[1:])])
