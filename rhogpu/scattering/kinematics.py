"""The kinematics of two mesons in units of the time spacing."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.lattice.box import momentum_unit
from rhogpu.scattering.anisotropy import NO_LATTICE_RELATION

Dispersion = Literal["continuum", "lattice"]


def inelastic_threshold(m_pi: float, m_other: float | None) -> float:
    """G parity keeps two pions from becoming three, but a kaon may gain one."""
    return 4 * m_pi if m_other is None else m_other + 2 * m_pi


@dataclass(frozen=True)
class Kinematics:
    """Two mesons in a cubic box of `extent` sites a side, under one dispersion relation.

    The lattice relation is that of Rummukainen and Gottlieb, as the paper uses it:
    cosh E_cm = cosh E - 2 sum sin^2(P_k/2) and (2 sin(p/2))^2 = 2 cosh(E_cm/2) - 2 cosh m.
    """

    #: One number, or one for each level along the last axis of the energies.
    extent: float | RealArray
    dispersion: Dispersion = "continuum"
    #: a_s / a_t: one number, or (..., 1) with one for each row of the energies.
    anisotropy: float | RealArray = 1.0
    #: The second meson's mass, shaped like `anisotropy`. None stands for an identical pion.
    m_other: float | RealArray | None = None

    def __post_init__(self) -> None:
        if self.dispersion not in ("continuum", "lattice"):
            raise RhoError(f"the dispersion is continuum or lattice, not {self.dispersion!r}")
        if self.dispersion == "lattice" and np.any(self.anisotropy != 1):
            raise RhoError(NO_LATTICE_RELATION)
        if self.dispersion == "lattice" and self.m_other is not None:
            raise RhoError(
                "no convention exists for the lattice dispersion relation with unequal masses"
            )

    def for_levels(self, which: NDArray[np.int64]) -> "Kinematics":
        return replace(self, extent=np.take(self.extent, which)) if np.ndim(self.extent) else self

    def second_mass(self, m_pi: ArrayLike) -> RealArray:
        return np.asarray(m_pi if self.m_other is None else self.m_other)

    def threshold(self, m_pi: ArrayLike) -> RealArray:
        return np.asarray(np.add(m_pi, self.second_mass(m_pi)))

    def shift(self, cm_energy: RealArray, m_pi: ArrayLike) -> RealArray | None:
        """A: the second meson's share of the total momentum is A/2. None for identical pions."""
        if self.m_other is None:
            return None
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(1 + (np.square(self.m_other) - np.square(m_pi)) / cm_energy**2)

    @property
    def length(self) -> RealArray:
        """In units of a_t."""
        return np.asarray(self.extent * self.anisotropy)

    @property
    def momentum_unit(self) -> RealArray:
        return momentum_unit(self.length)

    def cm_energy(self, d: ArrayLike, energy: ArrayLike) -> RealArray:
        """NaN where the lab energy is too small for the total momentum."""
        squared = self._hat(np.where(np.asarray(energy) > 0, energy, np.nan)) ** 2
        with np.errstate(invalid="ignore"):
            return self._unhat(np.sqrt(squared - self._total_momentum_squared(d)))

    def lab_energy(self, d: ArrayLike, cm_energy: ArrayLike) -> RealArray:
        """Also the energy of one particle of mass `cm_energy` and momentum d."""
        return self._unhat(np.sqrt(self._hat(cm_energy) ** 2 + self._total_momentum_squared(d)))

    def p_squared(self, cm_energy: ArrayLike, m_pi: ArrayLike) -> NDArray[Any]:
        """p*^2: negative below threshold, and analytic in a complex `cm_energy`."""
        if self.m_other is not None:
            s = np.square(cm_energy)
            with np.errstate(invalid="ignore", divide="ignore"):
                factor = (1 - np.subtract(self.m_other, m_pi) ** 2 / s) / 4
            # Below the masses' difference the formula turns positive again, and means nothing.
            factor = factor if np.iscomplexobj(factor) else np.where(factor > 0, factor, np.nan)
            return np.asarray((s - self.threshold(m_pi) ** 2) * factor)
        squared: NDArray[Any] = self._hat(np.asarray(cm_energy) / 2) ** 2 - self._hat(m_pi) ** 2
        if self.dispersion == "continuum":
            return squared
        with np.errstate(invalid="ignore"):
            continued = (2 * np.arcsin(np.sqrt(squared + 0j) / 2)) ** 2
        if np.iscomplexobj(squared):
            return np.asarray(continued)
        return np.where(squared <= 4, continued.real, np.nan)

    def cm_energy_at(self, p: ArrayLike, m_pi: ArrayLike) -> NDArray[Any]:
        """The inverse of `p_squared`, for a real or complex momentum."""
        hatted = np.asarray(p) if self.dispersion == "continuum" else 2 * np.sin(np.divide(p, 2))
        first, second = (
            self._unhat(np.sqrt(hatted**2 + self._hat(mass) ** 2))
            for mass in (m_pi, self.second_mass(m_pi))
        )
        return np.asarray(first + second)

    def _hat(self, energy: ArrayLike) -> NDArray[Any]:
        """2 sinh(E/2), in which the lattice relation takes the continuum's form."""
        energy = np.asarray(energy)
        with np.errstate(over="ignore"):
            return energy if self.dispersion == "continuum" else 2 * np.sinh(energy / 2)

    def _unhat(self, hatted: RealArray) -> RealArray:
        return hatted if self.dispersion == "continuum" else 2 * np.arcsinh(hatted / 2)

    def _total_momentum_squared(self, d: ArrayLike) -> RealArray:
        momentum = self.momentum_unit[..., None] * np.asarray(d)
        hatted = momentum if self.dispersion == "continuum" else 2 * np.sin(momentum / 2)
        return np.asarray((hatted**2).sum(axis=-1))
