"""The p-wave amplitude near the rho: p^3 cot(delta)/sqrt(s) = (6 pi/g^2) (m^2 - s)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.scattering.kinematics import Kinematics

_NEWTON_STEPS = 20


@dataclass(frozen=True)
class Amplitude:
    """One amplitude for each entry of g, mass and m_pi, which broadcast against the energies.

    With `barrier`, the width has the Blatt-Weisskopf factor (1 + p_rho^2 R^2)/(1 + p^2 R^2) for
    the range R = 1/m_pi.
    """

    g: RealArray
    mass: RealArray
    m_pi: RealArray
    box: Kinematics
    barrier: bool = False

    def effective_range(self, cm_energy: ArrayLike) -> NDArray[Any]:
        """p^3 cot(delta)/sqrt(s)."""
        value = 6 * np.pi / self.g**2 * (self.mass**2 - np.square(cm_energy))
        if self.barrier:
            value = value * (self.m_pi**2 + self.box.p_squared(cm_energy, self.m_pi))
            value = value / (self.m_pi**2 + self.box.p_squared(self.mass, self.m_pi))
        return np.asarray(value)

    def delta(self, cm_energy: RealArray) -> RealArray:
        """Degrees, and 0 below threshold."""
        p_cubed = np.maximum(self.box.p_squared(cm_energy, self.m_pi), 0) ** 1.5
        angle = np.arctan2(p_cubed, cm_energy * self.effective_range(cm_energy))
        return np.asarray(np.degrees(angle))

    def width(self) -> RealArray:
        """Gamma at s = m^2, and 0 for a mass below threshold."""
        p_squared = np.maximum(self.box.p_squared(self.mass, self.m_pi), 0)
        return np.asarray(self.g**2 / (6 * np.pi) * p_squared**1.5 / self.mass**2)

    def pole(self) -> ComplexArray:
        """sqrt(s) = M - i Gamma/2 on the second sheet, where cot(delta) = i. NaN if not found."""

        def inverse(cm_energy: NDArray[Any]) -> NDArray[Any]:
            # The principal root has Im p < 0 in the lower half plane: the second sheet.
            p_cubed = np.sqrt(self.box.p_squared(cm_energy, self.m_pi)) ** 3
            return np.asarray(cm_energy * self.effective_range(cm_energy) - 1j * p_cubed)

        pole = self.mass - 0.5j * self.width()
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                step = 2e-7 * inverse(pole) / (inverse(pole + 1e-7) - inverse(pole - 1e-7))
                pole = pole - step
        found = (np.abs(step) < 1e-10) & (pole.imag < 0) & (self.width() > 0)
        return np.where(found, pole, complex(np.nan, np.nan))
