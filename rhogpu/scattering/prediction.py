"""The energies that an amplitude predicts for measured levels, and the parameters that fit them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.scattering.amplitude import Amplitude, Form, Parameter
from rhogpu.scattering.counter import level_counter
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.kinematics import Kinematics
from rhogpu.scattering.phase_shift import shifts_in
from rhogpu.scattering.spectrum import DIFFERENCE, solve_levels
from rhogpu.statistics.least_squares import Minimum, minimise, response

_SHARED = Parameter(step=0.1, lower=0)
# A box matrix of this size is rounded by a thousandth of what DIFFERENCE changes in the counter.
_ON_A_POLE = 1e6
# The relative step for a level that is solved anew, which gives its change to a few thousandths.
_WIDE_DIFFERENCE = 3e-4


def levels_in_wave(frames: Sequence[Frame], form: Form) -> int:
    """How many of the frames hold the form's own partial wave."""
    return sum(bool(frame.condition((form.family.wave,)).rows) for frame in frames)


@dataclass(frozen=True)
class Prediction:
    """The modelled data (the energies, then the masses and xi that have errors) at some point."""

    #: The form's, then any second mass, m_pi and xi.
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
    #: Those of M_OTHER, M_PI and XI that have an error, and so are fitted too.
    shared: tuple[int, ...] = ()

    @cached_property
    def free(self) -> tuple[int, ...]:
        """The form's parameters that there are levels enough for. The others keep their start."""
        free: list[int] = []
        first = 0
        for part in self.form.parts:
            own = len(part.family.parameters)
            count = min(own, levels_in_wave(self.frames, part), len(self.frames) - len(free))
            free += range(first, first + count)
            first += own
        return tuple(free)

    def predict(
        self, parameters: RealArray, numbers: NDArray[np.int64], start: RealArray
    ) -> Prediction:
        """The Jacobian follows from the level counter, and is 0 for what is not fitted."""
        count, waves = len(self.frames), self.form.waves
        amplitude = Amplitude.fitted(self.form, parameters, self.box)
        roots = solve_levels(self.frames, numbers, start[..., :count], amplitude)
        energies = roots.energies
        shifts = shifts_in(amplitude.box, self.frames, energies, amplitude.m_pi, waves)
        varied = [*self.free, *self.shared]
        moved, steps = self._moved(parameters, varied, DIFFERENCE)
        # Only the masses and xi change the box matrix.
        own = np.concatenate([parameters[None], moved[: len(self.free)]])
        counters = level_counter(shifts, Amplitude.fitted(self.form, own, self.box), numbers)
        if self.shared:
            other = Amplitude.fitted(self.form, moved[len(self.free) :], self.box)
            condition = shifts_in(other.box, self.frames, energies, other.m_pi, waves)
            counters = np.concatenate([counters, level_counter(condition, other, numbers)])
        jacobian = np.zeros((*energies.shape[:-1], len(self.whitener), parameters.shape[-1]))
        slopes = (counters[0] - counters[1:]) / (steps * roots.slope)
        jacobian[..., :count, varied] = np.moveaxis(slopes, 0, -1)
        jacobian[..., range(count, len(self.whitener)), list(self.shared)] = 1
        rough = roots.steep.copy()
        for block in shifts.blocks:
            if len(block.rows) > 1:
                rough[..., block.columns] |= shifts.size[..., block.columns] > _ON_A_POLE
        if self.shared and rough.any():
            self._solve_anew(parameters, numbers, energies, rough, jacobian)
        values = np.concatenate([energies, parameters[..., list(self.shared)]], axis=-1)
        return Prediction(parameters, numbers, values, jacobian)

    def _solve_anew(
        self,
        parameters: RealArray,
        numbers: NDArray[np.int64],
        energies: RealArray,
        rough: NDArray[np.bool_],
        jacobian: RealArray,
    ) -> None:
        """Corrects how levels follow the masses and xi, where they lie too near a free one.

        The form's parameters move no pole, so the counter serves for them even there.
        """
        parameters, energies = np.atleast_2d(parameters, energies)
        rough = rough.reshape(energies.shape)
        jacobian = jacobian.reshape(-1, *jacobian.shape[-2:])
        rows, own = np.flatnonzero(rough.any(axis=1)), np.flatnonzero(rough.any(axis=0))
        frames, start = [self.frames[index] for index in own.tolist()], energies[np.ix_(rows, own)]
        varied = list(self.shared)
        moved, steps = self._moved(parameters[rows], varied, _WIDE_DIFFERENCE)
        other = Amplitude.fitted(self.form, moved, self.box.for_levels(own))
        roots = solve_levels(frames, numbers[own], np.tile(start, (len(varied), 1, 1)), other)
        slopes = np.moveaxis((roots.energies - start) / steps, 0, -1)
        jacobian[np.ix_(rows, own, np.array(varied))] = slopes

    def _moved(
        self, rows: RealArray, varied: list[int], fraction: float
    ) -> tuple[RealArray, RealArray]:
        """Rows (varied, ..., parameter) after a step in each, and the steps (varied, ..., 1)."""
        axes = np.eye(rows.shape[-1])[varied].reshape(len(varied), *[1] * (rows.ndim - 1), -1)
        steps = fraction * self._sizes(rows) * axes
        return rows + steps, steps.sum(axis=-1, keepdims=True)

    @property
    def _parameters(self) -> tuple[Parameter, ...]:
        return (*self.form.parameters, *[_SHARED] * (2 if self.box.m_other is None else 3))

    def _sizes(self, values: RealArray) -> RealArray:
        sizes = np.maximum(np.abs(values), [parameter.floor for parameter in self._parameters])
        return np.where(sizes > 0, sizes, 1)

    def at_bound(self, rows: RealArray) -> bool:
        bounds = [(p.lower, p.upper) for p in self.form.parameters]
        return bool(np.any(rows[:, : len(bounds), None] == bounds))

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
