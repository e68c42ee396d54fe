"""Whether the bins are long enough for their errors to be believed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.statistics.resampling import bin_sums
from rhogpu.statistics.weights import unweighted_rows

_LONG_BINS = 16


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


def autocorrelation(
    series: RealArray, bin_size: int, weights: RealArray | None = None
) -> Autocorrelation:
    """Bins are too short when neighbouring ones are correlated by three standard deviations."""
    series = unweighted_rows(series, weights)
    sums = 0.5 + np.cumsum(_normalised(series)[1:])
    # Madras and Sokal's window: the first lag of at least five times the sum so far.
    reached = np.flatnonzero(np.arange(1, len(sums) + 1) >= 5 * sums)
    time = max(0.5, float(sums[reached[0]] if reached.size else sums.max()))
    bins = len(series) // bin_size
    binned = series[: bins * bin_size].reshape(bins, bin_size).mean(axis=1)
    return Autocorrelation(time, bool(_normalised(binned)[1] > 3 / math.sqrt(bins)))


def cautious_error(data: NDArray[Any]) -> RealArray:
    """Of the mean over configurations, or that from a few long bins if it is larger.

    For tests that must raise no alarm on a chain with some autocorrelation.
    """
    sums, sizes = bin_sums(data, min(len(data), _LONG_BINS))
    means = (sums.T / sizes).T
    variances = (rows.var(axis=0, ddof=1) / len(rows) for rows in (data, means))
    return np.asarray(np.sqrt(np.maximum(*variances)))


def _normalised(series: RealArray) -> RealArray:
    centred = series - series.mean()
    sums = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(series))) ** 2)[: len(series)]
    return np.asarray(sums / (sums[0] or 1))
