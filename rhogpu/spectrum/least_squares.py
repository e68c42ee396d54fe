"""Many one- or two-state fits at once, by variable projection (Golub and Pereyra).

The amplitudes are solved for exactly, which leaves E, and ln(gap) for a second state.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.spectrum.decay import HIGHEST_ENERGY, LOWEST_ENERGY, Decay

#: Centre and width of the prior on ln(gap): within two widths the gap runs from 0.15 to 2.4.
GAP_PRIOR = (np.log(0.6), 0.7)
_LOWER = np.array([LOWEST_ENERGY, np.log(0.02)])
_UPPER = np.array([HIGHEST_ENERGY, np.log(8.0)])
_ITERATIONS = 80
_CHI2_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Problems:
    """`whiten` (fit, row, t) turns data into independent unit residuals, and is zero outside each
    fit's window. `times` (fit, t) are clipped to the window."""

    data: RealArray
    times: RealArray
    whiten: RealArray
    decay: Decay
    prior: bool


@dataclass(frozen=True)
class Solutions:
    #: (fit, state): E, then ln(gap)
    parameters: RealArray
    #: (fit, t, state): each state's part of the fitted curve
    terms: RealArray
    #: (fit, row + 1), the last being the prior's
    residual: RealArray
    #: (fit, row + 1, state): of the whitened model, with the amplitudes projected out
    jacobian: RealArray
    #: (fit, row, state): an orthonormal basis of what the amplitudes can absorb
    absorbed: RealArray

    @property
    def cost(self) -> RealArray:
        return np.asarray((self.residual**2).sum(axis=1))

    @property
    def at_bound(self) -> NDArray[np.bool_]:
        states = self.parameters.shape[1]
        inside = (self.parameters > _LOWER[:states]) & (self.parameters < _UPPER[:states])
        return np.asarray(~inside.all(axis=1))


def minimise(problems: Problems, start: RealArray) -> tuple[Solutions, NDArray[np.bool_]]:
    """Gauss-Newton with a step length for each fit. Also says which fits converged."""
    states = start.shape[1]
    parameters = start.clip(_LOWER[:states], _UPPER[:states])
    length = np.ones(len(start))
    step, gain, cost = _newton_step(_evaluate(problems, parameters))
    for _ in range(_ITERATIONS):
        active = np.flatnonzero(length * gain > _CHI2_TOLERANCE * (1 + cost))
        if not active.size:
            break
        trial = parameters[active] + length[active, None] * step[active]
        trial = trial.clip(_LOWER[:states], _UPPER[:states])
        new_step, new_gain, new_cost = _newton_step(_evaluate(problems, trial, active))
        better = new_cost < cost[active]
        moved = active[better]
        parameters[moved], step[moved] = trial[better], new_step[better]
        gain[moved], cost[moved] = new_gain[better], new_cost[better]
        length[active] = np.where(better, np.minimum(2 * length[active], 1), length[active] / 4)
    return _evaluate(problems, parameters), length * gain < 1e-3 * (1 + cost)


def _newton_step(solutions: Solutions) -> tuple[RealArray, RealArray, RealArray]:
    """The step, the fall in chi^2 that it promises, and chi^2 itself."""
    jacobian = solutions.jacobian
    gradient = jacobian.mT @ solutions.residual[..., None]
    step = (inverse_curvature(jacobian) @ gradient)[..., 0]
    gain = (step * gradient[..., 0]).sum(axis=1)
    longest = np.abs(step / [0.3, 1.0][: step.shape[1]]).max(axis=1, keepdims=True)
    return step / np.maximum(longest, 1), gain, solutions.cost


def inverse_curvature(jacobian: RealArray) -> RealArray:
    """(J^T J)^-1, which stays finite, and huge, in a direction that the data leave free."""
    curvature = jacobian.mT @ jacobian
    return np.asarray(
        np.linalg.inv(curvature + (1e-13 * curvature + 1e-20) * np.eye(len(curvature.T)))
    )


def _evaluate(
    problems: Problems, parameters: RealArray, fits: NDArray[np.intp] | slice = slice(None)
) -> Solutions:
    whiten, times = problems.whiten[fits], problems.times[fits, :, None]
    states = parameters.shape[1]
    gaps = np.exp(parameters[:, 1:])
    energies = np.hstack([parameters[:, :1], parameters[:, :1] + gaps])
    shapes, slopes = problems.decay.shape(energies[:, None], times, times[:, :1])
    basis, triangle = np.linalg.qr(whiten @ shapes)
    target = (whiten @ problems.data)[..., None]
    # The two shapes coincide to rounding where the first point has all the weight.
    amplitudes = np.linalg.solve(triangle + 1e-100 * np.eye(states), basis.mT @ target).mT
    jacobian = whiten @ (slopes * amplitudes)
    jacobian[..., 0] = jacobian.sum(axis=2)
    jacobian[..., 1:] *= gaps[:, None]
    both = np.zeros((len(whiten), whiten.shape[1] + 1, 1 + states))
    both[:, :-1] = np.concatenate([target, jacobian], axis=2)
    both[:, :-1] -= basis @ (basis.mT @ both[:, :-1])
    if states == 2 and problems.prior:
        centre, width = GAP_PRIOR
        both[:, -1, 0], both[:, -1, 2] = (centre - parameters[:, 1]) / width, 1 / width
    return Solutions(parameters, shapes * amplitudes, both[..., 0], both[..., 1:], basis)
