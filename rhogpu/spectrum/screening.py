"""Configurations that must not enter an average."""

import hashlib
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import ComplexArray, RealArray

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
    names: Sequence[str], channels: Mapping[str, ComplexArray]
) -> dict[int, str]:
    """The reason, by position, for each one that has a NaN, is empty, repeated or exceptional."""
    reasons: dict[int, str] = {}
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
        for place in _exceptional(np.einsum("ctii->cti", data)[sound].real):
            reasons.setdefault(sound[place], f"exceptional: it alone sets the error of {channel}")
    return reasons


def _exceptional(diagonals: RealArray) -> list[int]:
    """Those that swamp one operator's variance, and move its mean, on a quarter of the times."""
    count = len(diagonals)
    if count < _FEWEST_TO_JUDGE:
        return []
    typical = np.median(diagonals, axis=0)
    distance = np.abs(diagonals - typical)
    ordinary = count - max(1, count // _CONFIGURATIONS_FOR_EACH_SUSPECT)
    scale = distance.max(axis=0) + 1e-300
    others = scale * np.linalg.norm(np.sort(distance / scale, axis=0)[:ordinary], axis=0)
    swamps = (distance > _SWAMPS * others) & (distance > _MOVES * count * np.abs(typical))
    return [int(i) for i in np.flatnonzero((4 * swamps.sum(axis=1) >= len(typical)).any(axis=1))]


def _finite(data: ComplexArray) -> NDArray[np.bool_]:
    return np.asarray(np.isfinite(data).reshape(len(data), -1).all(axis=1))
