"""The fit of g and m_rho.

It compares the measured energies and m_pi with those that the amplitude predicts, under their full
covariance. A line through (s, p^3 cot(delta)/sqrt(s)) would ignore that both come from one energy.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.errors import ConvergenceError, RhoError
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.kinematics import Dispersion, Frame, Kinematics
from rhogpu.scattering.levels import Levels
from rhogpu.scattering.matching import Matcher, exclusions
from rhogpu.scattering.phase_shift import phase_shifts
from rhogpu.scattering.spectrum import DIFFERENCE, level_counter, solve_levels
from rhogpu.statistics.least_squares import Minimum, minimise, response

_G_BOUNDS = (0.1, 50.0)
_MOST_MATCHINGS = 4


@dataclass(frozen=True)
class Resonance:
    """Rows of `parameters` (1 + samples, 3) are g, m_rho and the fitted m_pi."""

    parameters: RealArray
    systematic_shifts: RealArray
    """(source, 3): how far each systematic error of the input moves the parameters."""
    errors: tuple[float, float]
    """Of g and m_rho, statistical and systematic together."""
    chi2: float
    dof: int
    fitted: NDArray[np.int64]
    """Indices of the levels in the fit."""
    numbers: NDArray[np.int64]
    """For each of those, its place in its frame's predicted spectrum, from 0."""
    predicted: RealArray
    shrinkage: float
    linearised: bool
    """Some sample had no fit of its own, so all were propagated linearly."""

    @property
    def g(self) -> RealArray:
        return self.parameters[:, 0]

    @property
    def mass(self) -> RealArray:
        return self.parameters[:, 1]

    @property
    def systematics(self) -> tuple[float, float]:
        g, mass, _ = np.linalg.norm(self.systematic_shifts, axis=0)
        return float(g), float(mass)


def fit_resonance(
    levels: Levels, dispersion: Dispersion = "continuum", barrier: bool = False
) -> Resonance:
    """Fits the elastic levels, on every sample. Raises RhoError, with the reason, for no fit."""
    box = Kinematics(levels.extent, dispersion)
    if any(frame.wave != 1 for frame in levels.frames):
        raise RhoError("the resonance fit takes p-wave levels only")
    fitted = np.flatnonzero([reason is None for reason in exclusions(levels, box)])
    if len(fitted) < 2:
        raise RhoError(f"g and m_rho need 2 usable levels below 4 m_pi, not {len(fitted)}")
    extra = levels.extra_errors
    m_pi_varies = np.ptp(levels.m_pi) > 0
    columns = np.append(fitted, -1) if m_pi_varies else fitted
    data = levels.data[:, columns]
    covariance, shrinkage = levels.covariance(data)
    covariance = covariance + np.diag(extra[columns] ** 2)
    problem = _Problem(
        [levels.frames[index] for index in fitted.tolist()], _whitener(covariance), box, barrier
    )
    errors = np.sqrt(np.diag(covariance))[: len(fitted)]
    best = _fit_ensemble(problem, data[0], errors, levels.m_pi[0])

    follows = response(problem.whitener @ best.jacobian) @ problem.whitener
    linear = best.parameters + (data - data[0]) @ follows.T
    _check_determined(best.parameters, np.sqrt(np.diag(follows @ covariance @ follows.T)))
    refitted = _fit_samples(problem, best, data, linear)
    parameters = linear if refitted is None else refitted
    shifts = (follows * extra[columns]).T
    total = np.hypot(levels.error(parameters), np.linalg.norm(shifts, axis=0))
    _check_determined(parameters[0], total)
    return Resonance(
        parameters=parameters,
        systematic_shifts=shifts,
        errors=(float(total[0]), float(total[1])),
        chi2=float(np.sum((problem.whitener @ (best.values - data[0])) ** 2)),
        dof=len(fitted) - 2,
        fitted=fitted,
        numbers=best.numbers,
        predicted=best.values[: len(fitted)],
        shrinkage=shrinkage,
        linearised=refitted is None,
    )


@dataclass(frozen=True)
class _Prediction:
    """The model of the data (the energies, then m_pi if it has an error) at some parameters."""

    parameters: RealArray
    numbers: NDArray[np.int64]
    values: RealArray
    jacobian: RealArray


@dataclass(frozen=True)
class _Problem:
    frames: Sequence[Frame]
    whitener: RealArray
    box: Kinematics
    barrier: bool

    def amplitude(self, parameters: RealArray) -> Amplitude:
        g, mass, m_pi = np.moveaxis(parameters[..., None], -2, 0)
        return Amplitude(g, mass, m_pi, self.box, self.barrier)

    def predict(
        self, parameters: RealArray, numbers: NDArray[np.int64], start: RealArray
    ) -> _Prediction:
        amplitude, count = self.amplitude(parameters), len(self.frames)
        energies, shifts, slope = solve_levels(self.frames, numbers, start[..., :count], amplitude)
        counter = level_counter(shifts, amplitude)
        jacobian = np.zeros((*energies.shape[:-1], count + 1, 3))
        for index in range(2 + (len(self.whitener) > count)):
            moved = parameters + DIFFERENCE * np.eye(3)[index]
            if index == 2:
                same, box = shifts.gamma * shifts.cm_energy, self.box
                shifts = phase_shifts(self.frames, same, moved[..., 2], box.extent, box.dispersion)
            change = level_counter(shifts, self.amplitude(moved)) - counter
            jacobian[..., :count, index] = -change / (DIFFERENCE * slope)
        jacobian[..., count, 2] = 1
        values = np.concatenate([energies, parameters[..., 2:]], axis=-1)
        size = len(self.whitener)
        return _Prediction(parameters, numbers, values[..., :size], jacobian[..., :size, :])


