"""The parameters of the Wilson-clover operator."""

import math
from dataclasses import dataclass

from rhogpu.arguments import real_number
from rhogpu.errors import RhoError
from rhogpu.operators.quarks import Flavour


@dataclass(frozen=True)
class QuarkAction:
    kappa: float
    csw: float = 1.0
    flavour: Flavour = "light"

    def __post_init__(self) -> None:
        kappa, csw = real_number("kappa", self.kappa), real_number("csw", self.csw)
        if not (0 < kappa < math.inf and math.isfinite(csw)):
            raise RhoError(f"kappa must be positive and csw finite, not {kappa} and {csw}")

    @property
    def diagonal(self) -> float:
        """The site term of a free quark, 4 + mass."""
        return 0.5 / self.kappa
