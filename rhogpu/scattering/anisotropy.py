"""xi = a_s / a_t as an input of the fit. With energies in 1 / a_t, a box has the length L xi."""

from dataclasses import dataclass

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.statistics.estimate import Estimate

#: The range of a given xi. Lattices in use have 1 to about 7.
SMALLEST_XI, LARGEST_XI = 0.01, 100.0
NO_LATTICE_RELATION = "no convention exists for the lattice dispersion relation with anisotropy"


@dataclass(frozen=True)
class Anisotropy:
    #: (1 + samples,), or (1,) where it is the same in all.
    samples: RealArray
    #: An error that the samples lack, and that is independent of every other.
    own_error: float = 0.0
    #: How far xi moves when the pion mass, to which it was fitted, rises by its systematic error.
    m_pi_shift: float = 0.0
    #: Why the error may not cover the truth.
    doubt: str | None = None

    @classmethod
    def given(cls, xi: Estimate | None) -> "Anisotropy":
        """None stands for an isotropic lattice."""
        return cls(np.array([xi.value]), xi.error) if xi else cls(np.ones(1))

    @property
    def value(self) -> float:
        return float(self.samples[0])

    @property
    def systematic(self) -> float:
        return float(np.hypot(self.own_error, self.m_pi_shift))

    @property
    def isotropic(self) -> bool:
        return bool(np.all(self.samples == 1) and not self.systematic)


ISOTROPIC = Anisotropy.given(None)
