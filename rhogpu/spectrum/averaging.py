"""A level's energy: fits over windows and forms, and the states that they leave out."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.spectrum.decay import Decay
from rhogpu.spectrum.doubts import curve_doubt
from rhogpu.spectrum.fits import STATE_COUNTS, Fit, fit_windows
from rhogpu.spectrum.noise import end_of_signal
from rhogpu.spectrum.points import Points, Window, make_points
from rhogpu.spectrum.positivity import sum_of_states
from rhogpu.spectrum.tower import FEWEST_POINTS, Tower, fit_tower
from rhogpu.statistics.resampling import Resampling

_SMALLEST_P = 1e-3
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
    #: What the states that the fits leave out have added to their average.
    left_out: float = 0.0
    tower: Tower | None = None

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
    cleared_gap: float | None = None,
) -> Energy:
    """Averages over what `window` and `form` leave open, from the time `start` on.

    The tower of all excited states corrects the automatic average. A chosen window or form keeps
    its own value, and its error widens to cover the tower's.
    """
    first, last = window or _widest_window(correlator, times, start, resampling)
    if first < times[0] or last > times[-1]:
        raise LevelError(
            f"the window {first}:{last} is outside the usable times {times[0]:.0f}:{times[-1]:.0f}"
        )
    inside = correlator[:, (times >= first) & (times <= last)]
    fall = (inside[:, :1] - inside[:, 1:]) / (abs(inside[0, 0]) or 1)
    if not np.any(fall[0] > 5 * resampling.error(fall) + 1e-9):
        raise LevelError(f"its correlator does not fall significantly from t = {first} to {last}")
    if form and not form.endswith("exp") and decay.period is None:
        raise LevelError(f"the form {form} needs a period")

    earliest = max(min(first, start), int(times[0]), 1)
    signal = end_of_signal(correlator, times, earliest, resampling)
    own = replace(decay, period=None) if form and form.endswith("exp") else decay

    def up_to(end: int) -> Energy:
        tower = None
        if end - earliest + 1 >= FEWEST_POINTS:
            points = make_points(correlator, times, (earliest, end), resampling, blocks=True)
            tower = fit_tower(sum_of_states(points, decay, FEWEST_POINTS), decay, cleared_gap)
        span = window or (first, max(end, first + 3))
        points = make_points(correlator, times, span, resampling, blocks=not window)
        gap = tower.gap if tower else FEWEST_POINTS / last
        energy = _average(_fits(points, own, gap, bool(window), form), resampling)
        doubt = curve_doubt(tower, end, end if window else signal)
        if tower and not (window or form):
            energy = _corrected(energy, tower, resampling)
        elif (
            tower
            and (wider := _covering(energy, tower)).error < _LARGEST_RELATIVE_ERROR * wider.value
        ):
            energy = wider
        elif tower:
            doubt = (
                doubt or "its error leaves out further states, which these times cannot separate"
            )
        return widened(replace(energy, doubt=doubt, tower=tower))

    # The latest times may hold a thermal term or a lower state. A window may end early for that.
    if window:
        ends = [signal, min(signal, last)]
    else:
        earlier = (signal - (signal - first) // 4, signal - (signal - first) // 2)
        ends = [signal, *(end for end in earlier if end - first >= 2 * FEWEST_POINTS)]
    found, faults = [], []
    for end in dict.fromkeys(ends):
        try:
            found.append(up_to(end))
        except LevelError as fault:
            faults.append(fault)
        if found and not window:
            break
    if not found:
        raise faults[0]
    return min(found, key=lambda energy: (bool(energy.doubt), energy.error))


def widened(energy: Energy, *errors: float) -> Energy:
    """With these further systematic errors, if it is still a number then."""
    energy = replace(energy, systematic=math.hypot(energy.systematic, *errors))
    if not energy.error < _LARGEST_RELATIVE_ERROR * energy.value:
        hidden = energy.systematic > energy.statistical
        cause = "its times cannot separate it from other states" if hidden else "lost in noise"
        raise LevelError(f"{cause}: its error is over {_LARGEST_RELATIVE_ERROR:.0%}")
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


def _fits(points: Points, decay: Decay, gap: float, whole: bool, form: str | None) -> list[Fit]:
    prior = not (whole and form)
    fits: list[Fit] = []
    for states in [1 + STATE_COUNTS.index(form.partition("-")[0])] if form else [1, 2, 3]:
        fewest = 2 * states + (states == 1 or not prior)
        if counts := range(max(fewest, len(points) * whole), len(points) + 1):
            fits += fit_windows(points, counts, states, decay, gap, prior)
    if not fits:
        span = f"t = {points.starts[-1]} to {points.last}"
        raise LevelError(f"{span} has too few points for a {form or 'one-exp'} fit")
    return fits


def _corrected(energy: Energy, tower: Tower, resampling: Resampling) -> Energy:
    statistical = float(resampling.error(tower.energy))
    systematic = float(np.sqrt(max(tower.error**2 - statistical**2, 0)))
    left_out = float(tower.energy[0]) - energy.value
    return Energy(tower.energy, statistical, systematic, energy.fits, left_out=left_out)


def _covering(energy: Energy, tower: Tower) -> Energy:
    """A noisier fit differs from the tower's by its own noise, which its error already holds."""
    needed = tower.error**2 + (energy.value - tower.energy[0]) ** 2 - energy.statistical**2
    return replace(energy, systematic=float(np.sqrt(max(needed, energy.systematic**2))))


