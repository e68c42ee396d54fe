"""Whether the bins are long enough for their errors to be believed."""

import math
from dataclasses import dataclass

import numpy as np

from rhogpu.arrays import RealArray


@dataclass(frozen=True)
class Autocorrelation:
    #: Integrated, in configurations: 1/2 for independent ones.
    time: float
    bins_too_short: bool

    def complaints(self) -> list[str]:
        if not self.bins_too_short:
            return []
        return [
            f"the bins are too short, so the errors are too small: the autocorrelation time is "
            f"{self.time:.1f} configurations. Use a bin size of {math.ceil(4 * self.time)} or more."
        ]


def autocorrelation(series: RealArray, bin_size: int) -> Autocorrelation:
    """Bins are too short when neighbouring ones are correlated by three standard deviations."""
    sums = 0.5 + np.cumsum(_normalised(series)[1:])
    # Madras and Sokal's window: the first lag of at least five times the sum so far.
    reached = np.flatnonzero(np.arange(1, len(sums) + 1) >= 5 * sums)
    time = max(0.5, float(sums[reached[0]] if reached.size else sums.max()))
    bins = len(series) // bin_size
    binned = series[: bins * bin_size].reshape(bins, bin_size).mean(axis=1)
    return Autocorrelation(time, bool(_normalised(binned)[1] > 3 / math.sqrt(bins)))


def _normalised(series: RealArray) -> RealArray:
    centred = series - series.mean()
    sums = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(series))) ** 2)[: len(series)]
    return np.asarray(sums / (sums[0] or 1))
