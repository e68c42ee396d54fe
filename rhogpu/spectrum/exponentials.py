"""Fits of one to three states to many windows at once, by variable projection (Golub and Pereyra).

The amplitudes are solved for exactly. That leaves E, and the logarithm of the step from each state
to the next, in units of a typical gap.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.spectrum.decay import HIGHEST_ENERGY, LOWEST_ENERGY, Decay
from rhogpu.statistics.least_squares import minimise

# Within two widths, a step runs from a quarter of the typical gap to four times that gap.
_PRIOR_WIDTH = 0.7
# Beyond this factor either way, a state merges with the last or lives on one slice.
_STEP_RANGE = np.log(25)


@dataclass(frozen=True)
class Problems:
    """`whiten` (fit, row, t) turns data into independent unit residuals, and is zero outside each
    fit's window. `times` (fit, t) are clipped to the window."""

    data: RealArray
    times: RealArray
    whiten: RealArray
    decay: Decay
    #: The typical gap.
    gap: float
    prior: bool


@dataclass(frozen=True)
class Solutions:
    #: (fit, state): E, then the steps
    parameters: RealArray
    #: (fit, t, state): each state's part of the fitted curve
    terms: RealArray
    #: (fit, row + step), the last being the priors'
    residual: RealArray
    #: (fit, row + step, state): of the whitened model, with the amplitudes projected out
    jacobian: RealArray
    #: (fit, row, state): an orthonormal basis of what the amplitudes can absorb
    absorbed: RealArray

    @property
    def cost(self) -> RealArray:
        return np.asarray((self.residual**2).sum(axis=1))

    @property
    def at_bound(self) -> NDArray[np.bool_]:
        lower, upper = _bounds(self.parameters.shape[1])
        return np.asarray(((self.parameters <= lower) | (self.parameters >= upper)).any(axis=1))


def solve(problems: Problems, start: RealArray) -> tuple[Solutions, NDArray[np.bool_]]:
    """Also says which fits converged."""

    def model(parameters: RealArray, fits: NDArray[np.intp]) -> tuple[RealArray, RealArray]:
        solutions = _evaluate(problems, parameters, fits)
        return solutions.residual, solutions.jacobian

    states = start.shape[1]
    longest = [problems.gap / 2] + [1.0] * (states - 1)
    best = minimise(model, start, *_bounds(states), longest, 1e-5 if problems.prior else 1e-8)
    return _evaluate(problems, best.parameters), best.converged


def _bounds(states: int) -> tuple[RealArray, RealArray]:
    steps = np.full(states - 1, _STEP_RANGE)
    return np.append(LOWEST_ENERGY, -steps), np.append(HIGHEST_ENERGY, steps)


def _evaluate(
    problems: Problems, parameters: RealArray, fits: NDArray[np.intp] | slice = slice(None)
) -> Solutions:
    whiten, times = problems.whiten[fits], problems.times[fits, :, None]
    states, rows = parameters.shape[1], whiten.shape[1]
    steps = problems.gap * np.exp(parameters[:, 1:])
    energies = np.cumsum(np.hstack([parameters[:, :1], steps]), axis=1)
    shapes, slopes = problems.decay.shape(energies[:, None], times, times[:, :1])
    basis, triangle = np.linalg.qr(whiten @ shapes)
    target = (whiten @ problems.data)[..., None]
    # The shapes coincide to rounding where the first point has all the weight.
    amplitudes = np.linalg.solve(triangle + 1e-100 * np.eye(states), basis.mT @ target).mT
    jacobian = whiten @ (slopes * amplitudes) @ np.tri(states)
    jacobian[..., 1:] *= steps[:, None]
    both = np.zeros((len(whiten), rows + states - 1, 1 + states))
    both[:, :rows] = np.concatenate([target, jacobian], axis=2)
    both[:, :rows] -= basis @ (basis.mT @ both[:, :rows])
    if problems.prior:
        both[:, rows:, 0] = -parameters[:, 1:] / _PRIOR_WIDTH
        both[:, rows:, 2:] = np.eye(states - 1) / _PRIOR_WIDTH
    return Solutions(parameters, shapes * amplitudes, both[..., 0], both[..., 1:], basis)
