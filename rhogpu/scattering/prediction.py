"""The energies that an amplitude predicts for measured levels, and the parameters that fit them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.scattering.amplitude import Amplitude, Form, Parameter
from rhogpu.scattering.kinematics import Frame, Kinematics
from rhogpu.scattering.levels import M_PI
from rhogpu.scattering.phase_shift import phase_shifts
from rhogpu.scattering.spectrum import DIFFERENCE, level_counter, solve_levels
from rhogpu.statistics.least_squares import Minimum, minimise, response

_SHARED = Parameter(step=0.1, lower=0)


@dataclass(frozen=True)
class Prediction:
    """The modelled data (the energies, then m_pi and xi if they have errors) at some parameters."""

    #: The form's, then m_pi and xi.
    parameters: RealArray
    numbers: NDArray[np.int64]
    values: RealArray
    jacobian: RealArray


@dataclass(frozen=True)
class Problem:
    form: Form
    frames: Sequence[Frame]
    #: With each level's extent.
    box: Kinematics
    whitener: RealArray
    #: Those of M_PI and XI that have an error, and so are fitted too.
    shared: tuple[int, ...] = ()

    def predict(
        self, parameters: RealArray, numbers: NDArray[np.int64], start: RealArray
    ) -> Prediction:
        """The Jacobian follows from the level counter, and is 0 for what is not fitted."""
        count, own = len(self.frames), self.form.family.parameters
        amplitude = Amplitude.fitted(self.form, parameters, self.box)
        energies, shifts, slope = solve_levels(self.frames, numbers, start[..., :count], amplitude)
        counter = level_counter(shifts, amplitude)
        jacobian = np.zeros((*energies.shape[:-1], len(self.whitener), parameters.shape[-1]))
        steps = DIFFERENCE * self._sizes(parameters)
        for index in (*range(min(count, len(own))), *self.shared):
            moved = parameters.copy()
            moved[..., index] += steps[..., index]
            other, condition = Amplitude.fitted(self.form, moved, self.box), shifts
            if index in self.shared:
                same, box = shifts.gamma * shifts.cm_energy, other.box
                m_pi = moved[..., M_PI]
                condition = phase_shifts(self.frames, same, m_pi, box.length, box.dispersion)
                jacobian[..., count + self.shared.index(index), index] = 1
            change = level_counter(condition, other) - counter
            jacobian[..., :count, index] = -change / (steps[..., index, None] * slope)
        values = np.concatenate([energies, parameters[..., list(self.shared)]], axis=-1)
        return Prediction(parameters, numbers, values, jacobian)

    @property
    def _parameters(self) -> tuple[Parameter, ...]:
        return (*self.form.family.parameters, _SHARED, _SHARED)

    def _sizes(self, values: RealArray) -> RealArray:
        sizes = np.maximum(np.abs(values), [parameter.floor for parameter in self._parameters])
        return np.where(sizes > 0, sizes, 1)

    def at_bound(self, rows: RealArray) -> bool:
        bounds = [(p.lower, p.upper) for p in self.form.family.parameters]
        return bool(np.any(rows[:, :M_PI, None] == bounds))

    def minimise(
        self, near: Prediction, data: RealArray, start: RealArray, tolerance: float
    ) -> tuple[Minimum, Prediction]:
        """Fits each row of `data`. Also gives what the minima predict.

        Each search for a level starts from the linear extrapolation of the best fit so far. A step
        that was refused may have led to another root.
        """
        at, values, jacobian = (
            np.repeat(part[None], len(data), axis=0)
            for part in (near.parameters, near.values, near.jacobian)
        )
        reach, least = self.box.momentum_unit.min() / 16, np.full(len(data), np.inf)

        def extrapolated(parameters: RealArray, which: NDArray[np.intp]) -> RealArray:
            change = (jacobian[which] @ (parameters - at[which])[..., None])[..., 0]
            return np.asarray(values[which] + change.clip(-reach, reach))

        def model(parameters: RealArray, which: NDArray[np.intp]) -> tuple[RealArray, RealArray]:
            new = self.predict(parameters, near.numbers, extrapolated(parameters, which))
            residual = (data[which] - new.values) @ self.whitener.T
            chi2 = np.sum(residual**2 + 0 * new.jacobian.sum(axis=2), axis=1)
            better = chi2 < least[which]
            kept = which[better]
            at[kept], values[kept] = parameters[better], new.values[better]
            jacobian[kept], least[kept] = new.jacobian[better], chi2[better]
            return residual, self.whitener @ new.jacobian

        step, lower, upper = np.transpose([(p.step, p.lower, p.upper) for p in self._parameters])
        longest = step * self._sizes(near.parameters)
        found = minimise(model, start, lower, upper, longest, tolerance)
        return found, Prediction(at, near.numbers, values, jacobian)

    def distance(self, reached: Prediction, data: RealArray) -> RealArray:
        """In chi^2, how far each row is from where its slope points: 0 at a true minimum.

        A fit can also end against an obstacle, where a predicted level ceases to exist.
        """
        jacobian = self.whitener @ reached.jacobian
        residual = self.whitener @ (data - reached.values)[..., None]
        return np.asarray(np.sum((jacobian @ response(jacobian) @ residual) ** 2, axis=(-2, -1)))
