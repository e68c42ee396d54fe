"""The run file's `[analysis]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from rhogpu.errors import RhoError
from rhogpu.notation import parse_measurement

_Time = Annotated[int, Field(ge=0, strict=True)]
_Count = Annotated[int, Field(ge=1, strict=True)]


class FitChoice(BaseModel):
    """One `[[analysis.fits]]` entry. What it leaves out is chosen from the data."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    channel: str
    level: _Count | None = None  # 1 is the ground state; absent means every level
    operators: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    t0: _Count | None = None
    window: tuple[_Time, _Time] | None = None
    form: Literal["one-exp", "two-exp", "one-cosh", "two-cosh"] | None = None
    use: bool | None = None  # false keeps the level out of the resonance fit

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.window and self.window[0] >= self.window[1]:
            raise ValueError("window is [first time, last time], and the first must be earlier")
        if self.operators and len(set(self.operators)) < len(self.operators):
            raise ValueError("operators names one operator twice")
        return self


class AnalysisSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    resampling: Literal["jackknife", "bootstrap"] = "jackknife"
    bin_size: _Count = 1
    bootstrap_samples: Annotated[int, Field(ge=50, le=10_000)] = 500
    seed: Annotated[int, Field(ge=0)] = 0
    dispersion: Literal["continuum", "lattice"] = "continuum"
    spacing: str | None = None  # fm, as "0.1239(13)"; overrides the one from `rho scale`
    exclude: tuple[str, ...] = ()  # configuration names
    t0: _Count | None = None
    levels: dict[str, _Count] = {}  # channel: how many levels to extract
    fits: tuple[FitChoice, ...] = ()

    @field_validator("spacing", mode="before")
    @classmethod
    def _measurement(cls, spacing: Any) -> str | None:
        if spacing is None:
            return None
        try:
            value, error = parse_measurement(str(spacing))
        except RhoError as fault:
            raise ValueError(str(fault)) from None
        if not (error or 0) < value:
            raise ValueError(f"{spacing!r} must be positive, and larger than its error")
        return str(spacing)

    @model_validator(mode="after")
    def _check(self) -> Self:
        targets = [(fit.channel, fit.level) for fit in self.fits]
        for channel, level in targets:
            if targets.count((channel, level)) > 1:
                which = f"level {level}" if level else "all levels"
                raise ValueError(f"fits has two entries for {which} of {channel}: merge them")
        return self

    def chosen(self, channel: str, level: int) -> dict[str, Any]:
        """What `fits` fixes for one level. Its own entry overrides the one for all levels."""
        chosen: dict[str, Any] = {}
        for target in (None, level):
            for fit in self.fits:
                if (fit.channel, fit.level) == (channel, target):
                    chosen |= fit.model_dump(exclude_none=True)
        return chosen
