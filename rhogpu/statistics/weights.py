"""Reweighting: with a weight w for each configuration, an average is sum(w C) / sum(w)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError

# A quotient whose denominator lies within this many errors of zero has no Gaussian error.
_CLEAR = 3.0
# A sample is unsound if its signs cancel this many times more than the ensemble's do,
_CANCELLATION = 10.0
# or if its share of the weight is of the size of rounding errors.
_LEAST_SHARE = 1e-10


def normalised(weights: RealArray) -> RealArray:
    """With a mean of 1. Raises RhoError if they define no average."""
    if not np.isfinite(weights).all():
        raise RhoError("the weights must be finite numbers")
    if not weights.any():
        raise RhoError("every weight is zero")
    weights = weights / np.abs(weights).max()
    mean, error = weights.mean(), weights.std() / np.sqrt(len(weights))
    if weights.min() < 0 < weights.max() and abs(mean) < _CLEAR * error:
        raise RhoError(
            f"the weights cancel: {np.sum(weights < 0)} of {len(weights)} are negative, and their "
            f"sum lies only {abs(mean) / error:.1f} errors from zero. An average needs "
            f"{_CLEAR:.0f}, so add configurations."
        )
    return np.asarray(weights / mean)


def check_sample_sums(sums: RealArray, sizes: RealArray, method: str) -> None:
    """From sum(w) and sum(|w|), each (1 + samples,)."""
    if np.any(sizes <= _LEAST_SHARE * sizes[0]):
        raise RhoError(
            f"a {method} sample has no weight: so few bins carry all of it that they give no error"
        )
    signs = sums / sizes
    if count := np.count_nonzero(_CANCELLATION * signs < signs[0]):
        remedy = "Add configurations" + ", or use the jackknife" * (method == "bootstrap")
        raise RhoError(
            f"the weights cancel in {count} of the {len(sums) - 1} {method} samples, whose sum of "
            f"weights is near zero or beyond it. {remedy}."
        )


def effective_number(weights: RealArray) -> float:
    """sum(w)^2 / sum(w^2): so many equal weights would give the same error."""
    scaled = weights / (np.abs(weights).max(initial=0) or 1)
    return float(scaled.sum() ** 2 / ((scaled**2).sum() or 1))


def unweighted_rows(data: NDArray[Any], weights: RealArray | None) -> NDArray[Any]:
    """Rows whose plain mean and scatter are the weighted mean and its jackknife error.

    Any test that is written for plain configurations then judges the weighted average.
    """
    if weights is None:
        return data
    w = normalised(weights).reshape(-1, *(1,) * (data.ndim - 1))
    mean, others = (w * data).mean(axis=0), np.maximum(len(w) - w, _LEAST_SHARE)
    changes = (data - mean) * ((len(w) - 1) * w / others)
    return np.asarray(mean + changes - changes.mean(axis=0))


def same_weights(first: Mapping[str, float] | None, second: Mapping[str, float] | None) -> bool:
    """On the configurations that both name, up to a common factor. None stands for no weights."""
    names = [name for name in first or second or () if second is None or name in second]
    if not names:
        return True
    ours, theirs = (
        np.array([1.0 if one is None else one[name] for name in names]) for one in (first, second)
    )
    largest = np.abs(ours).argmax()
    ours, theirs = ours / (ours[largest] or 1), theirs / (theirs[largest] or 1)
    return bool(np.allclose(ours, theirs, rtol=1e-9, atol=0))
