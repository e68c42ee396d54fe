"""What every folder's settings are built from."""

from typing import Annotated

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


class Table(BaseModel):
    """It cannot be changed, and refuses an unknown key, which is usually a misspelt one."""

    model_config = ConfigDict(extra="forbid", frozen=True)


def _python_integer(value: object) -> object:
    whole = isinstance(value, np.integer | np.ndarray) and value.dtype.kind in "iu"
    return np.asarray(value).tolist() if whole else value


Count = Annotated[int, Field(ge=1, le=10**9, strict=True), BeforeValidator(_python_integer)]
Time = Annotated[int, Field(ge=0, le=10**6, strict=True), BeforeValidator(_python_integer)]
Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Real, Field(gt=0)]
Fraction = Annotated[Real, Field(ge=0, le=1)]
