"""The ranges of the static potential's fits."""

from collections.abc import Sequence
from dataclasses import dataclass

from rhogpu.errors import RhoError
from rhogpu.lattice.geometry import format_extents

# Excited states last until about t = 4. After 6, a large but coarse lattice has only noise.
_FIRST_TIMES = (4, 6)


@dataclass(frozen=True)
class Ranges:
    times: range
    distances: range
    continuum_distances: range


def largest_loop(dims: Sequence[int]) -> tuple[int, int]:
    """(r, t). Beyond half the lattice, the way round it is the shorter."""
    return min(dims[:3]) // 2, dims[3] // 2


def choose_ranges(
    dims: Sequence[int],
    times: tuple[int, int] | None = None,
    distances: tuple[int, int] | None = None,
    continuum_distances: tuple[int, int] | None = None,
) -> Ranges:
    """Each is (first, last). On 16^3 x 32 the defaults are the paper's: 4-7, 1-7 and 2-7."""
    longest, latest = largest_loop(dims)
    first = min(max(min(dims) // 4, _FIRST_TIMES[0]), _FIRST_TIMES[1], min(dims) // 3)
    times = times or (first, min(first + 3, latest))
    distances = distances or (1, min(longest, max(longest - 1, 4)))
    continuum_distances = continuum_distances or (max(distances[0], 2), distances[1])
    lattice = f"a {format_extents(dims)} lattice"
    if longest < 3 or latest < 2:
        raise RhoError(
            f"{lattice} is too small for a static potential: the fits need spatial extents of 8 "
            "and a time extent of 4"
        )
    for name, ends, limit in (
        ("times", times, latest),
        ("distances", distances, longest),
        ("continuum_distances", continuum_distances, longest),
    ):
        if ends[1] > limit:
            raise RhoError(f"scale.{name} ends at {ends[1]}, but on {lattice} the last is {limit}")
    ranges = Ranges(*(range(a, b + 1) for a, b in (times, distances, continuum_distances)))
    if len(ranges.distances) < 4 and len(ranges.continuum_distances) < 3:
        raise RhoError(
            "too few distances for either fit: scale.distances must span 4, or "
            f"scale.continuum_distances 3, and on {lattice} the last is {longest}"
        )
    return ranges
