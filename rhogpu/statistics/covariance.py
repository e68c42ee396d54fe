"""Covariance matrices that can be inverted, however few the samples."""

import numpy as np

from rhogpu.arrays import RealArray

#: With fewer, the variances themselves are too rough to weight a fit.
FEWEST_BINS = 5
_BINS_FOR_EACH_POINT = 8
_SMALLEST_EIGENVALUE = 1e-10


def regularised(covariance: RealArray, bins: int, chain: bool = False) -> tuple[RealArray, float]:
    """Returns (1 - s) C + s T and the shrinkage s, which is 0 when there are samples enough.

    With fewer than 8 bins for each of n points, s = n / (n + bins). The target T has the variances
    of C and no correlations. With `chain` it is the Markov chain that also has C's correlations
    between neighbours: a correlator's are near 1, and dropping them would hide a bad fit.
    """
    points = len(covariance)
    scale = np.outer(*2 * [np.sqrt(np.diag(covariance))])
    correlation = covariance / scale
    if bins < _BINS_FOR_EACH_POINT * points:
        shrinkage = points / (points + bins)
    elif np.linalg.eigvalsh(correlation)[0] < _SMALLEST_EIGENVALUE:
        shrinkage = 1 / bins
    else:
        return covariance, 0.0
    target = _markov_chain(np.diag(correlation, 1)) if chain else np.eye(points)
    return ((1 - shrinkage) * correlation + shrinkage * target) * scale, shrinkage


def as_markov_chain(covariance: RealArray) -> RealArray:
    """The chain with the same variances and the same correlations between neighbours."""
    scale = np.outer(*2 * [np.sqrt(np.diag(covariance))])
    return _markov_chain(np.diag(covariance / scale, 1)) * scale


def _markov_chain(neighbours: RealArray) -> RealArray:
    links = np.clip(neighbours, -1 + 1e-8, 1 - 1e-8)
    target = np.eye(len(links) + 1)
    for row in range(len(links)):
        target[row, row + 1 :] = target[row + 1 :, row] = np.cumprod(links[row:])
    return target
