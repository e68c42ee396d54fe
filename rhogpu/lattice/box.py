"""The box: all that follows from the extents, the time boundary and the anisotropy."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.lattice.geometry import Dims

#: Of the valence quarks. "p+a" is the mean of a periodic and an antiperiodic solve.
TimeBoundary = Literal["p+a", "antiperiodic", "periodic"]


@dataclass(frozen=True)
class Box:
    dims: Dims
    boundary: TimeBoundary = "antiperiodic"
    #: a_s / a_t. Momenta are in units of 1 / a_t.
    anisotropy: float = 1.0

    def __post_init__(self) -> None:
        if self.boundary not in (known := get_args(TimeBoundary)):
            raise RhoError(f"boundary must be one of {', '.join(known)}, not {self.boundary!r}")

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
    def period(self) -> int:
        """Of a meson's correlator. P+A cancels the lines that wind once around the lattice."""
        return 2 * self.slices if self.boundary == "p+a" else self.slices

    def momentum(self, d: ArrayLike) -> RealArray:
        """2 pi d / L, for whole numbers d (..., 3)."""
        return np.asarray(np.multiply(d, momentum_unit(np.array(self.spatial) * self.anisotropy)))


def momentum_unit(length: ArrayLike) -> RealArray:
    """2 pi / L. For level tables, which know a box only by its length."""
    return np.asarray(2 * np.pi / np.asarray(length, float))
