"""A total momentum and an irrep, under the names that people give them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rhogpu.errors import RhoError
from rhogpu.scattering.harmonics import axis_of, irreps
from rhogpu.scattering.quantisation import Condition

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
