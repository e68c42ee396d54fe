"""Correlated fits of one correlator in several windows, with the full ensemble's covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import fdtrc

from rhogpu.arrays import RealArray
from rhogpu.spectrum.decay import Decay
from rhogpu.spectrum.exponentials import Problems, Solutions, solve
from rhogpu.statistics.covariance import regularised
from rhogpu.statistics.least_squares import response
from rhogpu.statistics.resampling import Resampling

Window = tuple[int, int]

_STARTING_GAPS = (0.4, 1.2)
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Fit:
    """A fit with a `fault` has numbers that mean nothing."""

    form: str
    states: int
    window: Window
    #: (1 + samples,)
    energy: RealArray
    error: float
    #: The part of `error` that comes from the prior on the gap.
    prior_error: float
    gap: float | None
    chi2: float
    dof: int
    p: float
    #: chi^2 + 2 parameters - 2 points: Akaike's criterion up to a constant (arXiv:2008.01069).
    criterion: float
    shrinkage: float
    fault: str | None


def fit_windows(
    correlator: RealArray,
    times: RealArray,
    windows: Sequence[Window],
    states: int,
    decay: Decay,
    resampling: Resampling,
    prior: bool = False,
) -> list[Fit]:
    """One fit for each window of the resampled `correlator` (1 + samples, t)."""
    deviations = resampling.deviations(correlator)
    whiten, shrinkage = _whitening(correlator[0], deviations, times, windows, resampling.bins)
    ends = np.array(windows, float)
    clipped = times.clip(ends[:, :1], ends[:, 1:])
    starts = _starts(correlator[0], times, windows, states, decay)
    tries = len(starts) // len(windows)
    whiten, clipped = (np.repeat(array, tries, axis=0) for array in (whiten, clipped))
    solutions, converged = solve(Problems(correlator[0], clipped, whiten, decay, prior), starts)
    faults = _faults(solutions, clipped)
    fits = []
    for index, window in enumerate(windows):
        best = min(
            range(index * tries, (index + 1) * tries),
            key=lambda i: (bool(faults[i]) or not converged[i], solutions.cost[i]),
        )
        fault = faults[best] or (None if converged[best] else "did not converge")
        form = f"{('one', 'two')[states - 1]}-{decay.name}"
        changes = (correlator - correlator[0]) @ whiten[best].T
        fits.append(
            _assess(solutions, best, changes, resampling, shrinkage[index], form, window, fault)
        )
    return fits


def _whitening(
    central: RealArray,
    deviations: RealArray,
    times: RealArray,
    windows: Sequence[Window],
    bins: int,
) -> tuple[RealArray, list[float]]:
    """Factorised from the last time backwards, so that windows of one end share a factor."""
    covariance = deviations.T @ deviations + np.diag((_ROUNDING * central) ** 2 + 1e-280)
    whiten = np.zeros((len(windows), len(times), len(times)))
    factors = {}
    for last in {last for _, last in windows}:
        first = min(start for start, end in windows if end == last)
        order = np.flatnonzero((times >= first) & (times <= last))[::-1]
        matrix, shrinkage = regularised(covariance[np.ix_(order, order)], bins, chain=True)
        inverse = solve_triangular(np.linalg.cholesky(matrix), np.eye(len(order)), lower=True)
        factors[last] = order, inverse, shrinkage
    for index, (first, last) in enumerate(windows):
        order, inverse, _ = factors[last]
        whiten[index][: last - first + 1, order] = inverse[: last - first + 1]
    return whiten, [factors[last][2] for _, last in windows]


def _starts(
    central: RealArray, times: RealArray, windows: Sequence[Window], states: int, decay: Decay
) -> RealArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        effective = decay.energy_of_ratio(central[1:] / central[:-1], times[:-1])
    starts: list[list[float]] = []
    for first, last in windows:
        inside = effective[(times[:-1] >= first) & (times[:-1] < last) & np.isfinite(effective)]
        energy = float(np.median(inside)) if inside.size else 0.5
        starts += [[energy]] if states == 1 else [[energy, np.log(gap)] for gap in _STARTING_GAPS]
    return np.array(starts)


def _faults(solutions: Solutions, times: RealArray) -> list[str | None]:
    # Otherwise the "excited" term is the level, and the "ground" term a late fluctuation.
    middle = np.abs(times - (times[:, :1] + times[:, -1:]) / 2 - 0.25).argmin(axis=1)
    terms = solutions.terms[np.arange(len(times)), middle]
    dominant = terms[:, 0] > np.abs(terms[:, 1:]).sum(axis=1)
    return [
        "ended at a bound" if bound else None if fine else "has no dominant lowest state"
        for bound, fine in zip(solutions.at_bound, dominant, strict=True)
    ]


def _assess(
    solutions: Solutions,
    index: int,
    changes: RealArray,
    resampling: Resampling,
    shrinkage: float,
    form: str,
    window: Window,
    fault: str | None,
) -> Fit:
    """Each sample's energy is one Gauss-Newton step from the ensemble's, for its whitened change.

    A covariance estimated from the fitted data makes chi^2 too large and the errors too small,
    each by 1 - leverage, where leverage = dof/(bins - 1) without shrinkage. Both are corrected.
    """
    parameters, jacobian, absorbed = (
        array[index] for array in (solutions.parameters, solutions.jacobian, solutions.absorbed)
    )
    gain = response(jacobian)
    points, states = window[1] - window[0] + 1, len(parameters)
    dof = points - 2 * states + int(jacobian[-1].any())
    noise = resampling.deviations(changes)
    left = noise - noise @ absorbed @ absorbed.T - noise @ gain[:, :-1].T @ jacobian[:-1].T
    prior_left = jacobian[-1].any() - jacobian[-1] @ gain[:, -1]
    from_data = float((left * noise).sum())
    expected = max(from_data + prior_left, 1e-3 * dof, 1e-300)
    bins = resampling.bins
    spent = min((1 - shrinkage) * from_data, bins - 1.5)
    # The shrinkage target is estimated too. Simulations of Gaussian noise give its cost.
    target = 1 + min(dof, 5) * shrinkage / (bins - 2)
    honest = (1 - spent / (bins - 1)) / target
    chi2 = float(solutions.cost[index])
    energy = parameters[0] + changes @ gain[0, :-1] / honest
    return Fit(
        form=form,
        states=states,
        window=window,
        energy=energy,
        error=float(np.hypot(resampling.error(energy), gain[0, -1])),
        prior_error=abs(float(gain[0, -1])),
        gap=float(np.exp(parameters[1])) if states == 2 else None,
        chi2=chi2,
        dof=dof,
        # Hotelling's distribution, which tends to chi^2 as the bins grow many.
        p=float(fdtrc(dof, bins - spent, chi2 / target / expected * (bins - spent) / (bins - 1))),
        criterion=chi2 * honest * dof / expected + 4 * states - 2 * points,
        shrinkage=shrinkage,
        fault=fault,
    )
