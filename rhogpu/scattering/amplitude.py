"""An elastic amplitude of one partial wave l, given as p^(2l+1) cot(delta) = N/D.

As a ratio it stays finite both where delta is 0 and where it is 90 degrees. forms.py lists the
formulas. A form may have another partial wave beside its own, which is then fitted with it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.scattering.kinematics import Kinematics
from rhogpu.scattering.names import Names
from rhogpu.scattering.phase_shift import PhaseShifts

_NEWTON_STEPS = 30


@dataclass(frozen=True)
class Parameter:
    """One step of a fit changes it by at most `step` times the larger of its size and `floor`."""

    step: float
    floor: float = 0.0
    lower: float = -np.inf
    upper: float = np.inf


@dataclass(frozen=True)
class Family:
    """What the forms with the same parameters share."""

    wave: int
    parameters: tuple[Parameter, ...]
    #: With this few levels, only as many parameters are fitted. The others keep their start.
    fewest_levels: int
    #: What a message says when there are fewer. {mass} stands for the resonance's.
    needs: str
    #: Grids of starting values (parameter, trial), from the levels' shifts and m_pi. A later grid
    #: is tried only if the earlier ones give no good fit.
    trials: Callable[[PhaseShifts, float, Kinematics], list[RealArray]]
    #: Complex momenta (..., guess) near the poles.
    pole_guesses: Callable[["Amplitude"], ComplexArray]
    #: Raises RhoError for values and errors that are no result.
    check: Callable[[RealArray, RealArray, Names], None] = lambda values, errors, names: None


@dataclass(frozen=True)
class Form:
    name: str
    family: Family
    #: N and D at E_cm and p^2, which may be complex.
    ratio: Callable[["Amplitude", NDArray[Any], NDArray[Any]], tuple[ArrayLike, ArrayLike]]
    #: Its parameters follow the form's own.
    beside: "Form | None" = None

    @property
    def parts(self) -> tuple["Form", ...]:
        return (self, self.beside) if self.beside else (self,)

    @property
    def waves(self) -> tuple[int, ...]:
        return tuple(sorted(part.family.wave for part in self.parts))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(parameter for part in self.parts for parameter in part.family.parameters)

    def in_wave(self, wave: int) -> "Form":
        return replace(self, family=replace(self.family, wave=wave))


@dataclass(frozen=True)
class Amplitude:
    """One amplitude for each entry of `values` and `m_pi`, which broadcast against the energies."""

    form: Form
    values: tuple[RealArray, ...]
    m_pi: RealArray
    box: Kinematics
    #: That of the form's other wave. All else here is of its own.
    beside: "Amplitude | None" = None

    @classmethod
    def of(cls, form: Form, rows: ArrayLike, box: Kinematics) -> "Amplitude":
        """`rows` (..., parameter) end with m_pi. The amplitude's arrays are (..., 1)."""
        *values, m_pi = np.moveaxis(np.asarray(rows, float)[..., None], -2, 0)
        return cls.with_values(form, values, m_pi, box)

    @classmethod
    def with_values(
        cls, form: Form, values: Sequence[RealArray], m_pi: RealArray, box: Kinematics
    ) -> "Amplitude":
        """`values` are those of both waves."""
        own = len(form.family.parameters)
        beside = cls(form.beside, tuple(values[own:]), m_pi, box) if form.beside else None
        return cls(form, tuple(values[:own]), m_pi, box, beside)

    @classmethod
    def fitted(cls, form: Form, rows: RealArray, box: Kinematics) -> "Amplitude":
        """The same for a fit's `rows`, which end with any second mass, m_pi and xi.

        Each row has its own box.
        """
        columns = list(np.moveaxis(rows[..., None], -2, 0))
        m_other = None if box.m_other is None else columns[-3]
        own_box = replace(box, anisotropy=columns[-1], m_other=m_other)
        return cls.with_values(form, columns[: len(form.parameters)], columns[-2], own_box)

    @property
    def waves(self) -> tuple["Amplitude", ...]:
        return (self, self.beside) if self.beside else (self,)

    @property
    def threshold(self) -> RealArray:
        return self.box.threshold(self.m_pi)

    def for_levels(self, which: NDArray[np.int64]) -> "Amplitude":
        """Each level may have a box of its own."""
        beside = self.beside.for_levels(which) if self.beside else None
        return replace(self, box=self.box.for_levels(which), beside=beside)

    @property
    def power(self) -> int:
        return 2 * self.form.family.wave + 1

    def ratio(self, cm_energy: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
        p_squared = self.box.p_squared(cm_energy, self.m_pi)
        with np.errstate(invalid="ignore", divide="ignore"):
            numerator, denominator = self.form.ratio(self, np.asarray(cm_energy), p_squared)
        return np.asarray(numerator), np.asarray(denominator)

    def delta(self, cm_energy: RealArray) -> RealArray:
        """Degrees, and 0 below threshold."""
        momentum = np.sqrt(np.maximum(self.box.p_squared(cm_energy, self.m_pi), 0))
        numerator, denominator = self.ratio(cm_energy)
        return np.asarray(np.degrees(np.arctan2(momentum**self.power * denominator, numerator)))

    def poles(self) -> ComplexArray:
        """The momenta (..., guess) at which cot(delta) = i, with Re p >= 0. NaN if not found.

        Im p > 0 is the physical sheet, where only a bound state, with Re p = 0, is causal.
        """

        def inverse(p: ComplexArray) -> ComplexArray:
            numerator, denominator = self.ratio(self.box.cm_energy_at(p, self.m_pi))
            return np.asarray(numerator - 1j * p**self.power * denominator)

        with np.errstate(all="ignore"):
            p, small = self.form.family.pole_guesses(self), 1e-6 * self.m_pi
            for _ in range(_NEWTON_STEPS):
                step = 2 * small * inverse(p) / (inverse(p + small) - inverse(p - small))
                p = p - step
            real = np.where(np.abs(p.real) > 1e-3 * small, np.abs(p.real), 0)
            found = (np.abs(step) < 1e-3 * small) & ((p.imag < 0) | (real == 0))
            return np.where(found, real + 1j * p.imag, complex(np.nan, np.nan))
