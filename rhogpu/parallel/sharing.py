"""Which process does which work. Every process works it out alone, and all agree."""

import re
from dataclasses import dataclass

from rhogpu.errors import RhoError


@dataclass(frozen=True)
class Share:
    """Part `index` (from 0) of `count`."""

    index: int = 0
    count: int = 1


def parse_shard(text: str) -> Share:
    """N/N is the same shard as 0/N, so a job array may count from 0 or from 1."""
    found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if not found or not int(found[1]) <= int(found[2]) > 0:
        raise RhoError(f"{text!r} is not I/N with I from 0 to N-1 (or from 1 to N), such as 3/8")
    return Share(int(found[1]) % int(found[2]), int(found[2]))


def assign(configurations: int, process: Share) -> list[tuple[int, Share]]:
    """This process's configurations, each with its share of that one's source times.

    Whole configurations are dealt out in rounds. Those left over are each split among a group of
    processes, so no process makes more than one deflation set-up for a part of a configuration.
    """
    left_over = configurations % process.count
    dealt = configurations - left_over
    work = [(index, Share()) for index in range(process.index, dealt, process.count)]
    if left_over:
        place, which = divmod(process.index, left_over)
        group = len(range(which, process.count, left_over))
        work.append((dealt + which, Share(place, group)))
    return work
