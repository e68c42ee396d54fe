"""Correlated fits of one correlator in several windows, with the full ensemble's covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from rhogpu.arrays import RealArray
from rhogpu.spectrum.decay import Decay
from rhogpu.spectrum.exponentials import Problems, Solutions, solve
from rhogpu.spectrum.points import Points, Window
from rhogpu.statistics.least_squares import response

#: As in a form's name, such as "two-cosh".
STATE_COUNTS = ("one", "two", "three")
# In typical gaps. Without a prior there are more local minima.
_STARTING_STEPS = {True: (1.0,), False: (0.6, 2.0, 6.0)}


@dataclass(frozen=True)
class Fit:
    """A fit with a `fault` has numbers that mean nothing."""

    form: str
    states: int
    window: Window
    #: (1 + samples,)
    energy: RealArray
    error: float
    #: The part of `error` that comes from the priors on the gaps.
    prior_error: float
    gap: float | None
    #: The first excited state over the lowest, at the first time.
    share: float
    chi2: float
    dof: int
    p: float
    #: chi^2 + 2 parameters - 2 points: Akaike's criterion up to a constant (arXiv:2008.01069).
    criterion: float
    shrinkage: float
    fault: str | None


def fit_windows(
    points: Points, counts: Sequence[int], states: int, decay: Decay, gap: float, prior: bool
) -> list[Fit]:
    """One fit to each number of the latest points. Starts and priors follow `gap`."""
    steps = np.log(_STARTING_STEPS[prior or states == 1])
    energy = points.rough_energy(decay)
    starts = np.array([[energy] + [step] * (states - 1) for _ in counts for step in steps])
    tried = np.repeat(counts, len(steps))
    whiten = points.whiten * (np.arange(len(points)) < tried[:, None])[..., None]
    clipped = np.maximum(points.times, np.array(points.starts)[tried - 1, None])
    problems = Problems(points.correlator[0], clipped, whiten, decay, gap, prior)
    solutions, converged = solve(problems, starts)
    faults = [
        fault or (None if done else "did not converge")
        for fault, done in zip(_faults(solutions, clipped), converged, strict=True)
    ]
    fits = []
    for rivals in np.arange(len(tried)).reshape(len(counts), -1).tolist():
        best = min(rivals, key=lambda i: (bool(faults[i]), solutions.cost[i]))
        fits.append(_assess(points, int(tried[best]), problems, solutions, best, faults[best]))
    return fits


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
    points: Points,
    count: int,
    problems: Problems,
    solutions: Solutions,
    index: int,
    fault: str | None,
) -> Fit:
    """Each sample's energy is one Gauss-Newton step from the ensemble's, for its whitened change.

    A covariance estimated from the fitted data makes chi^2 too large and the errors too small,
    each by 1 - leverage, where leverage = dof/(bins - 1) without shrinkage. Both are corrected.
    """
    parameters, jacobian, absorbed = (
        array[index] for array in (solutions.parameters, solutions.jacobian, solutions.absorbed)
    )
    resampling, shrinkage, rows = points.resampling, points.shrinkage, len(points)
    changes = (points.correlator - points.correlator[0]) @ problems.whiten[index].T
    gain, states = response(jacobian), len(parameters)
    priors = (states - 1) * problems.prior
    dof = count - 2 * states + priors
    noise = resampling.deviations(changes)
    left = noise - noise @ absorbed @ absorbed.T - noise @ gain[:, :rows].T @ jacobian[:rows].T
    prior_left = priors - np.trace(jacobian[rows:] @ gain[:, rows:])
    from_data = float((left * noise).sum())
    expected = max(from_data + prior_left, 1e-3 * dof, 1e-300)
    bins = resampling.effective_bins
    spent = min((1 - shrinkage) * from_data, bins - 1.5)
    # The shrinkage target is estimated too. Simulations of Gaussian noise give its cost.
    target = 1 + min(dof, 5) * shrinkage / (bins - 2)
    honest = (1 - spent / (bins - 1)) / target
    chi2 = float(solutions.cost[index])
    energy = parameters[0] + changes @ gain[0, :rows] / honest
    terms = solutions.terms[index, 0]
    prior_error = float(np.linalg.norm(gain[0, rows:]))
    return Fit(
        form=f"{STATE_COUNTS[states - 1]}-{problems.decay.name}",
        states=states,
        window=(points.starts[count - 1], points.last),
        energy=energy,
        error=float(np.hypot(resampling.error(energy), prior_error)),
        prior_error=prior_error,
        gap=problems.gap * float(np.exp(parameters[1])) if states > 1 else None,
        share=float(terms[1] / (terms[0] or 1)) if states > 1 else 0.0,
        chi2=chi2,
        dof=dof,
        # Hotelling's distribution, which tends to chi^2 as the bins grow many.
        p=float(fdtrc(dof, bins - spent, chi2 / target / expected * (bins - spent) / (bins - 1))),
        criterion=chi2 * honest * dof / expected + 4 * states - 2 * count,
        shrinkage=shrinkage,
        fault=fault,
    )
