"""The least-squares solver of every fit: Gauss-Newton on many problems at once.

A problem is min |r(p)|^2, with r = W (data - model(p)) and W^T W the inverse covariance. Its
Jacobian is that of the whitened model, J = -dr/dp. A prior is one more row of r.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rhogpu.arrays import RealArray

#: From parameters (n, parameter) of the problems `which` (n,), r (n, row) and J (n, row, parameter)
Model = Callable[[RealArray, NDArray[np.intp]], tuple[RealArray, RealArray]]

_MOST_STEPS = 80
# A fit that stops within this of its least chi^2 is 3% of an error away from it.
_CONVERGED = 1e-3


@dataclass(frozen=True)
class Minimum:
    #: (problem, parameter)
    parameters: RealArray
    chi2: RealArray
    converged: NDArray[np.bool_]


def minimise(
    model: Model,
    start: RealArray,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    longest_step: ArrayLike = np.inf,
    tolerance: float = 1e-7,
) -> Minimum:
    """Each problem has its own step length, and rests once a step promises under `tolerance`.

    The model may give NaN where it does not exist: the step is then shortened. A problem whose
    steps have shrunk to nothing, though a whole one still promises a fall, has not converged.
    """

    def newton_step(at: RealArray, which: NDArray[np.intp]) -> tuple[RealArray, ...]:
        """The step, the fall in chi^2 that it promises, and chi^2 itself."""
        residual, jacobian = model(at, which)
        sound = np.isfinite(residual + jacobian.sum(axis=2)).all(axis=1)
        residual = np.where(sound[:, None], residual, 0)
        jacobian = np.where(sound[:, None, None], jacobian, 0)
        step = (response(jacobian) @ residual[..., None])[..., 0]
        promise = (residual * (jacobian @ step[..., None])[..., 0]).sum(axis=1)
        step /= np.maximum(np.abs(np.divide(step, longest_step)).max(axis=1, keepdims=True), 1)
        return step, promise, np.where(sound, (residual**2).sum(axis=1), np.inf)

    parameters, length = np.clip(start, lower, upper), np.ones(len(start))
    step, promise, chi2 = newton_step(parameters, np.arange(len(start)))
    for _ in range(_MOST_STEPS):
        active = np.flatnonzero(length * promise > tolerance * (1 + chi2))
        if not active.size:
            break
        trial = np.clip(parameters[active] + length[active, None] * step[active], lower, upper)
        new_step, new_promise, new_chi2 = newton_step(trial, active)
        better = new_chi2 < chi2[active]
        moved = active[better]
        parameters[moved], step[moved] = trial[better], new_step[better]
        promise[moved], chi2[moved] = new_promise[better], new_chi2[better]
        length[active] = np.where(better, np.minimum(2 * length[active], 1), length[active] / 4)
    converged = np.isfinite(chi2) & (promise < _CONVERGED * (1 + chi2))
    return Minimum(parameters, chi2, converged)


def response(jacobian: RealArray) -> RealArray:
    """(J^T J)^-1 J^T: how the best parameters follow the whitened data. It solves a linear fit.

    It stays finite, and huge, in a direction that the data leave free.
    """
    curvature = jacobian.mT @ jacobian
    floor = (1e-13 * curvature + 1e-20) * np.eye(curvature.shape[-1])
    return np.asarray(np.linalg.solve(curvature + floor, jacobian.mT))
