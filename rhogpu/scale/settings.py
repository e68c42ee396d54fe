"""The run file's `[scale]` table."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, field_validator

_Count = Annotated[int, Field(ge=1, strict=True)]
_Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
_Fraction = Annotated[_Real, Field(ge=0, le=1)]


class ScaleSettings(BaseModel):
    """Ranges are [first, last], and follow the lattice's size where they are left out."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    r0_fm: Annotated[_Real, Field(gt=0)] = 0.48
    alpha: tuple[_Fraction, _Fraction, _Fraction] = (0.75, 0.6, 0.3)
    times: tuple[_Count, _Count] | None = None
    distances: tuple[_Count, _Count] | None = None
    continuum_distances: tuple[_Count, _Count] | None = None
    bin_size: _Count | None = None  # absent means that of [analysis]

    @field_validator("times", "distances", "continuum_distances")
    @classmethod
    def _ascending(cls, ends: tuple[int, int] | None) -> tuple[int, int] | None:
        if ends and ends[0] >= ends[1]:
            raise ValueError("should be [first, last], with the first the smaller")
        return ends
