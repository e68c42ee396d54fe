"""How one state's contribution depends on time, and the effective energy that this defines."""

from dataclasses import dataclass

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.statistics.resampling import Resampling

LOWEST_ENERGY, HIGHEST_ENERGY = 1e-3, 12.0


@dataclass(frozen=True)
class Decay:
    """f(t) = exp(-E t), plus exp(-E (period - t)) when there is a period.

    For data that are `differenced`, C(t) - C(t + 1), the cosh becomes a sinh of period - 1.
    """

    period: int | None = None
    differenced: bool = False

    @property
    def name(self) -> str:
        return "exp" if self.period is None else "sinh" if self.differenced else "cosh"

    def shape(
        self, energy: RealArray, times: RealArray, origin: RealArray | float
    ) -> tuple[RealArray, RealArray]:
        """f exp(E origin) and its derivative by E."""
        forward = np.exp(-energy * (times - origin))
        if self.period is None:
            return forward, (origin - times) * forward
        distance = self.period - self.differenced - times - origin
        backward = (-1 if self.differenced else 1) * np.exp(-energy * distance)
        return forward + backward, (origin - times) * forward - distance * backward

    def energy_of_ratio(self, ratio: RealArray, times: RealArray) -> RealArray:
        """Solves f(t + 1) / f(t) = ratio. NaN where no energy does."""
        low, high = np.full(ratio.shape, LOWEST_ENERGY), np.full(ratio.shape, HIGHEST_ENERGY)
        for _ in range(50):
            middle = (low + high) / 2
            too_low = self._ratio(middle, times) > ratio
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        return np.where((low > LOWEST_ENERGY) & (high < HIGHEST_ENERGY), low, np.nan)

    def _ratio(self, energy: RealArray, times: RealArray) -> RealArray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.shape(energy, times + 1, times)[0] / self.shape(energy, times, times)[0]


@dataclass(frozen=True)
class EffectiveEnergy:
    """From the slices t and t + 1. NaN where the correlator does not fall."""

    times: RealArray
    value: RealArray
    error: RealArray


def effective_energy(
    correlator: RealArray, times: RealArray, decay: Decay, resampling: Resampling
) -> EffectiveEnergy:
    """`correlator` is resampled: (1 + samples, t)."""
    central = np.where(correlator[0] > 0, correlator[0], np.nan)
    ratio, relative = central[1:] / central[:-1], correlator / central
    step = 1e-6
    value, nudged = decay.energy_of_ratio(np.array([ratio, ratio * (1 - step)]), times[:-1])
    error = (nudged - value) / step * resampling.error(np.diff(relative))
    return EffectiveEnergy(times[:-1], value, error)
