"""The parameters of the Wilson-clover operator. docs/conventions.md gives its formula."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from rhogpu.arguments import one_of, real_number
from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box
from rhogpu.operators.quarks import Flavour

CloverKind = Literal["standard", "exponential"]


@dataclass(frozen=True)
class QuarkAction:
    #: 1 / (2 mass + 8), whatever the anisotropy.
    kappa: float
    csw: float = 1.0
    flavour: Flavour = "light"
    clover: CloverKind = "standard"
    #: openQCD's c_F, on the slices next to open boundaries.
    cf: float = 1.0
    #: Chroma's xi_0, nu and clovCoeffT, with csw as its clovCoeffR. None stands for csw.
    xi0: float = 1.0
    nu: float = 1.0
    csw_time: float | None = None

    def __post_init__(self) -> None:
        kappa, csw = real_number("kappa", self.kappa), real_number("csw", self.csw)
        if not (0 < kappa < math.inf and math.isfinite(csw)):
            raise RhoError(f"kappa must be positive and csw finite, not {kappa} and {csw}")
        one_of("clover", self.clover, get_args(CloverKind))
        for name, value in (("cf", self.cf), ("xi0", self.xi0), ("nu", self.nu)):
            if not 0 < real_number(name, value) < math.inf:
                raise RhoError(f"{name} must be positive and finite, not {value}")
        if not math.isfinite(real_number("csw_time", self.temporal_csw)):
            raise RhoError(f"csw_time must be finite, not {self.csw_time}")
        isotropic = (self.xi0, self.nu, self.temporal_csw) == (1, 1, csw)
        if not isotropic and (self.clover == "exponential" or self.cf != 1):
            what = "the exponential clover term" if self.clover == "exponential" else "cf"
            raise RhoError(
                f"no convention exists for {what} with anisotropy: it needs xi0 = nu = 1 and "
                "csw_time = csw"
            )
        if self.diagonal <= 0:
            raise RhoError(
                f"a mass of {self.mass:g} leaves the operator no positive site term, "
                f"mass + 1 + 3 nu / xi0 = {self.diagonal:g}"
            )

    @property
    def mass(self) -> float:
        return 0.5 / self.kappa - 4

    @property
    def spatial_hopping(self) -> float:
        """The factor on the spatial hops."""
        return self.nu / self.xi0

    @property
    def temporal_csw(self) -> float:
        return self.csw if self.csw_time is None else self.csw_time

    @property
    def diagonal(self) -> float:
        """The site term of a free quark, mass + 1 + 3 nu / xi0."""
        return 0.5 / self.kappa + 3 * (self.spatial_hopping - 1)

    def check_in(self, box: Box) -> None:
        if box.wraps and self.cf != 1:
            raise RhoError(f"cf = {self.cf} belongs to open boundaries, not to {box.boundary} ones")


def hopping_parameter(kappa: float | None, mass: float | None) -> float:
    """From whichever of the two is given."""
    if kappa is not None and mass is None:
        return kappa
    if mass is None or kappa is not None:
        raise RhoError(f"give kappa or mass{'' if kappa is None else ', not both'}")
    if not -4 < real_number("mass", mass) < math.inf:
        raise RhoError(f"mass must be finite and above -4, not {mass}")
    return 0.5 / (mass + 4)
