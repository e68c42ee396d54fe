"""A level's energy as an average over windows and forms (Jay and Neil, arXiv:2008.01069)."""

from dataclasses import dataclass, replace

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.spectrum.decay import Decay
from rhogpu.spectrum.fits import Fit, Window, fit_windows
from rhogpu.spectrum.noise import end_of_signal
from rhogpu.statistics.resampling import Resampling

_SMALLEST_P = 1e-3
_MOST_STARTS = 16
_ONE_STATE_ODDS = 0.1
_WIDEST_ERROR = 2.0
_LARGEST_RELATIVE_ERROR = 0.2


class LevelError(RhoError):
    """The data do not support a number for one level."""


@dataclass(frozen=True)
class Energy:
    #: (1 + samples,)
    samples: RealArray
    statistical: float
    systematic: float
    #: With their weights, largest first.
    fits: tuple[tuple[float, Fit], ...]
    #: Why the error may not cover the truth.
    doubt: str | None = None

    @property
    def value(self) -> float:
        return float(self.samples[0])

    @property
    def error(self) -> float:
        return float(np.hypot(self.statistical, self.systematic))

    @property
    def best(self) -> Fit:
        return self.fits[0][1]


def fit_energy(
    correlator: RealArray,
    times: RealArray,
    start: int,
    decay: Decay,
    resampling: Resampling,
    window: Window | None = None,
    form: str | None = None,
) -> Energy:
    """Averages over what `window` and `form` leave open, from the time `start` on."""
    first, last = window or _widest_window(correlator, times, start, resampling)
    if first < times[0] or last > times[-1]:
        raise LevelError(
            f"the window {first}:{last} is outside the usable times {times[0]:.0f}:{times[-1]:.0f}"
        )
    inside = (times >= first) & (times <= last)
    correlator, times = correlator[:, inside] / (abs(correlator[0, inside][0]) or 1), times[inside]
    fall = correlator[:, :1] - correlator[:, 1:]
    if not np.any(fall[0] > 5 * resampling.error(fall) + 1e-9):
        raise LevelError(f"its correlator does not fall significantly from t = {first} to {last}")
    if form and form.endswith("exp"):
        decay = replace(decay, period=None)
    elif form and decay.period is None:
        raise LevelError(f"the form {form} needs a period")
    prior = not (window and form)
    fits: list[Fit] = []
    for states in (1, 2) if form is None else (1 + form.startswith("two"),):
        fewest = 3 if states == 1 else 5 - prior
        windows = [
            w for w in ([window] if window else _windows(first, last)) if w[1] - w[0] + 1 >= fewest
        ]
        if windows:
            fits += fit_windows(correlator, times, windows, states, decay, resampling, prior)
    if not fits:
        raise LevelError(f"t = {first} to {last} has too few points for a {form or 'one-exp'} fit")
    energy = _average(_acceptable(fits), resampling)
    if not energy.error < _LARGEST_RELATIVE_ERROR * energy.value:
        raise LevelError(f"lost in noise: its error is over {_LARGEST_RELATIVE_ERROR:.0%}")
    return energy


def _widest_window(
    correlator: RealArray, times: RealArray, start: int, resampling: Resampling
) -> Window:
    """Four times at least, as fewer cannot show an excited state. One may precede `start`."""
    last = end_of_signal(correlator, times, start, resampling)
    first = max(min(start, last - 3), start - 1, int(times[0]), min(start, 1))
    if last < first + 3:
        cause = "lost in noise" if last < times[-1] else "the usable times end"
        raise LevelError(f"{cause} after t = {last}, and a fit needs t = {first} to {first + 3}")
    return first, last


def _windows(first: int, last: int) -> list[Window]:
    """Every start, and shorter ends too, in case the latest times follow no form."""
    span = last - first
    ends = {last} | {end for end in (last - span // 4, last - span // 2) if end >= first + 4}
    windows = []
    for end in sorted(ends):
        count = end - 1 - first
        offsets = np.arange(count)
        if count > _MOST_STARTS:
            offsets = np.unique(np.geomspace(4, count + 3, _MOST_STARTS).round().astype(int)) - 4
        windows += [(first + offset, end) for offset in offsets.tolist()]
    return windows


def _acceptable(fits: list[Fit]) -> list[Fit]:
    good = [fit for fit in fits if not fit.fault and fit.p >= _SMALLEST_P]
    if good:
        return good
    best = min(fits, key=lambda fit: (bool(fit.fault), fit.criterion))
    fault = best.fault or f"has chi^2/dof = {best.chi2:.1f}/{best.dof}, p = {best.p:.1g}"
    summary = f"the {best.form} fit of t = {best.window[0]} to {best.window[1]} {fault}"
    raise LevelError(summary if len(fits) == 1 else f"no fit is acceptable; at best, {summary}")


def _average(fits: list[Fit], resampling: Resampling) -> Energy:
    weights = _weights(fits)
    energies = np.column_stack([fit.energy for fit in fits])
    mean = energies @ weights
    spread = (energies[0] - mean[0]) ** 2 + np.array([fit.prior_error for fit in fits]) ** 2
    ranked = tuple((float(weights[i]), fits[i]) for i in np.argsort(-weights, kind="stable"))
    return Energy(mean, float(resampling.error(mean)), float(np.sqrt(spread @ weights)), ranked)


def _weights(fits: list[Fit]) -> RealArray:
    """exp(-criterion/2), times each fit's prior probability.

    Excited states are always there, and one too faint to show in chi^2 still biases a one-state
    fit upwards, so those fits start at a disadvantage. Late windows lose weight more slowly than
    their variance grows, and would fill the spread with noise, so the imprecise ones are dropped.
    """
    criteria = np.array([fit.criterion for fit in fits])
    errors = np.array([fit.error for fit in fits])
    two_states = np.array([fit.gap is not None for fit in fits])
    weights = np.exp((criteria.min() - criteria) / 2) * np.where(two_states, 1, _ONE_STATE_ODDS)
    rivals = weights * two_states if two_states.any() else weights
    reference = max(errors[w >= 0.1 * w.max()].min() for w in (rivals, weights))
    # A regularised chi^2 is blunter, so the later windows are needed more.
    widest = _WIDEST_ERROR + any(fit.shrinkage for fit in fits)
    weights[errors > widest * reference] = 0
    return np.asarray(weights / weights.sum())
