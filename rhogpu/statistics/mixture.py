"""Quantiles of a weighted sum of Gaussians."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from rhogpu.arrays import RealArray

_NEGLIGIBLE = 1e-5
_BISECTIONS = 32


def quantiles(
    weights: RealArray, means: RealArray, widths: RealArray, levels: ArrayLike
) -> RealArray:
    """The values below which these shares of the probability lie."""
    kept = weights > _NEGLIGIBLE * weights.max()
    weights, means, widths = weights[kept] / weights[kept].sum(), means[kept], widths[kept]
    shares = np.asarray(levels)
    low = np.full(shares.shape, (means - 5 * widths).min())
    high = np.full(shares.shape, (means + 5 * widths).max())
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = ndtr((middle[:, None] - means) / widths) @ weights < shares
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.asarray((low + high) / 2)
