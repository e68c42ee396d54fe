"""Many one- or two-state fits at once, by variable projection (Golub and Pereyra).

The amplitudes are solved for exactly, which leaves E, and ln(gap) for a second state.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.spectrum.decay import HIGHEST_ENERGY, LOWEST_ENERGY, Decay
from rhogpu.statistics.least_squares import minimise

#: Centre and width of the prior on ln(gap): within two widths the gap runs from 0.15 to 2.4.
GAP_PRIOR = (np.log(0.6), 0.7)
_LOWER = np.array([LOWEST_ENERGY, np.log(0.02)])
_UPPER = np.array([HIGHEST_ENERGY, np.log(8.0)])
_LONGEST_STEP = (0.3, 1.0)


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


def solve(problems: Problems, start: RealArray) -> tuple[Solutions, NDArray[np.bool_]]:
    """Also says which fits converged."""

    def model(parameters: RealArray, fits: NDArray[np.intp]) -> tuple[RealArray, RealArray]:
        solutions = _evaluate(problems, parameters, fits)
        return solutions.residual, solutions.jacobian

    states = start.shape[1]
    best = minimise(model, start, _LOWER[:states], _UPPER[:states], _LONGEST_STEP[:states])
    return _evaluate(problems, best.parameters), best.converged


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
