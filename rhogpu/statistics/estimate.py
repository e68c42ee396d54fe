"""A number with its error."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """Both are NaN for a quantity that does not exist, and it is then false."""

    value: float = math.nan
    error: float = math.nan

    def __bool__(self) -> bool:
        return math.isfinite(self.value)
