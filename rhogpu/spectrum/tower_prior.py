"""The towers of excited states that a correlator may have, and how likely each is beforehand.

    ln C(t) = ln A + ln f(E, t) + s sum_k a_k f(E + gap_k, t) / f(E, t)

The logarithm of a sum of states is again such a sum, with gaps no smaller than the first. The a_k
are Gaussian. All scales come from the window's own times and errors.
"""

from dataclasses import dataclass

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.spectrum.decay import Decay
from rhogpu.spectrum.fits import Fit, fit_windows
from rhogpu.spectrum.points import Points

# The mean of a_k over its spread: a rung stands for two or three states with Gaussian overlaps.
# Unequal source and sink can reverse the sign.
_MEAN_AMPLITUDE, _SIGN_ODDS = 1.15, (0.9, 0.1)
# From a tenth of what the data can notice, up to where the lowest state would be overlooked.
_LARGEST_SIZE, _SIZES = 30.0, 11
# The first gap runs from one e-fold over the whole signal to three before its start.
_FIRST_GAPS = 10
# Below this many e-folds over the signal, its prior falls as the gap to the power 1.5.
_USUAL_DECAY = 5.0
# A tower's rungs, in units of its spacing. They spread out further up.
_RUNGS = np.arange(10) * (1 + (np.arange(10) / 6) ** 2)
# The spacing over the first gap, and the sizes of the lowest two rungs.
_DENSE, _EVEN, _SPARSE = (0.3, 1, 1), (1.0, 1, 1), (3.0, 1, 1)
# What a GEVP leaves of the states that it has nearly removed.
_FAINT = ((0.6, 0.01, 0.1), (1.0, 0.001, 0.03))
# One state with this share of the lowest is too large for the series. It is fitted instead, within
# three points of the start. The low odds pay for its having been tuned to the data.
_STRONG, _STRONG_ODDS, _STRONG_P = 0.1, 0.05, 0.01


@dataclass(frozen=True)
class Towers:
    #: (tower, t, sign): what the excited states add to ln C
    expected: RealArray
    #: (tower, term, t): what each independent unit Gaussian adds to that
    spread: RealArray
    #: (tower, sign)
    log_prior: RealArray
    #: (tower,)
    first_gap: RealArray


def strong_state(points: Points, decay: Decay) -> Fit | None:
    """The earliest good two-state fit, if its excited state is strong and resolved."""
    counts = range(max(len(points) - 3, 6), len(points) + 1)
    gap = _USUAL_DECAY / points.last
    fits = fit_windows(points, counts, 2, decay, gap, prior=False) if counts else []
    good = [fit for fit in fits if not fit.fault and fit.p > _STRONG_P and fit.share > _STRONG]
    return next((fit for fit in reversed(good) if fit.gap and fit.gap > gap), None)


def make_towers(
    times: RealArray,
    decay: Decay,
    energy: float,
    noticeable: float,
    cleared_gap: float | None,
    strong: Fit | None,
) -> Towers:
    """`noticeable` is the least change of ln C that the data show."""
    last, lowest = times[-1], decay.shape(np.array(energy), times, times)[0]

    def relative(gap: RealArray) -> RealArray:
        return np.asarray(
            np.exp(-gap * times) * decay.shape(energy + gap, times, times)[0] / lowest
        )

    kinds = np.array([_DENSE, _EVEN, _SPARSE, *_FAINT * (cleared_gap is not None)])
    first = np.geomspace(1 / last, 3 / max(times[0], last / 16), _FIRST_GAPS)
    gaps = first[:, None, None] * (1 + np.outer(kinds[:, 0], _RUNGS))
    rungs = relative(gaps[..., None])
    rungs[..., :2, :] *= kinds[:, 1:, None]
    sizes = np.geomspace(min(noticeable, 0.1) / 10, _LARGEST_SIZE, _SIZES)
    spread = np.multiply.outer(sizes, rungs).reshape(-1, len(_RUNGS), len(times))
    first_gap = np.tile(gaps[..., 0].ravel(), _SIZES)
    odds = np.minimum(first_gap * last / _USUAL_DECAY, 1) ** 1.5
    if cleared_gap:
        odds *= np.minimum(first_gap / cleared_gap, 1)
    expected = _MEAN_AMPLITUDE * spread.sum(axis=1)[..., None] * [1, -1]
    towers = Towers(expected, spread, np.log(np.outer(odds, _SIGN_ODDS)), first_gap)
    if strong is None or strong.gap is None:
        return towers
    start = strong.window[0]
    shape = relative(np.array(strong.gap))
    term = strong.share * shape / shape[times == start]
    return _beside_a_strong_state(towers, term, strong.gap, times - start)


def _beside_a_strong_state(towers: Towers, term: RealArray, gap: float, since: RealArray) -> Towers:
    """Each tower alone, and on top of ln(1 + term), whose size and gap are free by a factor e."""
    free = np.broadcast_to([term, gap * since * term], (len(towers.spread), 2, len(term)))
    on_top = towers.expected / (1 + term[:, None]) + np.log1p(term)[:, None]
    spreads = np.hstack([towers.spread, 0 * free]), np.hstack([towers.spread, free]) / (1 + term)
    return Towers(
        np.concatenate([towers.expected, on_top]),
        np.concatenate(spreads),
        np.concatenate([towers.log_prior, towers.log_prior + np.log(_STRONG_ODDS)]),
        np.append(towers.first_gap, np.full(len(on_top), gap)),
    )
