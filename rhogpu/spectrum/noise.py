"""Where a correlator sinks into its noise."""

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.statistics.resampling import Resampling


def end_of_signal(
    correlator: RealArray, times: RealArray, start: int, resampling: Resampling
) -> int:
    """The last time before the first lost one from `start` on, for a resampled (1 + samples, t).

    A point counts at 4 standard errors. In a small box all times fluctuate together, so one at 2
    counts too if its ratio to the previous point is known to 20%.
    """
    relative = correlator / np.where(correlator[0] > 0, correlator[0], np.nan)
    error = resampling.error(relative)
    step = resampling.error(np.diff(relative, prepend=0))
    lost = ~((error < 1 / 4) | ((error < 1 / 2) & (step < 0.2))) & (times >= start)
    return int(times[lost][0] - 1 if lost.any() else times[-1])
