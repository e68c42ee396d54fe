"""The memory that a piece of work takes. Tests hold every estimate to a measured peak."""

import math
from typing import NamedTuple

from rhogpu.backend.base import HOST_MEMORY, Backend
from rhogpu.backend.host_memory import available_memory
from rhogpu.errors import BackendError


class Footprint(NamedTuple):
    """Bytes at the peak, beside the work's inputs. On the CPU backend the two add up."""

    host: int = 0
    device: int = 0


def largest(*footprints: Footprint) -> Footprint:
    """Of works that follow one another."""
    return Footprint(*map(max, zip(*footprints, strict=True)))


def require_memory(backend: Backend, need: Footprint, work: str, remedy: str) -> None:
    """Refuse what cannot fit, if this process is alone."""
    places = [("host", need.host, available_memory()), ("GPU", need.device, backend.free_memory())]
    if backend.memory_name == HOST_MEMORY:
        places = [("host", sum(need), backend.free_memory())]
    for place, needed, free in places:
        require_bytes(place, needed, free, work, remedy)


def require_bytes(place: str, needed: int, free: int, work: str, remedy: str) -> None:
    if needed > free:
        raise BackendError(
            f"{work} needs about {format_bytes(needed)} of {place} memory, and "
            f"{format_bytes(free)} are free. {remedy}."
        )


def format_bytes(count: float) -> str:
    power = min(int(math.log10(max(count, 1)) / 3), 5)
    return f"{count / 1000**power:.1f} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"
