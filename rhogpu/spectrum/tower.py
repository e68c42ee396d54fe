"""The lowest energy when no excited state is left out, but all are integrated over.

The model of `tower_prior` is linear, so each tower has an exact evidence and a Gaussian posterior
for E. Their mixture weighs small gaps by how well the data can hide them, which a fit with few
states cannot do.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr, stdtrit

from rhogpu.arrays import RealArray
from rhogpu.spectrum.decay import HIGHEST_ENERGY, LOWEST_ENERGY, Decay
from rhogpu.spectrum.fits import Fit
from rhogpu.spectrum.points import Points
from rhogpu.spectrum.tower_prior import make_towers, strong_state
from rhogpu.statistics.least_squares import response
from rhogpu.statistics.mixture import quantiles

FEWEST_POINTS = 4

# The logarithm of the odds against each early point's following no tower.
_COST_OF_A_POINT = 2.0
# Three errors reach this share of the posterior's tail, which is far longer than a Gaussian's.
_TAIL = 0.003
# What the tower takes off a late effective energy is uncertain by this share, however precise.
_EXTRAPOLATION = 0.4
_MOST_LINEARISATIONS = 4


@dataclass(frozen=True)
class Tower:
    #: (1 + samples,)
    energy: RealArray
    #: Statistical and systematic together.
    error: float
    #: The likely first gap.
    gap: float
    #: The excited states over the lowest, at most, at half of the last time.
    excess: float
    last: int
    points: int
    #: By how many errors a one-state fit of the later points lies lower, at most.
    drift: float
    #: Of the most likely tower.
    p: float


def fit_tower(points: Points, decay: Decay, cleared_gap: float | None = None) -> Tower:
    """The correlator must be positive. Any GEVP has removed most states within `cleared_gap`."""
    guess, strong = points.rough_energy(decay), strong_state(points, decay)
    for _ in range(_MOST_LINEARISATIONS):
        tower = _linearised(points, decay, guess, cleared_gap, strong)
        if decay.period is None or abs(tower.energy[0] - guess) < tower.error / 4:
            break
        guess = float(np.clip(tower.energy[0], LOWEST_ENERGY, HIGHEST_ENERGY))
    return tower


def _linearised(
    points: Points, decay: Decay, guess: float, cleared_gap: float | None, strong: Fit | None
) -> Tower:
    times, central, honesty = points.times, points.correlator[0], points.honesty
    whiten = points.whiten * central * np.sqrt(honesty)
    shape, slope = decay.shape(np.array(guess), times, times)
    logarithm = np.log(central / shape) + guess * times
    misses, fits = _one_state_fits(whiten @ np.column_stack([times**0, slope / shape - times]))
    errors = np.linalg.norm(fits, axis=1)
    misses, fits = misses @ whiten, fits @ whiten
    energies, missed = guess + fits @ logarithm, misses @ logarithm

    towers = make_towers(times, decay, guess, 1 / np.abs(misses).max(), cleared_gap, strong)
    # What each term adds to the misses and to the one-state energies: (tower, term, window).
    terms, biases = towers.spread @ misses.T, towers.spread @ fits.T
    # factor factor^T = 1 + terms^T terms is the covariance of the misses.
    noise = np.broadcast_to(np.eye(len(misses)), (len(terms), len(misses), len(misses)))
    factor = np.asarray(np.linalg.qr(np.concatenate([terms, noise], axis=1), mode="r")).mT
    inverse = np.linalg.inv(factor)
    explained = np.tril(biases.mT @ (inverse @ terms.mT).mT)

    # From here, arrays are (tower, window, sign).
    pulls = inverse @ (missed[:, None] - misses @ towers.expected)
    volumes = np.log(np.abs(np.einsum("hii->hi", factor)))[..., None]
    evidence = np.cumsum(-(pulls**2) / 2 - volumes, axis=1)
    evidence += towers.log_prior[:, None] + _of_left_out_points(missed)[:, None]
    weights = np.exp(evidence - evidence.max())
    weights /= weights.sum()
    means = energies[:, None] - fits @ towers.expected - explained @ pulls
    unexplained = ((biases**2).sum(axis=1) - (explained**2).sum(axis=2)).clip(0)
    widths = np.broadcast_to(np.sqrt((errors**2 + unexplained) / honesty)[..., None], means.shape)
    far_low, low, median, high, far_high = quantiles(
        weights, means, widths, [_TAIL, 0.16, 0.5, 0.84, 1 - _TAIL]
    )
    error = max((high - low) / 2, (median - far_low) / 3, (far_high - median) / 3)
    # Student's tail, for few bins.
    error *= stdtrit(points.resampling.effective_bins - 1, ndtr(3)) / 3

    by_window, likely = weights.sum(axis=2), weights.sum(axis=(1, 2))
    correction = (by_window[:, None] @ explained @ inverse).sum(axis=(0, 1))
    # The weights follow the data too. The median answers only to the middle of the mixture.
    lever = weights * (means.clip(low, high) - np.average(means.clip(low, high), weights=weights))
    within = np.cumsum(lever[:, ::-1], axis=1)[:, ::-1]
    correction += ((within * pulls).sum(axis=2)[:, None] @ inverse).sum(axis=(0, 1))
    correction -= within.sum(axis=(0, 2)) * missed / np.maximum(missed**2, 1)
    gain = by_window.sum(axis=0) @ fits - correction @ misses

    def at_most(values: RealArray) -> float:
        """One standard deviation above their median over the towers."""
        return float(np.quantile(np.abs(values), 0.84, weights=likely, method="inverted_cdf"))

    excited, late = towers.expected[..., 0], max(int(np.sum(times < 0.8 * points.last)), 1)
    drifts = (median - energies) / np.hypot(errors / np.sqrt(honesty), error)
    tower, window, sign = np.unravel_index(weights.argmax(), weights.shape)
    return Tower(
        energy=median + (points.correlator / central - 1) @ gain / honesty,
        error=math.hypot(error, _EXTRAPOLATION * at_most(excited[:, late - 1] - excited[:, late])),
        gap=float(np.exp(likely @ np.log(towers.first_gap))),
        excess=at_most(excited[:, np.searchsorted(times, points.last // 2)]),
        last=points.last,
        points=len(points),
        drift=float(drifts[: len(points) // 2].max()),
        p=float(chdtrc(window + 1, (pulls[tower, : window + 1, sign] ** 2).sum())),
    )


def _one_state_fits(design: RealArray) -> tuple[RealArray, RealArray]:
    """For the windows of the latest 3, 4, ... points, two rows that act on the whitened data.

    One gives the first point's miss of the fit to the others, in errors. These are independent of
    each other, and of the second, which gives the window's E.
    """
    count = len(design)
    misses, fits = np.zeros((2, count - 2, count))
    for later in range(2, count):
        misses[later - 2, : later + 1] = np.append(-design[later] @ response(design[:later]), 1)
        fits[later - 2, : later + 1] = response(design[: later + 1])[1]
    return misses / np.linalg.norm(misses, axis=1, keepdims=True), fits


def _of_left_out_points(misses: RealArray) -> RealArray:
    """The evidence of the early points that each window lacks, if their errors were their misses.

    Precise data show more detail there than any tower has. A third of the points always stay.
    """
    each = -np.minimum(misses**2, 1) / 2 - np.log(np.maximum(np.abs(misses), 1)) - _COST_OF_A_POINT
    evidence = np.asarray(each.sum() - np.cumsum(each))
    evidence[: max((len(misses) + 2) // 3 - 3, 0)] = -np.inf
    return evidence
