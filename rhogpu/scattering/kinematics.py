"""Frames, and the kinematics of two mesons in units of the time spacing."""

import re
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.lattice.box import momentum_unit
from rhogpu.scattering.anisotropy import NO_LATTICE_RELATION
from rhogpu.scattering.harmonics import axis_of, irreps
from rhogpu.scattering.quantisation import Condition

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


def _checked_momentum(d: Vector) -> Vector:
    if len(d) != 3 or any(n != int(n) for n in d):
        raise RhoError(f"d must be three whole numbers, not {d}")
    x, y, z = (int(n) for n in d)
    if len({abs(n) for n in (x, y, z) if n}) > 1:
        raise RhoError(f"d = {x, y, z} is not of the form (0,0,n), (n,n,0) or (n,n,n)")
    return x, y, z


def named_condition(d: Vector, irrep: str, waves: tuple[int, ...]) -> Condition:
    """Of any irrep of d's little group, under any of its names."""
    d, typed = _checked_momentum(d), _spelling(irrep)
    known = {name.upper(): name for name in irreps(axis_of(d))}
    if any(d):
        names = _S_WAVE[np.count_nonzero(d)] | _P_WAVE[np.count_nonzero(d)] | known
    else:
        signed = {key.replace("G", "+").replace("U", "-"): name for key, name in known.items()}
        names = _S_WAVE[0] | _P_WAVE[0] | known | signed
    if typed not in names:
        raise RhoError(f"{irrep[:40]!r} is no irrep of d = {d}. Use {', '.join(known.values())}")
    return Condition(d, names[typed], waves)


@dataclass(frozen=True)
class Frame:
    """Total momentum d in units of 2 pi/L, and an irrep. `irrep` is kept under today's name.

    `wave` is the lowest partial wave that the two mesons have in it.
    """

    d: Vector
    irrep: str
    wave: int = 1

    def __post_init__(self) -> None:
        d = _checked_momentum(self.d)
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

    @classmethod
    def lowest(cls, d: Vector, irrep: str) -> "Frame":
        """For two different mesons, which have both the s and the p wave."""
        both = named_condition(d, irrep, (0, 1))
        if not both.rows:
            kind = np.count_nonzero(d)
            known = ", ".join(dict.fromkeys([*_S_WAVE[kind].values(), *_P_WAVE[kind].values()]))
            raise RhoError(f"{both.irrep} of d = {both.d} has no s or p wave. Use {known}")
        return cls(d, both.irrep, both.rows[0])

    def condition(self, waves: tuple[int, ...] | None = None) -> Condition:
        """With these partial waves, or else with the frame's own alone."""
        return Condition(self.d, self.irrep, waves or (self.wave,))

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