def _whitener(covariance: RealArray) -> RealArray:
    """W with W^T W the inverse of the covariance."""
    errors = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(errors, errors))
    if values[0] < 1e-12:
        raise RhoError("the levels' covariance is singular: is one of them there twice?")
    return np.asarray((vectors / np.sqrt(values)).T / errors)


def _fit_ensemble(
    problem: _Problem, data: RealArray, errors: RealArray, m_pi: float
) -> _Prediction:
    """Fits, and matches the levels anew, until the matching stands."""
    matcher = Matcher(problem.frames, data[: len(errors)], errors, m_pi, problem.box)
    amplitude = matcher.scan(problem.barrier)
    fits: dict[bytes, tuple[float, _Prediction]] = {}
    for _ in range(_MOST_MATCHINGS):
        numbers, start = matcher.match(amplitude)
        if numbers.tobytes() in fits:
            break
        first = problem.predict(np.array([amplitude.g, amplitude.mass, m_pi]), numbers, start)
        found, near = _minimise(problem, first, data[None], first.parameters[None], 1e-11)
        if not found.converged[0]:
            raise ConvergenceError(
                "the fit did not converge: the levels do not look like one resonance"
            )
        fit = problem.predict(found.parameters[0], numbers, near[0])
        fits[numbers.tobytes()] = found.chi2[0], fit
        amplitude = replace(amplitude, g=fit.parameters[0], mass=fit.parameters[1])
    return min(fits.values(), key=lambda pair: pair[0])[1]


def _minimise(
    problem: _Problem, near: _Prediction, data: RealArray, start: RealArray, tolerance: float
) -> tuple[Minimum, RealArray]:
    """Fits each row of `data`. Also gives roughly the values that the minima predict."""
    at, values, jacobian = (
        np.repeat(part[None], len(data), axis=0)
        for part in (near.parameters, near.values, near.jacobian)
    )
    reach = problem.box.momentum_unit / 16

    def extrapolated(parameters: RealArray, which: NDArray[np.intp]) -> RealArray:
        change = (jacobian[which] @ (parameters - at[which])[..., None])[..., 0]
        return np.asarray(values[which] + change.clip(-reach, reach))

    def model(parameters: RealArray, which: NDArray[np.intp]) -> tuple[RealArray, RealArray]:
        new = problem.predict(parameters, near.numbers, extrapolated(parameters, which))
        sound = np.isfinite(new.values + new.jacobian.sum(axis=2)).all(axis=1)
        kept = which[sound]
        at[kept], values[kept] = parameters[sound], new.values[sound]
        jacobian[kept] = new.jacobian[sound]
        return (data[which] - new.values) @ problem.whitener.T, problem.whitener @ new.jacobian

    size = near.parameters
    lower, upper = [_G_BOUNDS[0], *size[1:] / 100], [_G_BOUNDS[1], np.inf, np.inf]
    found = minimise(model, start, lower, upper, size * [1, 0.2, 0.1], tolerance)
    return found, extrapolated(found.parameters, np.arange(len(data)))


def _check_determined(parameters: RealArray, errors: RealArray) -> None:
    g, mass, _ = parameters
    if not 1.01 * _G_BOUNDS[0] < g < 0.99 * _G_BOUNDS[1]:
        raise RhoError(f"g ran to a bound of its range, {_G_BOUNDS[0]:g} to {_G_BOUNDS[1]:g}")
    if not errors[0] < g:
        raise RhoError("the levels do not determine g: its error is larger than its value")
    if not errors[1] < mass / 2:
        raise RhoError("the levels do not determine m_rho: its error is over half its value")


def _fit_samples(
    problem: _Problem, best: _Prediction, data: RealArray, parameters: RealArray
) -> RealArray | None:
    """All rows at once, with the ensemble's matching. None if any row fails."""
    scatter = (parameters - parameters[0]) @ (problem.whitener @ best.jacobian).T
    chi2 = np.sum((problem.whitener @ (best.values - data[0])) ** 2)
    # Converged once the steps are a thousandth of the samples' own scatter.
    tolerance = 1e-6 * (scatter**2).sum(axis=1).max() / (1 + chi2)
    found, _ = _minimise(problem, best, data, parameters, tolerance)
    inside = (_G_BOUNDS[0] < found.parameters[:, 0]) & (found.parameters[:, 0] < _G_BOUNDS[1])
    return found.parameters if np.all(found.converged & inside) else None
