"""Time reflection: C_ij(period - t) = s_i s_j C_ij(t), with a sign s for each operator."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.statistics.weights import unweighted_rows

_LARGEST_MISMATCH = 6.0
_CLEAR_RISE = 4.0  # errors


@dataclass(frozen=True)
class Folded:
    #: (config, t, i, j), up to half the period
    data: ComplexArray
    #: Whether each operator is reflected like the first.
    even: tuple[bool, ...]


def measured_slices(data: ComplexArray) -> NDArray[np.bool_]:
    return np.asarray(np.isfinite(data).all(axis=(0, 2, 3)))


def fold(
    data: ComplexArray, first_time: int, period: int, weights: RealArray | None = None
) -> Folded | None:
    """Averages t with period - t. None if the data lack the second half, or it is no mirror.

    A slice that was not measured is taken from its mirror image.
    """
    times = np.arange(max(first_time, 1), (period + 1) // 2)
    times = times[period - times < first_time + data.shape[1]]
    early, late, measured = times - first_time, period - times - first_time, measured_slices(data)
    both = measured[early] & measured[late]
    if not both.any():
        return None
    forward, backward = (unweighted_rows(data[:, half[both]], weights) for half in (early, late))
    noise = _variance(forward) + _variance(backward) + 1e-12 * np.abs(forward.mean(axis=0)) ** 2
    agreement = (forward.mean(axis=0) * backward.mean(axis=0).conj() / (noise + 1e-300)).sum(axis=0)
    anchor = agreement.diagonal().real.argmax()
    phases = np.linalg.eigh(agreement / np.sqrt(np.abs(agreement) + 1e-300))[1][:, -1]
    even = (phases * phases[anchor].conj()).real >= 0
    signs = np.where(even[:, None] == even, 1, -1)
    difference = forward - backward * signs
    rounding = 1e-12 * np.abs(forward.mean(axis=0)) ** 2 + 1e-300
    mismatch = np.abs(difference.mean(axis=0)) ** 2 / (_variance(difference) + rounding)
    if np.median(mismatch) > _LARGEST_MISMATCH or mismatch.mean() > 5 * _LARGEST_MISMATCH:
        return None
    folded = data[:, : period // 2 - first_time + 1].copy()
    folded[:, early[both]] = (data[:, early[both]] + data[:, late[both]] * signs) / 2
    folded[:, early[~measured[early]]] = data[:, late[~measured[early]]] * signs
    return Folded(folded, tuple((even == even[0]).tolist()))


def apparent_period(data: ComplexArray, first_time: int) -> int | None:
    """The period of data that fall and then rise again as their own mirror image."""
    diagonal = np.einsum("ctii->cti", data)[:, measured_slices(data)]
    if diagonal.shape[1] < 6:
        return None
    ends, middle = diagonal[:, [1, -2]], diagonal[:, [diagonal.shape[1] // 2]]
    rise = np.abs(ends.mean(axis=0)) - np.abs(middle.mean(axis=0))
    if not (rise > _CLEAR_RISE * np.sqrt(_variance(ends - middle))).all(axis=0).any():
        return None
    end = first_time + data.shape[1]
    candidates = (end, end - 1, end + first_time - 1)
    return next((period for period in candidates if fold(data, first_time, period)), None)


def _variance(data: ComplexArray) -> RealArray:
    return np.asarray(data.var(axis=0, ddof=1) / len(data))
