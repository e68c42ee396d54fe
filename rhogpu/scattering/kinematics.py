"""Frames, and two-pion kinematics in units of the time spacing."""

import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.lattice.box import momentum_unit
from rhogpu.scattering.anisotropy import NO_LATTICE_RELATION

Dispersion = Literal["continuum", "lattice"]
Vector = tuple[int, int, int]

# Name as typed: today's name, by the number of nonzero components of d. Names with a parity are
# the paper's, in the groups O_h, D_4h, D_2h and D_3d.
_P_WAVE = (
    {"T1U": "T1u", "T1-": "T1u", "T1": "T1u"},
    {"A1": "A1", "A2-": "A1", "E": "E", "E2": "E", "E-": "E"},
    {"A1": "A1", "B1-": "A1", "B1": "B1", "B2": "B2"},
    {"A1": "A1", "A2-": "A1", "E": "E", "E2": "E", "E-": "E"},
)
_S_WAVE = ({"A1G": "A1g", "A1+": "A1g", "A1": "A1g"}, *[{"A1": "A1", "A1+": "A1"}] * 3)


def _spelling(irrep: str) -> str:
    """Upper case, with m and p as the signs, and without the G parity of two pions.

    That is a last plus, after a parity: T1m, T1u+, T1up and T1-+ are all the rho's irrep.
    """
    typed = re.sub(r"[\s_^{}$]", "", irrep.upper().replace("\N{MINUS SIGN}", "-"))
    typed = re.sub(r"(?<=[\dE])M(?=[P+]?$)", "-", typed)
    typed = re.sub(r"P(?=[P+]?$)", "+", typed)
    return re.sub(r"(?<=[UG+-])\+$", "", typed)


@dataclass(frozen=True)
class Frame:
    """Total momentum d in units of 2 pi/L, and an irrep. `irrep` is kept under today's name."""

    d: Vector
    irrep: str
    wave: int = 1

    def __post_init__(self) -> None:
        if len(self.d) != 3 or any(n != int(n) for n in self.d):
            raise RhoError(f"d must be three whole numbers, not {self.d}")
        d = tuple(int(n) for n in self.d)
        if len({abs(n) for n in d if n}) > 1:
            raise RhoError(f"d = {d} is not of the form (0,0,n), (n,n,0) or (n,n,n)")
        if self.wave not in (0, 1):
            raise RhoError(f"the partial wave must be 0 or 1, not {self.wave}")
        names = (_S_WAVE, _P_WAVE)[self.wave][np.count_nonzero(d)]
        typed = _spelling(self.irrep)
        if typed not in names:
            known = ", ".join(dict.fromkeys(names.values()))
            papers = [f"{name} for {names[name]}" for name in names if name.endswith("-")]
            raise RhoError(
                f"{self.irrep[:40]!r} is no {'sp'[self.wave]}-wave irrep of d = {d}. Use {known}"
                + (f" (or, with parity, {', '.join(papers)})" if papers else "")
            )
        object.__setattr__(self, "d", d)
        object.__setattr__(self, "irrep", names[typed])

    @property
    def label(self) -> str:
        return f"({','.join(map(str, self.d))}) {self.irrep}"

    @property
    def polarisation(self) -> Vector | None:
        """The direction of the vector current in one row of the irrep. The s wave has none."""
        if self.wave == 0:
            return None
        x, y, z = (int(n) for n in self._direction())
        return x, y, z

    def _direction(self) -> NDArray[Any]:
        unit: NDArray[Any] = np.sign(self.d)
        if self.irrep == "T1u":
            return np.array([0, 0, 1])
        if self.irrep == "A1":
            return unit
        if self.irrep == "B1" or np.count_nonzero(unit) == 1:
            return np.asarray(np.arange(3) == np.flatnonzero(unit == 0)[0])
        first, second = np.flatnonzero(unit)[:2]
        across = np.zeros(3, int)
        across[first], across[second] = unit[first], -unit[second]
        return across


@dataclass(frozen=True)
class Kinematics:
    """Two pions in a cubic box of `extent` sites a side, under one dispersion relation.

    The lattice relation is that of Rummukainen and Gottlieb, as the paper uses it:
    cosh E_cm = cosh E - 2 sum sin^2(P_k/2) and (2 sin(p/2))^2 = 2 cosh(E_cm/2) - 2 cosh m.
    """

    #: One number, or one for each level along the last axis of the energies.
    extent: float | RealArray
    dispersion: Dispersion = "continuum"
    #: a_s / a_t: one number, or (..., 1) with one for each row of the energies.
    anisotropy: float | RealArray = 1.0

    def __post_init__(self) -> None:
        if self.dispersion not in ("continuum", "lattice"):
            raise RhoError(f"the dispersion is continuum or lattice, not {self.dispersion!r}")
        if self.dispersion == "lattice" and np.any(self.anisotropy != 1):
            raise RhoError(NO_LATTICE_RELATION)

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
        return 2 * self._unhat(np.sqrt(hatted**2 + self._hat(m_pi) ** 2))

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
