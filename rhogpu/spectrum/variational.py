"""Chooses the operators, t0 and usable times of a GEVP, and solves it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.errors import RhoError
from rhogpu.spectrum.correlator import Correlator
from rhogpu.spectrum.gevp import States, solve_states
from rhogpu.spectrum.noise import end_of_signal
from rhogpu.spectrum.points import Window
from rhogpu.spectrum.pruning import Basis, prune, variances
from rhogpu.spectrum.tower import FEWEST_POINTS
from rhogpu.statistics.resampling import Resampling

_NEGLIGIBLE_BACKWARD = 1e-3
# t0 as a share of the signal's length. Later, the eigenvalues are purer but fewer.
_REFERENCE_TIMES = (1 / 7, 1 / 11, 1 / 16)
# One operator has no eigenvector to wait for, and skips only the steepest fall.
_FIRST_OF_ONE = 1 / 24


@dataclass(frozen=True)
class Variational:
    correlator: Correlator
    t0: int
    basis: Basis
    states: States
    #: What was left out, and why.
    cuts: tuple[str, ...]

    @property
    def rank(self) -> int:
        return self.basis.rank

    def eigenvectors(self, operators: Sequence[str]) -> ComplexArray:
        """(operator, state) on the full ensemble, with zeros for operators that are not used."""
        places = np.equal.outer(operators, self.correlator.operators)
        return np.asarray(places @ self.basis.vectors @ self.states.paths[-1])

    def overlaps(self, state: int) -> RealArray:
        """|(C(t0) v)_i|^2 / C_ii(t0), resampled. NaN for an operator without a positive C(t0)."""
        metric = self.correlator.matrices[:, self.states.t0]
        vector = self.basis.vectors @ self.states.vectors[:, :, state, None]
        norms = np.einsum("sii->si", metric).real
        return np.asarray(np.abs(metric @ vector)[..., 0] ** 2 / np.where(norms > 0, norms, np.nan))

    def stands_out(self, state: int, resampling: Resampling) -> bool:
        """The largest eigenvalue of pure noise is twice the noise in one of its rows."""
        vectors = self.basis.vectors @ self.states.paths[self.states.pivot, :, state:]
        row = vectors[:, 0].conj() @ self.correlator.matrices[:, self.states.pivot] @ vectors
        return bool(row[0, 0].real > 3 * np.sqrt(variances(row, resampling).sum()))

    def history(self) -> RealArray:
        """The ground state's correlator at one early time, on each configuration."""
        vector = self.basis.vectors @ self.states.vectors[0, :, 0]
        return np.asarray((vector.conj() @ self.correlator.history @ vector).real)


def diagonalise(
    correlator: Correlator,
    resampling: Resampling,
    operators: Sequence[str] | None,
    t0: int | None,
    window: Window | None,
    wanted: int,
) -> Variational:
    """`wanted` is the number of levels that will be fitted."""
    if operators:
        correlator = correlator.subset(operators)
    if len(correlator.times) < 3:
        raise RhoError(f"a fit needs 3 usable times, and there are {len(correlator.times)}")
    signal = _end_of_signal(correlator, resampling)
    cuts: tuple[str, ...] = ()
    if not (operators and window):
        needed = window[1] if window else signal
        correlator, cuts = _one_time_dependence(correlator, needed, wanted == 1 or bool(window))
    first, last = int(correlator.times[0]), int(correlator.times[-1])
    signal = min(signal, last)
    if t0 is None:
        shares = _REFERENCE_TIMES if len(correlator.operators) > 1 else (_FIRST_OF_ONE,)
        latest = window[0] if window else last
        trials = [max(min(round(share * signal), latest), first, 1) for share in shares]
    else:
        trials = [t0]
    if not first <= trials[0] < last:
        raise RhoError(
            f"t0 = {trials[0]} must be from {first} to {last - 1}, within the usable times"
        )
    correlator = correlator.until(max(signal + 3, 2 * trials[0] + 3, window[1] if window else 0))
    bases: dict[int, Basis] = {}
    for trial in dict.fromkeys(trials):
        metric, later = (correlator.matrices[:, t - first] for t in (trial, _pivot(trial, signal)))
        bases[trial] = prune(metric, later, correlator.operators, trial, resampling)
        if bases[trial].rank >= min(wanted, len(correlator.operators)):
            break
    t0, basis = max(bases.items(), key=lambda pair: pair[1].rank)
    whitened = basis.vectors.conj().T @ correlator.matrices @ basis.vectors
    backward = bool(operators and window) and len(set(correlator.even)) > 1
    pivot = _pivot(t0, signal)
    states = solve_states(whitened, t0 - first, pivot - first, resampling, early_order=backward)
    return Variational(correlator, t0, basis, states, cuts + basis.cuts)


def _pivot(t0: int, signal: int) -> int:
    """The time at which the states must stand out of the noise."""
    return t0 + max(1, min(round(2 * t0 / 3), (signal - t0) // 3))


def _end_of_signal(correlator: Correlator, resampling: Resampling) -> int:
    """The last time up to which some operator's own correlator stays above its noise."""
    diagonals = np.einsum("stii->ist", correlator.matrices).real
    return max(end_of_signal(values, correlator.times, 2, resampling) for values in diagonals)


def _one_time_dependence(
    correlator: Correlator, needed: int, keep_times: bool
) -> tuple[Correlator, tuple[str, ...]]:
    """Between operators of opposite time reflection a state goes as sinh, and not cosh.

    Its backward part is then a second state to the GEVP, which crosses the true ones. So either
    the times where that matters go, or the operators of one reflection.
    """
    period, even = correlator.decay.period, np.array(correlator.even)
    if period is None or len(set(correlator.even)) == 1:
        return correlator, ()
    first = int(correlator.times[0])
    late = max(min(needed, period // 3, int(correlator.times[-1])) - first, 2)
    early = late // 2
    diagonal = np.einsum("tii->ti", correlator.matrices[0]).real
    with np.errstate(divide="ignore", invalid="ignore"):
        energies = np.log(diagonal[early] / diagonal[late]) / (late - early)
    energy = max(float(np.median(energies[energies > 0])), 1e-3) if any(energies > 0) else 1e-3
    safe = int((period + np.log(_NEGLIGIBLE_BACKWARD) / energy) / 2)
    if safe >= max(needed, first + 2):
        return correlator.until(safe), ()
    if safe >= max(correlator.shortest_cut * needed, first + FEWEST_POINTS) and not keep_times:
        return correlator.until(safe), (f"times after {safe}, where backward propagation matters",)
    kept = even == (even[0] if 2 * even.sum() == len(even) else 2 * even.sum() > len(even))
    names = np.array(correlator.operators)
    cut = f"{', '.join(names[~kept])}: reflected in time unlike the other operators"
    return correlator.subset(names[kept].tolist()), (cut,)
