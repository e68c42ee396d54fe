"""The parameters of the Wilson-clover operator."""

import math
from dataclasses import dataclass

from rhogpu.errors import RhoError


@dataclass(frozen=True)
class QuarkAction:
    kappa: float
    csw: float = 1.0

    def __post_init__(self) -> None:
        if not (0 < self.kappa < math.inf and math.isfinite(self.csw)):
            raise RhoError(
                f"kappa must be positive and csw finite, not {self.kappa} and {self.csw}"
            )
