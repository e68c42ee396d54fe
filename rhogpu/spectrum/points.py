"""One correlator's window as independent points of unit error, from its last time backwards.

A fit that starts later then takes the first few of the same points.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from rhogpu.arrays import RealArray
from rhogpu.spectrum.decay import Decay
from rhogpu.statistics.covariance import regularised
from rhogpu.statistics.resampling import Resampling

Window = tuple[int, int]

_ROUNDING = 1e-10
# With 9 points, three states have several windows. Beyond 18, neighbours only repeat each other.
_FEWEST_BLOCKS, _MOST_BLOCKS = 9, 18
_BINS_FOR_EACH_BLOCK = 4
# The latest block is this much wider than the earliest, where the excited states change fast.
_WIDENING = 4


@dataclass(frozen=True)
class Points:
    #: (1 + samples, t), within the window
    correlator: RealArray
    times: RealArray
    #: (point, t). Row n uses only the times from `starts[n]` on.
    whiten: RealArray
    starts: tuple[int, ...]
    shrinkage: float
    resampling: Resampling

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def last(self) -> int:
        return int(self.times[-1])

    @property
    def honesty(self) -> float:
        """An estimated covariance makes chi^2 too large, and errors too small, by this factor."""
        bins = self.resampling.effective_bins
        return max(1 - (1 - self.shrinkage) * (len(self) - 2) / (bins - 1), 1 / bins)

    def latest(self, count: int) -> "Points":
        kept = self.times >= self.starts[count - 1]
        return replace(
            self,
            correlator=self.correlator[:, kept],
            times=self.times[kept],
            whiten=self.whiten[:count, kept],
            starts=self.starts[:count],
        )

    def rough_energy(self, decay: Decay) -> float:
        """The median effective energy."""
        central = self.correlator[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            effective = decay.energy_of_ratio(central[1:] / central[:-1], self.times[:-1])
        known = effective[np.isfinite(effective)]
        return float(np.median(known)) if known.size else 1 / self.last


def make_points(
    correlator: RealArray, times: RealArray, window: Window, resampling: Resampling, *, blocks: bool
) -> Points:
    """With `blocks`, neighbouring times are averaged, so a finer lattice gives the same points."""
    inside = (times >= window[0]) & (times <= window[1])
    values, times = correlator[:, inside] / (abs(correlator[0, inside][0]) or 1), times[inside]
    bins = resampling.effective_bins
    most = np.clip(bins // _BINS_FOR_EACH_BLOCK, _FEWEST_BLOCKS, _MOST_BLOCKS)
    edges = _block_edges(len(times), min(int(most), len(times)) if blocks else len(times))
    member = np.arange(len(times))
    average = ((edges[:-1, None] <= member) & (member < edges[1:, None]))[::-1].astype(float)
    if len(average) < len(times):
        average /= np.abs(values[0])
    averaged = values @ average.T
    floor = np.diag((_ROUNDING * averaged[0]) ** 2 + 1e-280)
    covariance, shrinkage = regularised(resampling.covariance(averaged) + floor, bins, chain=True)
    whiten = solve_triangular(np.linalg.cholesky(covariance), average, lower=True)
    starts = tuple(times[edges[-2::-1]].astype(int).tolist())
    return Points(values, times, whiten, starts, shrinkage, resampling)


def _block_edges(times: int, blocks: int) -> np.typing.NDArray[np.intp]:
    growth = np.linspace(1, _WIDENING, blocks)
    spare = np.round((times - blocks) * np.cumsum(growth) / growth.sum()).astype(int)
    return np.append(0, 1 + np.arange(blocks) + spare)
