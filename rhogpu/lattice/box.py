"""The box: all that follows from the extents, the time boundary and the anisotropy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rhogpu.arguments import one_of, whole_number
from rhogpu.arrays import ComplexArray, IndexArray, RealArray
from rhogpu.errors import RhoError
from rhogpu.lattice.geometry import Dims

#: Of the valence quarks. "p+a" is the mean of a periodic and an antiperiodic solve. "open"
#: belongs to fields with open boundaries, and to no others.
TimeBoundary = Literal["p+a", "antiperiodic", "periodic", "open"]

# For each solve that makes up a quark line, whether it is antiperiodic.
_SOLVES = {"p+a": (False, True), "antiperiodic": (True,), "periodic": (False,), "open": (False,)}


@dataclass(frozen=True)
class Box:
    dims: Dims
    boundary: TimeBoundary = "antiperiodic"
    #: a_s / a_t. Momenta are in units of 1 / a_t.
    anisotropy: float = 1.0
    #: With open boundaries, the slices that are left out at each end. None stands for T/4.
    margin: int | None = None

    def __post_init__(self) -> None:
        one_of("boundary", self.boundary, _SOLVES)
        if not self.wraps and self.slices < 4:
            raise RhoError(f"open boundaries need at least 4 slices, not {self.slices}")
        if self.margin is not None:
            if self.wraps:
                raise RhoError(f"a margin belongs to open boundaries, not to {self.boundary} ones")
            whole_number("the margin", self.margin, 1)
        if not self.bulk:
            raise RhoError(
                f"a margin of {self.bulk.start} at each end leaves none of {self.slices} slices"
            )

    @property
    def wraps(self) -> bool:
        """Whether the first slice follows the last."""
        return self.boundary != "open"

    @property
    def bulk(self) -> range:
        """The slices that have eigenvectors, sources and sinks."""
        margin = 0 if self.wraps else self.margin or max(self.slices // 4, 1)
        return range(margin, self.slices - margin)

    @property
    def spatial(self) -> tuple[int, int, int]:
        return self.dims[:3]

    @property
    def slices(self) -> int:
        return self.dims[3]

    @property
    def is_cubic(self) -> bool:
        return len(set(self.spatial)) == 1

    @property
    def period(self) -> int | None:
        """Of a meson's correlator. P+A cancels the lines that wind once around the lattice."""
        return len(self.solves) * self.slices if self.wraps else None

    @property
    def solves(self) -> tuple[bool, ...]:
        """For each solve that makes up a quark line, whether it is antiperiodic."""
        return _SOLVES[self.boundary]

    def check_source_time(self, time: int) -> int:
        if whole_number("a source time", time) not in self.bulk:
            where = "" if self.wraps else "the bulk, "
            raise RhoError(
                f"source time {time} is outside {where}{self.bulk[0]} to {self.bulk[-1]}"
            )
        return int(time)

    def solve_weights(self, source_time: int) -> RealArray:
        """(solve, sink t): each solve's share of the line that runs forward from `source_time`.

        P+A is (P + A)/2, and (P - A)/2 once the line has wrapped past the last slice.
        """
        weights = np.full((len(self.solves), self.slices), 1 / len(self.solves))
        weights[1:, :source_time] *= -1
        return weights

    def sink_times(self, source_time: int) -> IndexArray:
        """The slice that lies t after the source, for t = 0 and on while the bulk has one."""
        if not self.wraps:
            return np.arange(source_time, self.bulk.stop, dtype=np.int32)
        return np.roll(np.arange(self.slices, dtype=np.int32), -source_time)

    def across_boundary(self, source_time: int) -> NDArray[np.bool_]:
        """For each slice, whether the short way to it from the source crosses the boundary."""
        distances = 2 * (np.arange(self.slices) - source_time)
        return (distances > self.slices) | (distances <= -self.slices)

    def momentum(self, d: ArrayLike) -> RealArray:
        """2 pi d / L, for whole numbers d (..., 3)."""
        return np.asarray(np.multiply(d, momentum_unit(np.array(self.spatial) * self.anisotropy)))


def boundary_for(is_open: bool, asked: TimeBoundary | None, usual: TimeBoundary) -> TimeBoundary:
    """The boundary of a field that `is_open` or is not. One that contradicts it is refused."""
    if asked is None:
        return "open" if is_open else usual
    if (one_of("boundary", asked, _SOLVES) == "open") != is_open:
        found = (
            "has open boundaries: its time links from the last slice are zero"
            if is_open
            else "is periodic in time: its time links from the last slice are not zero"
        )
        raise RhoError(f'boundary is "{asked}", but the gauge field {found}')
    return asked


def momentum_unit(length: ArrayLike) -> RealArray:
    """2 pi / L. For level tables, which know a box only by its length."""
    return np.asarray(2 * np.pi / np.asarray(length, float))


def plane_wave(d: Sequence[int], extents: Sequence[int]) -> ComplexArray:
    """exp(i p.x) with p = 2 pi d / L, on the sites (z, y, x) of a slice."""
    x, y, z = (
        np.exp(2j * np.pi * turns * np.arange(extent) / extent)
        for turns, extent in zip(d, extents, strict=True)
    )
    return np.asarray(z[:, None, None] * y[:, None] * x)


def time_hop_factors(slices: int, antiperiodic: bool) -> RealArray:
    """In one of a box's `solves`, the factor on the hop between each slice and the next."""
    factors = np.ones(slices)
    factors[-1] = -1 if antiperiodic else 1
    return factors
