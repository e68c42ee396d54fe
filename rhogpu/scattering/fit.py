"""The fit of an amplitude, in one partial wave or two, to the levels of one or several boxes.

It compares the measured energies, masses and xi with the model's, under their full covariance. A
line through (s, p^3 cot(delta)/sqrt(s)) would ignore that both come from one energy.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from rhogpu.arrays import RealArray
from rhogpu.errors import ConvergenceError, RhoError
from rhogpu.scattering.amplitude import Amplitude, Form
from rhogpu.scattering.exclusion import exclusions
from rhogpu.scattering.kinematics import Dispersion
from rhogpu.scattering.levels import M_PI, NUDGE, Levels
from rhogpu.scattering.matching import Matcher
from rhogpu.scattering.phase_shift import shifts_in
from rhogpu.scattering.prediction import Prediction, Problem, levels_in_wave
from rhogpu.statistics.least_squares import response

POOR_FIT = 0.01
_MOST_MATCHINGS = 4
# A quickly varying phase can absorb any one stray level, so it must gain five errors' worth.
_DECISIVE = 25.0
# In chi^2: a fit that ends a tenth of an error from where its slope points has met an obstacle.
_STALLED = 0.01


@dataclass(frozen=True)
class AmplitudeFit:
    problem: Problem
    levels: Levels
    #: (1 + samples, parameter): the form's, then the fitted masses and xi.
    parameters: RealArray
    #: (source, parameter): how far each systematic error of the input moves them.
    systematic_shifts: RealArray
    chi2: float
    dof: int
    #: Indices of the levels in the fit.
    fitted: NDArray[np.int64]
    #: For each of those, its place in its frame's predicted spectrum, from 0.
    numbers: NDArray[np.int64]
    predicted: RealArray
    shrinkage: float
    #: The samples were propagated linearly, as they are if one has no fit of its own.
    linearised: bool

    @property
    def form(self) -> Form:
        return self.problem.form

    @property
    def dispersion(self) -> Dispersion:
        return self.problem.box.dispersion

    @property
    def p_value(self) -> float | None:
        return float(chdtrc(self.dof, self.chi2)) if self.dof else None

    @property
    def deviations(self) -> RealArray:
        """d (sample or source, parameter), with d^T d the parameters' whole covariance."""
        return np.vstack([self.levels.deviations(self.parameters), self.systematic_shifts])

    @property
    def errors(self) -> RealArray:
        """Of the form's parameters, statistical and systematic together."""
        return np.asarray(np.linalg.norm(self.deviations, axis=0)[: len(self.form.parameters)])

    @property
    def amplitude(self) -> Amplitude:
        """(row, 1): on the ensemble, its samples, and a nudge for each systematic error."""
        centre = self.parameters[0]
        samples = centre + self._stride * (self.parameters - centre)
        rows = np.vstack([samples, centre + NUDGE * self.systematic_shifts])
        return Amplitude.fitted(self.form, rows, self.problem.box)

    def error(self, values: RealArray) -> RealArray:
        """Of any function (row, ...) of `amplitude`."""
        return self.levels.total_error(values, self._stride)

    def chi2_at(self, rows: RealArray) -> RealArray:
        """Of other parameters (row, parameter) with this matching. NaN where a level is lost."""
        problem, start = self.problem, np.tile(self.predicted, (len(rows), 1))
        values = problem.predict(rows, self.numbers, start).values
        data = self.levels.data[0, [*self.fitted, *problem.shared]]
        residual = (data - values) @ problem.whitener.T
        return np.asarray(np.sum(residual**2, axis=1))

    @property
    def _stride(self) -> float:
        """Samples that were not fitted give only a direction, which is followed a short way."""
        return NUDGE if self.linearised else 1.0


def fit_amplitude(
    levels: Levels,
    form: Form,
    dispersion: Dispersion = "continuum",
    near: RealArray | None = None,
) -> AmplitudeFit:
    """Fits the usable levels, on every sample. Raises RhoError, with the reason, for no fit.

    A small variation of another fit gives the form's parameters that it lies `near`. It then needs
    no scan for a start, and its samples are propagated linearly.
    """
    family, own = form.family, len(form.family.parameters)
    fitted = _usable(levels, form, dispersion)
    data, shifts = levels.data, levels.systematic_shifts
    shared = tuple(i for i in levels.shared if np.ptp(data[:, i]) > 0 or shifts[:, i].any())
    columns = [*fitted, *shared]
    data, shifts = data[:, columns], shifts[:, columns]
    shifts = shifts[shifts.any(axis=1)]
    covariance, shrinkage = levels.covariance(data)
    covariance = covariance + shifts.T @ shifts
    frames = [levels.frames[index] for index in fitted.tolist()]
    problem = Problem(form, frames, levels.box(dispersion, fitted), _whitener(covariance), shared)
    dof = len(fitted) - len(problem.free)
    errors = np.sqrt(np.diag(covariance))[: len(fitted)]
    given = levels.data[0, list(levels.shared)]
    chi2, best = _fit_ensemble(problem, data[0], errors, given, near)

    follows = response(problem.whitener @ best.jacobian) @ problem.whitener
    linear_errors = np.sqrt(np.diag(follows @ covariance @ follows.T))
    family.check(best.parameters[:own], linear_errors, levels.names)
    if not problem.distance(best, data[0]) < _STALLED:
        raise _no_convergence(form)
    if not dof and chi2 > POOR_FIT:
        raise RhoError(f"no amplitude of this form passes through the {len(fitted)} levels")
    linear = best.parameters + (data - data[0]) @ follows.T
    refitted = _fit_samples(problem, best, chi2, data, linear) if near is None else None
    fit = AmplitudeFit(
        problem=problem,
        levels=levels,
        parameters=linear if refitted is None else refitted,
        systematic_shifts=shifts @ follows.T,
        chi2=chi2,
        dof=dof,
        fitted=fitted,
        numbers=best.numbers,
        predicted=best.values[: len(fitted)],
        shrinkage=shrinkage,
        linearised=refitted is None,
    )
    family.check(best.parameters[:own], fit.errors, levels.names)
    return fit


