"""The ranges of the static potential's fits."""

from dataclasses import dataclass

from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import format_extents

# In units of a_s. Excited states last until about t = 4. After 6, a large but coarse lattice has
# only noise.
_FIRST_TIMES = (4, 6)


@dataclass(frozen=True)
class Ranges:
    times: range
    distances: range
    continuum_distances: range


def largest_loop(box: Box) -> tuple[int, int]:
    """(r, t). Beyond half the lattice, the way round it is the shorter. Loops stay in the bulk."""
    return min(box.spatial) // 2, min(box.slices // 2, len(box.bulk) - 1)


def choose_ranges(
    box: Box,
    times: tuple[int, int] | None = None,
    distances: tuple[int, int] | None = None,
    continuum_distances: tuple[int, int] | None = None,
) -> Ranges:
    """Each is (first, last). On 16^3 x 32 the defaults are the paper's: 4-7, 1-7 and 2-7.

    The default times are about a_s apart, whatever the anisotropy.
    """
    longest, latest = largest_loop(box)
    step = 1
    if times is None:
        shortest = min(*box.spatial, round(box.slices / box.anisotropy))
        usual = min(max(shortest // 4, _FIRST_TIMES[0]), _FIRST_TIMES[1], shortest // 3)
        first = max(round(max(usual, 1) * box.anisotropy), 1)
        step = max(min(round(box.anisotropy), latest - first), 1)
        times = first, min(first + 3 * step, latest)
    distances = distances or (1, min(longest, max(longest - 1, 4)))
    continuum_distances = continuum_distances or (max(distances[0], 2), distances[1])
    lattice = f"a {format_extents(box.dims)} lattice"
    lattice += "" if box.wraps else f" with a margin of {box.bulk.start}"
    if longest < 3 or latest < 2:
        raise RhoError(
            f"{lattice} is too small for a static potential: the fits need spatial extents of 8 "
            "and a time extent of 4" + ("" if box.wraps else ", with 3 slices in the bulk")
        )
    if times[0] >= times[1]:
        raise RhoError(
            f"{lattice} has loops up to t = {latest}, too few for a fit from t = {times[0]}. Set "
            "scale.times" + ("" if box.wraps else ", or lower distillation.margin")
        )
    for name, ends, limit in (
        ("times", times, latest),
        ("distances", distances, longest),
        ("continuum_distances", continuum_distances, longest),
    ):
        if ends[1] > limit:
            raise RhoError(f"scale.{name} ends at {ends[1]}, but on {lattice} the last is {limit}")
    spans = (range(a, b + 1) for a, b in (distances, continuum_distances))
    ranges = Ranges(range(times[0], times[1] + 1, step), *spans)
    if len(ranges.distances) < 4 and len(ranges.continuum_distances) < 3:
        raise RhoError(
            "too few distances for either fit: scale.distances must span 4, or "
            f"scale.continuum_distances 3, and on {lattice} the last is {longest}"
        )
    return ranges
