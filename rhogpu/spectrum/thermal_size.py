"""How large a thermal term is: a linear fit beside whatever states the correlator may hold.

A pair of free mesons gives its operator the state exp(-(heavier + lighter) t) and the term
exp(-heavier t - lighter (period - t)), with one amplitude and with their mirror images.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from rhogpu.arrays import RealArray
from rhogpu.spectrum.correlator import Correlator, positions
from rhogpu.statistics.covariance import as_markov_chain
from rhogpu.statistics.resampling import Resampling

# The earliest times say nothing of the term, and may hold contact terms or oscillating states.
_SKIPPED = 1 / 7
# The states beside the term, in e-folds over the times. They start this far below the lowest rough
# energy, which excited states raise, and lie closer to each other than any data resolve.
_BELOW, _FIRST_STEP, _GROWTH = 0.5, 0.25, 1.25
# The highest of them falls by this many e-folds more before the first time.
_GONE = 4.0
#: The least relative noise that data are taken to have.
ROUNDING = 1e-10


class Pair(NamedTuple):
    """The energies of two free mesons, and the operators that create them."""

    lighter: float
    heavier: float
    operators: tuple[str, ...]

    @property
    def energy(self) -> float:
        return self.heavier + self.lighter

    @property
    def exponent(self) -> float:
        return self.heavier - self.lighter


class SizeFit(NamedTuple):
    """The size of exp(-exponent t) in an entry C is weights . C + (1 - seen) expected."""

    #: (t,)
    weights: RealArray
    #: The share of the expected size that the weights find in two free mesons.
    seen: float
    #: The error that the priors leave, over that from the noise.
    doubt: float


@dataclass(frozen=True)
class PairCorrelator:
    """What one operator's own correlator says of the states and terms in it."""

    period: int
    #: Those that are fitted.
    times: RealArray
    #: Two errors above the mean.
    ceiling: RealArray
    #: (t, t), which gives independent unit errors
    whiten: RealArray

    @classmethod
    def of(cls, correlator: Correlator, pair: Pair, resampling: Resampling) -> "PairCorrelator":
        """That of the operator which would show the term best."""
        rows = positions(pair.operators, correlator.operators)
        return max(
            (cls._of_row(correlator, row, resampling) for row in rows),
            key=lambda own: own.significance(pair),
        )

    @classmethod
    def _of_row(cls, correlator: Correlator, row: int, resampling: Resampling) -> "PairCorrelator":
        assert correlator.decay.period is not None
        fitted = correlator.times >= max(round(_SKIPPED * correlator.times[-1]), 1)
        values = correlator.matrices[:, fitted, row, row].real
        ceiling = np.abs(values[0]) + 2 * resampling.error(values)
        covariance = resampling.covariance(values / ceiling) + ROUNDING**2 * np.eye(len(ceiling))
        # With the whole covariance, the fit would follow the samples' noise and understate it.
        root = np.linalg.cholesky(as_markov_chain(covariance))
        whiten = solve_triangular(root, np.diag(1 / ceiling), lower=True)
        return cls(correlator.decay.period, correlator.times[fitted], ceiling, whiten)

    def expected(self, pair: Pair) -> RealArray:
        """Weights (t,) that give the free mesons' term, from the time that bounds it best."""
        free = self._free_mesons(pair)
        return np.where(np.arange(len(free)) == np.argmin(self.ceiling / free), 1 / free, 0)

    def significance(self, pair: Pair) -> float:
        """By how many errors all times together would show the free mesons' term."""
        return float(np.linalg.norm(self.whiten @ self._free_term(pair, 1)))

    def fit(self, pair: Pair, others: Sequence[Pair], lowest: float, sign: int) -> SizeFit:
        """Beside the terms of `others`, and any spectrum from the energy `lowest` up.

        Each term has a Gaussian prior as wide as its free size. No state adds anything negative,
        so the correlator bounds each, and its prior is as wide as that bound.
        """
        last = self.times[-1]
        count = math.log(_GONE * last / self.times[0] / _FIRST_STEP, _GROWTH)
        steps = np.append(0, _FIRST_STEP * _GROWTH ** np.arange(count + 1))
        energies = np.maximum(lowest + (steps - _BELOW) / last, 0)
        bounds = 1 / (self._shape(energies) / self.ceiling[:, None]).max(axis=0)
        terms = [self._free_term(one, sign) for one in (pair, *others)]
        design = self.whiten @ np.column_stack([*terms, bounds * self._shape(energies, sign)])
        gain = np.linalg.pinv(np.vstack([design, np.eye(design.shape[1])]))[0]
        of_data, of_priors = np.split(gain, [len(design)])
        weights = self.expected(pair) @ self.ceiling * of_data @ self.whiten
        doubt = np.linalg.norm(of_priors) / (np.linalg.norm(of_data) or math.inf)
        return SizeFit(weights, float(weights @ self._free_mesons(pair)), float(doubt))

    def _free_mesons(self, pair: Pair) -> RealArray:
        """Their correlator, with a term of unit size."""
        state = self._shape(pair.energy) * math.exp(pair.lighter * self.period)
        return state + self._shape(pair.exponent)

    def _free_term(self, pair: Pair, sign: int) -> RealArray:
        return np.asarray(self.expected(pair) @ self.ceiling * self._shape(pair.exponent, sign))

    def _shape(self, energies: ArrayLike, sign: int = 1) -> RealArray:
        return mirrored(energies, self.times, self.period, sign)


def mirrored(energies: ArrayLike, times: RealArray, period: int, sign: int) -> RealArray:
    """(t, ...). Between operators of opposite time reflection, the mirror image has the sign -1."""
    forward, backward = (np.exp(-np.multiply.outer(t, energies)) for t in (times, period - times))
    return np.asarray(forward + sign * backward)