def _usable(levels: Levels, form: Form, dispersion: Dispersion) -> NDArray[np.int64]:
    """The levels to fit, if there are enough for each of the form's waves that they hold."""
    family = form.family
    if any(frame.wave not in form.waves for frame in levels.frames):
        raise RhoError(f"the {form.name} takes {'sp'[family.wave]}-wave levels only")
    fitted = np.flatnonzero([why is None for why in exclusions(levels, dispersion, form.waves)])
    frames = [levels.frames[index] for index in fitted.tolist()]
    needs = f"{family.needs.format(mass=levels.names.mass)} below {levels.cut_name}"
    if (count := levels_in_wave(frames, form)) < family.fewest_levels:
        which = f" in the {'sp'[family.wave]} wave" * (count < len(frames))
        raise RhoError(f"{needs}{which}, not {count}")
    if form.beside and levels_in_wave(frames, form.beside) and len(frames) <= family.fewest_levels:
        raise RhoError(f"{needs}, and the wave l = {form.beside.family.wave} needs one more")
    return fitted


def _no_convergence(form: Form) -> ConvergenceError:
    return ConvergenceError(f"the fit did not converge: the levels do not follow the {form.name}")


def _whitener(covariance: RealArray) -> RealArray:
    """W with W^T W the inverse of the covariance."""
    errors = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(errors, errors))
    if values[0] < 1e-12:
        raise RhoError("the levels' covariance is singular: is one of them there twice?")
    return np.asarray((vectors / np.sqrt(values)).T / errors)


def _fit_ensemble(
    problem: Problem, data: RealArray, errors: RealArray, shared: RealArray, start: RealArray | None
) -> tuple[float, Prediction]:
    """`shared` has the given masses and xi."""
    energies, m_pi, dof = data[: len(errors)], shared[M_PI], len(errors) - len(problem.free)
    matcher = Matcher(problem.form, problem.frames, energies, errors, m_pi, problem.box)
    fits, faults = [], []
    for values in _starts(problem, matcher, energies, m_pi) if start is None else [start]:
        try:
            fits.append(_settle(problem, matcher, data, np.append(values, shared)))
        except RhoError as fault:
            faults.append(fault)
        else:
            if chdtrc(dof, fits[-1][0]) > POOR_FIT if dof else fits[-1][0] < POOR_FIT:
                break
    if not fits:
        raise faults[0]
    return fits[-1] if fits[-1][0] < fits[0][0] - _DECISIVE else fits[0]


def _starts(
    problem: Problem, matcher: Matcher, energies: RealArray, m_pi: float
) -> Iterator[RealArray]:
    """The best of each grid of trials. Two waves are scanned in turn, the second from no phase."""
    form, box = problem.form, problem.box
    shifts = shifts_in(box, problem.frames, energies, m_pi, form.waves)
    grids = [part.family.trials(shifts, m_pi, box) for part in form.parts]
    own = len(form.family.parameters)

    def scanned(values: RealArray, part: slice, trials: RealArray) -> RealArray:
        rows = np.repeat(values[:, None], trials.shape[1], axis=1)
        rows[part] = trials
        return matcher.scan(rows)

    every = slice(None if len(problem.free) == len(form.parameters) else 1)
    for trials in grids[0][every]:
        values = scanned(np.zeros(len(form.parameters)), slice(own), trials)
        if len(problem.free) <= own:
            yield values
            continue
        for others in grids[1][every]:
            yield scanned(scanned(values, slice(own, None), others), slice(own), trials)


def _settle(
    problem: Problem, matcher: Matcher, data: RealArray, parameters: RealArray
) -> tuple[float, Prediction]:
    """Fits, and matches the levels anew, until the matching stands."""
    fits: dict[bytes, tuple[float, Prediction, bool]] = {}
    own = len(problem.form.parameters)
    for _ in range(_MOST_MATCHINGS):
        numbers, start = matcher.match(parameters[:own])
        if numbers.tobytes() in fits:
            break
        first = problem.predict(parameters, numbers, start)
        found, end = problem.minimise(first, data[None], parameters[None], 1e-11)
        best = Prediction(end.parameters[0], numbers, end.values[0], end.jacobian[0])
        # The family says what a parameter at its bound means.
        ended = bool(found.converged[0]) or problem.at_bound(found.parameters)
        fits[numbers.tobytes()] = float(found.chi2[0]), best, ended
        parameters = np.append(best.parameters[:own], parameters[own:])
    chi2, best, ended = min(fits.values(), key=lambda fit: fit[0])
    if not ended:
        raise _no_convergence(problem.form)
    return chi2, best


def _fit_samples(
    problem: Problem, best: Prediction, chi2: float, data: RealArray, start: RealArray
) -> RealArray | None:
    """All rows at once, with the ensemble's matching. None if any row fails."""
    moves = (start - start[0]) @ (problem.whitener @ best.jacobian).T
    scatter = max((moves**2).sum(axis=1).max(), NUDGE**2)
    # Converged once the steps are a thousandth of the samples' own scatter.
    found, end = problem.minimise(best, data, start, 1e-6 * scatter / (1 + chi2))
    sound = found.converged & (problem.distance(end, data) < _STALLED * scatter)
    return found.parameters if sound.all() and not problem.at_bound(found.parameters) else None
