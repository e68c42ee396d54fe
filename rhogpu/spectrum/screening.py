"""Configurations that must not enter an average."""

import hashlib
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import ComplexArray


def unusable_channels(channels: Mapping[str, ComplexArray]) -> list[str]:
    """Those with a NaN on most configurations, which would cost the other channels their data."""
    return [name for name, data in channels.items() if 2 * _finite(data).sum() < len(data)]


def unusable_configurations(
    names: Sequence[str], channels: Mapping[str, ComplexArray]
) -> dict[int, str]:
    """The reason, by position, for each one that has a NaN, is empty or repeats an earlier one."""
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
    return reasons


def _finite(data: ComplexArray) -> NDArray[np.bool_]:
    return np.asarray(np.isfinite(data).reshape(len(data), -1).all(axis=1))
