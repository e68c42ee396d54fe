"""The ghosts of spinor fields. One rank is its own neighbour.

The time boundary's sign is put on the ghosts, so one set of links serves both boundaries.
"""

from collections.abc import Iterator, Sequence

from numpy.typing import DTypeLike

from rhogpu.backend import DeviceArray
from rhogpu.dirac.exchange import Exchange, Faces, Span
from rhogpu.lattice.box import time_hop_factors
from rhogpu.lattice.ordering import Ordering


class Halo:
    """For batches of `lanes` fields in one precision."""

    def __init__(self, exchange: Exchange, ordering: Ordering, lanes: int, real: DTypeLike) -> None:
        self.exchange, self._ordering, backend = exchange, ordering, exchange.backend
        shape = ordering.colours, ordering.faces[0].size, 6, 2, lanes
        #: As the kernels read them, after a row of zeros.
        self.ghosts = backend.zeros((1 + ordering.faces.size, *shape[2:]), real)
        self._received = self.ghosts[1:].reshape(shape)
        self._packed = self._received if exchange.split.is_whole else backend.empty(shape, real)
        self._faces = backend.upload(ordering.faces.reshape(shape[:2]))
        self._pack = backend.kernel("dirac", "pack_faces", real, lanes)
        ends = [ordering.slices.start - 1, ordering.slices.stop - 1]
        self._signs = [time_hop_factors(ordering.dims[3], flip)[ends] for flip in (False, True)]

    def spans(
        self,
        field: DeviceArray | None,
        antiperiodic: bool,
        colour: int | None = None,
        first: int = 0,
    ) -> Iterator[Span]:
        """The sites of one colour, or all, each once the ghosts that its hops read are there.

        `field` starts at the position `first`. Without one, nothing is exchanged.
        """
        ordering = self._ordering
        size, every = ordering.volume // ordering.colours, range(ordering.colours)
        written: Sequence[int] = every if colour is None else [colour]
        read: Sequence[int] = every if colour is None else [1 - colour]
        faces = []
        for c in read if field is not None else ():
            packed, table = self._packed[c], self._faces[c]
            self._pack(len(packed), packed, field, table, first, *self._signs[antiperiodic])
            half = len(packed) // 2
            faces.append(Faces(packed[:half], packed[half:], self._received[c]))
        parts = [range(c * size, (c + 1) * size) for c in written]
        return self.exchange.overlapping(faces, parts, len(ordering.layers))
