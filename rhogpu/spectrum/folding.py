"""Time reflection: C_ij(period - t) = s_i s_j C_ij(t), with a sign s for each operator."""

from dataclasses import dataclass

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray

_LARGEST_MISMATCH = 6.0


@dataclass(frozen=True)
class Folded:
    #: (config, t, i, j), up to half the period
    data: ComplexArray
    #: Whether each operator is reflected like the first.
    even: tuple[bool, ...]


def fold(data: ComplexArray, first_time: int, period: int) -> Folded | None:
    """Averages t with period - t. None if the data lack the second half, or it is no mirror."""
    times = np.arange(max(first_time, 1), (period + 1) // 2)
    times = times[period - times < first_time + data.shape[1]]
    if not times.size:
        return None
    forward, backward = data[:, times - first_time], data[:, period - times - first_time]
    noise = _variance(forward) + _variance(backward) + 1e-12 * np.abs(forward.mean(axis=0)) ** 2
    agreement = (forward.mean(axis=0) * backward.mean(axis=0).conj() / (noise + 1e-300)).sum(axis=0)
    anchor = agreement.diagonal().real.argmax()
    phases = np.linalg.eigh(agreement / np.sqrt(np.abs(agreement) + 1e-300))[1][:, -1]
    even = (phases * phases[anchor].conj()).real >= 0
    backward = backward * np.where(even[:, None] == even, 1, -1)
    difference = forward - backward
    rounding = 1e-12 * np.abs(forward.mean(axis=0)) ** 2 + 1e-300
    mismatch = np.abs(difference.mean(axis=0)) ** 2 / (_variance(difference) + rounding)
    if np.median(mismatch) > _LARGEST_MISMATCH or mismatch.mean() > 5 * _LARGEST_MISMATCH:
        return None
    folded = data[:, : period // 2 - first_time + 1].copy()
    folded[:, times - first_time] = (forward + backward) / 2
    return Folded(folded, tuple((even == even[0]).tolist()))


def apparent_period(data: ComplexArray, first_time: int) -> int | None:
    """The period of data that fall and then rise again as their own mirror image."""
    size = np.abs(np.einsum("ctii->ti", data)).max(axis=1)
    if len(size) < 6 or not min(size[1], size[-2]) > 2 * size[len(size) // 2]:
        return None
    end = first_time + len(size)
    candidates = (end, end - 1, end + first_time - 1)
    return next((period for period in candidates if fold(data, first_time, period)), None)


def _variance(data: ComplexArray) -> RealArray:
    return np.asarray(data.var(axis=0, ddof=1) / len(data))
