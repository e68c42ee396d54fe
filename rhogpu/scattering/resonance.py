"""The fit of g and m_rho.

It compares the measured energies and m_pi with those that the amplitude predicts, under their full
covariance. A line through (s, p^3 cot(delta)/sqrt(s)) would ignore that both come from one energy.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from rhogpu.arrays import RealArray
from rhogpu.errors import ConvergenceError, RhoError
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.kinematics import Dispersion, Frame, Kinematics
from rhogpu.scattering.levels import Levels
from rhogpu.scattering.matching import Matcher, exclusions
from rhogpu.scattering.phase_shift import phase_shifts
from rhogpu.scattering.spectrum import DIFFERENCE, level_counter, solve_levels

_G_BOUNDS = (0.1, 50.0)
_MOST_MATCHINGS = 4
_MOST_SAMPLE_STEPS = 25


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

    response = np.linalg.pinv(problem.whitener @ best.jacobian) @ problem.whitener
    linear = best.parameters + (data - data[0]) @ response.T
    _check_determined(best.parameters, np.sqrt(np.diag(response @ covariance @ response.T)))
    refitted = _fit_samples(problem, best, data, linear)
    parameters = linear if refitted is None else refitted
    shifts = (response * extra[columns]).T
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

    def move(self, last: _Prediction, parameters: RealArray) -> _Prediction:
        """`predict`, starting from the linear extrapolation of a nearby prediction."""
        change = (last.jacobian @ (parameters - last.parameters)[..., None])[..., 0]
        reach = self.box.momentum_unit / 16
        return self.predict(parameters, last.numbers, last.values + change.clip(-reach, reach))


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
        _, fit = fits[numbers.tobytes()] = _minimise(problem, data, first)
        amplitude = replace(amplitude, g=fit.parameters[0], mass=fit.parameters[1])
    return min(fits.values(), key=lambda pair: pair[0])[1]


def _minimise(problem: _Problem, data: RealArray, last: _Prediction) -> tuple[float, _Prediction]:
    free = 2 + (len(data) > len(problem.frames))

    def predict(values: RealArray) -> _Prediction:
        nonlocal last
        if np.array_equal(values, last.parameters[:free]):
            return last
        prediction = problem.move(last, np.append(values, last.parameters[free:]))
        if not np.isfinite(prediction.jacobian + prediction.values[:, None]).all():
            return replace(prediction, values=prediction.values * np.nan)
        last = prediction
        return last

    if np.isfinite(last.jacobian + last.values[:, None]).all():
        result = least_squares(
            lambda values: problem.whitener @ (predict(values).values - data),
            last.parameters[:free],
            lambda values: problem.whitener @ predict(values).jacobian[:, :free],
            bounds=([_G_BOUNDS[0], 0, 0][:free], [_G_BOUNDS[1], np.inf, np.inf][:free]),
            x_scale=last.parameters[:free] * [0.3, 0.05, 0.02][:free],
            ftol=1e-10,
            max_nfev=80,
        )
        if result.success:
            return result.cost, predict(result.x)
    raise ConvergenceError("the fit did not converge: the levels do not look like one resonance")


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
    """Gauss-Newton on all rows at once, with the ensemble's matching. None if any row fails."""
    last = best
    for _ in range(_MOST_SAMPLE_STEPS):
        if not np.all(parameters > 0):
            break
        last = problem.move(last, parameters)
        jacobian = problem.whitener @ last.jacobian
        residual = (data - last.values) @ problem.whitener.T
        if not np.isfinite(jacobian + residual[..., None]).all():
            break
        step = np.linalg.pinv(jacobian) @ residual[..., None]
        parameters = parameters + step[..., 0]
        # Converged once the steps are a small part of the samples' own scatter.
        scatter = np.linalg.norm((parameters - parameters[0]) @ jacobian[0].T, axis=1).max()
        if np.linalg.norm(jacobian @ step, axis=1).max() < 1e-3 * scatter:
            return parameters
    return None