def _acceptable(fits: list[Fit]) -> list[Fit]:
    good = [fit for fit in fits if not fit.fault and fit.p >= _SMALLEST_P]
    if good:
        return good
    best = min(fits, key=lambda fit: (bool(fit.fault), fit.criterion))
    fault = best.fault or f"has chi^2/dof = {best.chi2:.1f}/{best.dof}, p = {best.p:.1g}"
    summary = f"the {best.form} fit of t = {best.window[0]} to {best.window[1]} {fault}"
    raise LevelError(summary if len(fits) == 1 else f"no fit is acceptable; at best, {summary}")


def _average(fits: list[Fit], resampling: Resampling) -> Energy:
    """Jay and Neil, arXiv:2008.01069. Sound fits that the data reject are kept with no weight."""
    rejected = tuple((0.0, fit) for fit in fits if not fit.fault and fit.p < _SMALLEST_P)
    fits = _acceptable(fits)
    weights = _weights(fits)
    energies = np.column_stack([fit.energy for fit in fits])
    mean = energies @ weights
    spread = (energies[0] - mean[0]) ** 2 + np.array([fit.prior_error for fit in fits]) ** 2
    ranked = tuple((float(weights[i]), fits[i]) for i in np.argsort(-weights, kind="stable"))
    return Energy(
        mean, float(resampling.error(mean)), float(np.sqrt(spread @ weights)), ranked + rejected
    )


def _weights(fits: list[Fit]) -> RealArray:
    """exp(-criterion/2), times each fit's prior probability.

    Excited states are always there, and one too faint to show in chi^2 still biases a one-state
    fit upwards, so those fits start at a disadvantage. Late windows lose weight more slowly than
    their variance grows, and would fill the spread with noise, so the imprecise ones are dropped.
    """
    criteria = np.array([fit.criterion for fit in fits])
    errors = np.array([fit.error for fit in fits])
    several = np.array([fit.states > 1 for fit in fits])
    weights = np.exp((criteria.min() - criteria) / 2) * np.where(several, 1, _ONE_STATE_ODDS)
    rivals = weights * several if several.any() else weights
    reference = max(errors[w >= 0.1 * w.max()].min() for w in (rivals, weights))
    # A regularised chi^2 is blunter, so the later windows are needed more.
    widest = _WIDEST_ERROR + any(fit.shrinkage for fit in fits)
    weights[errors > widest * reference] = 0
    return np.asarray(weights / weights.sum())
