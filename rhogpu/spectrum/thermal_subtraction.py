"""A correlator matrix less its thermal terms, each with its own exponent and fitted size.

A difference of times would cancel one term only, and most of the signal with it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import ComplexArray
from rhogpu.errors import RhoError
from rhogpu.spectrum.correlator import Correlator, positions
from rhogpu.spectrum.pruning import variances
from rhogpu.spectrum.thermal_size import ROUNDING, Pair, PairCorrelator, mirrored
from rhogpu.spectrum.tower import FEWEST_POINTS
from rhogpu.spectrum.variational import diagonalise
from rhogpu.statistics.covariance import FEWEST_BINS
from rhogpu.statistics.resampling import Resampling

# A term that all times together show by this many errors moves no energy by more.
_INVISIBLE = 0.1
# A term this many e-folds below the correlator's start has a square that no float holds.
_BEYOND_FLOATS = 350


def subtract_terms(
    correlator: Correlator, pairs: Sequence[Pair], resampling: Resampling
) -> Correlator:
    """The largest goes first. The samples carry the whole uncertainty of what is taken off."""
    if resampling.effective_bins < FEWEST_BINS or len(correlator.times) < FEWEST_POINTS:
        return correlator  # no level is fitted either
    assert correlator.decay.period is not None
    visible = [
        pair
        for pair in sorted(pairs)
        if pair.lighter * correlator.decay.period < _BEYOND_FLOATS
        and PairCorrelator.of(correlator, pair, resampling).significance(pair) > _INVISIBLE
    ]
    if not visible:
        return correlator
    lowest = min(_lowest_energy(correlator, resampling), *(pair.energy for pair in pairs))
    for place, pair in enumerate(visible):
        others = [p for p in visible[place + 1 :] if set(p.operators) & set(pair.operators)]
        term = _term(correlator, pair, others, lowest, resampling)
        correlator = replace(correlator, matrices=correlator.matrices - term)
    terms = ", ".join(f"exp(-{pair.exponent:.4f} t)" for pair in visible)
    note = f"thermal terms were fitted and subtracted: {terms}"
    return replace(correlator, notes=(*correlator.notes, note), thermal=visible[0].exponent)


def _lowest_energy(correlator: Correlator, resampling: Resampling) -> float:
    """From early times, where the terms are still small."""
    try:
        gevp = diagonalise(correlator, resampling, None, None, None, 1)
    except RhoError:  # the levels will give that reason
        return math.inf
    return float(gevp.states.energies().min())


def _term(
    correlator: Correlator,
    pair: Pair,
    others: Sequence[Pair],
    lowest: float,
    resampling: Resampling,
) -> ComplexArray:
    """(1 + samples, t, i, j), from the columns of the pair's operators.

    Entries of one time reflection share their weights, so what cancels between similar operators
    still does. Free mesons give no term to the other operators.
    """
    own = PairCorrelator.of(correlator, pair, resampling)
    mine, even = positions(pair.operators, correlator.operators), np.array(correlator.even)
    signs = np.where(even[:, None] == even, 1, -1)
    columns = correlator.matrices[..., mine][:, np.isin(correlator.times, own.times)]
    expected = np.zeros_like(columns[:, 0])
    expected[:, mine] = np.einsum("t,stij->sij", own.expected(pair), columns[:, :, mine])
    sizes, shapes = np.zeros_like(expected), np.zeros(correlator.matrices.shape[1:])
    for sign in np.unique(signs).tolist():
        fit = own.fit(pair, others, lowest, sign)
        measured = np.einsum("t,stij->sij", fit.weights, columns)
        size = measured + (1 - fit.seen) * expected + fit.doubt * _unrelated_noise(measured)
        sizes += size * (signs[:, mine] == sign)
        shape = mirrored(pair.exponent, correlator.times, own.period, sign)
        shapes += np.multiply.outer(shape, signs == sign)
    return np.asarray(_completed(sizes, mine, resampling)[:, None] * shapes)


def _unrelated_noise(values: ComplexArray) -> ComplexArray:
    """For each sample, the noise of a distant one, and none for the full ensemble.

    It gives the samples the error of the fit's priors. Without it, the combination of times that
    measured the term would have no noise left, and a correlated fit would trust it blindly.
    """
    noise = np.roll(values[1:] - values[1:].mean(axis=0), len(values) // 2, axis=0)
    return np.concatenate([np.zeros_like(values[:1]), noise])


def _completed(
    columns: ComplexArray, mine: NDArray[np.intp], resampling: Resampling
) -> ComplexArray:
    """The whole matrix of sizes A, from its columns `mine`: A_ij = A_im (A_mm)^-1 A_mj.

    That holds as A = Z Z^+, with no more columns in Z than the pair has operators. What it adds
    is small, but a GEVP would find it as a state. The samples follow to first order.
    """
    block = (columns[:, mine] + columns[:, mine].conj().mT) / 2
    errors = np.sqrt(variances(block, resampling).diagonal())
    noise = np.diag(1 / np.hypot(errors, ROUNDING * np.abs(block[0].diagonal())))
    values, vectors = np.linalg.eigh(noise @ block[0] @ noise)
    # Directions within their errors of zero are damped, not inverted.
    inverse = noise @ (vectors * values / (values**2 + 1)) @ vectors.conj().T @ noise
    shares = columns[0] @ inverse
    shares[mine] = np.eye(len(mine))
    half = columns @ shares.conj().T
    return np.asarray(half + half.conj().mT - shares @ block @ shares.conj().T)
