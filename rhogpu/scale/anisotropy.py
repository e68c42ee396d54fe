"""The renormalised anisotropy xi = a_s / a_t, from spatial and temporal Wilson loops.

In the ratio W(r, y) / W(r + 1, y), the corners and the sides of length y cancel. It is the same
for a side of y steps in space as for one of t = xi y steps in time (Klassen, hep-lat/9803010).
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.notation import with_error
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.resampling import Resampling

# Both r and y. Smaller loops are off by several percent, and larger ones are mostly noise.
_SIDE = 2
#: The longest spatial side that is needed.
LOOP_SIZE = _SIDE + 1
# Loops of that size overrate xi by up to 2.1% even at weak coupling.
_LEAST_SYSTEMATIC = 0.025
_LARGEST_ERROR = 0.1
_DISAGREEMENT = 3  # standard errors


@dataclass(frozen=True)
class Anisotropy:
    value: float = 1.0
    error: float = 0.0
    #: If it was measured: its distance from the value that narrower loops give, or more.
    systematic: float | None = None
    source: Literal["isotropic", "given", "loops"] = "isotropic"

    def __str__(self) -> str:
        return with_error(self.value, self.error, self.systematic)

    def contradicts(self, other: Estimate) -> bool:
        allowed = _DISAGREEMENT * math.hypot(self.error, other.error) + (self.systematic or 0)
        return abs(self.value - other.value) > allowed


@dataclass(frozen=True)
class ResampledAnisotropy:
    estimate: Anisotropy
    #: (1 + samples,) if it was measured, and otherwise (1,).
    values: RealArray
    doubts: tuple[str, ...] = ()

    @property
    def independent_error(self) -> float:
        """The error that the samples do not hold."""
        return self.estimate.error if len(self.values) == 1 else 0.0


ISOTROPIC = ResampledAnisotropy(Anisotropy(), np.ones(1))


def given_anisotropy(given: Estimate, measured: Anisotropy | None) -> ResampledAnisotropy:
    estimate = Anisotropy(given.value, given.error, source="given")
    doubts = []
    if measured and measured.contradicts(given):
        doubts.append(
            f"analysis.anisotropy is {estimate}, but the Wilson loops give {measured}. The spacing "
            "uses the setting, which must be the renormalised a_s/a_t and not the bare xi0."
        )
    return ResampledAnisotropy(estimate, np.array([given.value]), tuple(doubts))


def measure_anisotropy(
    spatial: RealArray, temporal: RealArray, resampling: Resampling
) -> ResampledAnisotropy:
    """From thin loops W (configuration, r - 1, y - 1 or t - 1), or RhoError if they fix none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        across, along = (-np.diff(np.log(resampling.means(w)), axis=1) for w in (spatial, temporal))
    narrow, wide = (
        np.array(list(map(_crossing, along[:, r - 1], across[:, r - 1, _SIDE - 1]))) / _SIDE
        for r in (_SIDE - 1, _SIDE)
    )
    if np.isnan([narrow, wide]).any():
        raise RhoError(
            f"no temporal Wilson loops match the spatial ones of {LOOP_SIZE} x {_SIDE} sites, "
            "which are lost in noise or longer than the time extent allows"
        )
    error = float(resampling.error(wide))
    systematic = float(max(abs(wide[0] - narrow[0]), _LEAST_SYSTEMATIC * wide[0]))
    found = Anisotropy(float(wide[0]), error, systematic, "loops")
    if max(error, systematic) > _LARGEST_ERROR * found.value:
        raise RhoError(f"the Wilson loops give {found}, with an error over {_LARGEST_ERROR:.0%}")
    return ResampledAnisotropy(found, wide)


def _crossing(curve: RealArray, level: float) -> float:
    """The t at which curve[t - 1] first reaches the level, by linear interpolation; or NaN."""
    later = int(np.argmax(~(curve < level)))
    if later == 0:
        return math.nan
    return float(later + (level - curve[later - 1]) / (curve[later] - curve[later - 1]))
