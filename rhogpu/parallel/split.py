"""Which rank of a group holds which time slices."""

import bisect
import itertools
from dataclasses import dataclass
from typing import TypeVar

from rhogpu.errors import RhoError
from rhogpu.parallel.group import ALONE, Group

T = TypeVar("T")


@dataclass(frozen=True)
class Split:
    """Rank r holds the slices from `bounds[r]` up to `bounds[r + 1]`."""

    bounds: tuple[int, ...]
    group: Group = ALONE

    @property
    def slices(self) -> range:
        return self.slices_of(self.group.rank)

    @property
    def is_whole(self) -> bool:
        return self.group.size == 1

    @property
    def behind(self) -> int:
        """The rank that holds the slice before this one's first. The ranks form a ring."""
        return (self.group.rank - 1) % self.group.size

    @property
    def ahead(self) -> int:
        return (self.group.rank + 1) % self.group.size

    def slices_of(self, rank: int) -> range:
        return range(self.bounds[rank], self.bounds[rank + 1])

    def owner(self, time: int) -> int:
        return bisect.bisect_right(self.bounds, time) - 1

    def part_of(self, times: range, rank: int | None = None) -> range:
        """Those of `times` that a rank holds, by default this one. There may be none."""
        held = self.slices if rank is None else self.slices_of(rank)
        start = min(max(held.start, times.start), times.stop)
        return range(start, max(start, min(held.stop, times.stop)))

    def ghosts(self, first: T, last: T) -> tuple[T, T]:
        """The `last` of the rank behind and the `first` of the rank ahead."""
        if self.is_whole:
            return last, first
        outgoing = (last, self.ahead), (first, self.behind)
        before, after = self.group.swap(outgoing, (self.behind, self.ahead))
        return before, after


def whole(slices: int) -> Split:
    return Split((0, slices))


def even_bounds(slices: int, ranks: int, layer: int = 1) -> tuple[int, ...]:
    """Whole layers of `layer` slices, as evenly as may be. The first ranks get those left over."""
    layers = slices // layer
    if ranks > layers:
        parts = (
            f"{layers} layers of blocks, each {layer} slices" if layer > 1 else f"{slices} slices"
        )
        raise RhoError(f"--split {ranks} needs a part for each rank, but the lattice has {parts}")
    counts = (layers // ranks + (rank < layers % ranks) for rank in range(ranks))
    return tuple(layer * count for count in itertools.accumulate(counts, initial=0))
