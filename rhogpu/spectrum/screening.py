"""Configurations that must not enter an average."""

import hashlib
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.statistics.weights import effective_number

# An exceptional configuration lies this many times further out than all the ordinary ones together,
# and moves the mean by this share. Correlated fits absorb a smaller one.
_SWAMPS, _MOVES = 4.0, 0.05
# Several could otherwise hide each other.
_CONFIGURATIONS_FOR_EACH_SUSPECT = 30
_FEWEST_TO_JUDGE = 10


def unusable_channels(channels: Mapping[str, ComplexArray]) -> list[str]:
    """Those with a NaN on most configurations, which would cost the other channels their data."""
    return [name for name, data in channels.items() if 2 * _finite(data).sum() < len(data)]


def unusable_configurations(
    names: Sequence[str], channels: Mapping[str, ComplexArray], weights: RealArray | None = None
) -> dict[int, str]:
    """By position, the reason: a weight of zero, a NaN, or empty, repeated or exceptional data."""
    weights = np.ones(len(names)) if weights is None else weights
    reasons = dict.fromkeys(np.flatnonzero(weights == 0).tolist(), "its weight is zero")
    for channel, data in channels.items():
        for index in np.flatnonzero(~_finite(data)).tolist():
            reasons.setdefault(index, f"NaN or infinity in {channel}")
    seen: dict[bytes | str, int] = {}
    for index, name in enumerate(names):
        if index in reasons:
            continue
        digest = hashlib.sha256()
        for data in channels.values():
            digest.update(data[index].tobytes())
        twin = seen.get(name, seen.get(digest.digest()))
        if twin is not None:
            reasons[index] = f"duplicate of {names[twin]}"
        elif not any(data[index].any() for data in channels.values()):
            reasons[index] = "every entry is zero"
        else:
            seen[name] = seen[digest.digest()] = index
    sound = [index for index in range(len(names)) if index not in reasons]
    for channel, data in channels.items():
        for place in _exceptional(np.einsum("ctii->cti", data)[sound].real, weights[sound]):
            reasons.setdefault(sound[place], f"exceptional: it alone sets the error of {channel}")
    return reasons


def _exceptional(diagonals: RealArray, weights: RealArray) -> list[int]:
    """Those that swamp one operator's variance, and move its mean, on a quarter of the times.

    A small weight excuses large correlators, which is what reweighting is for. A large weight
    condemns none, as leaving out the heaviest would undo it.
    """
    count = len(diagonals)
    if round(effective_number(weights)) < _FEWEST_TO_JUDGE:
        return []
    typical, shares = np.median(diagonals, axis=0), np.abs(weights / weights.mean())[:, None, None]
    distance = np.abs(diagonals - typical) * shares
    ordinary = count - max(1, count // _CONFIGURATIONS_FOR_EACH_SUSPECT)
    scale = distance.max(axis=0) + 1e-300
    others = scale * np.linalg.norm(np.sort(distance / scale, axis=0)[:ordinary], axis=0)
    distance /= np.maximum(shares, 1)
    swamps = (distance > _SWAMPS * others) & (distance > _MOVES * count * np.abs(typical))
    return [int(i) for i in np.flatnonzero((4 * swamps.sum(axis=1) >= len(typical)).any(axis=1))]


def _finite(data: ComplexArray) -> NDArray[np.bool_]:
    return np.asarray(np.isfinite(data).reshape(len(data), -1).all(axis=1))
