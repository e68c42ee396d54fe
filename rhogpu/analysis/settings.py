"""What a user may choose. The commands, the run file and Python share these checks."""

import os
import re
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Annotated, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from rhogpu.errors import RhoError
from rhogpu.notation import parse_measurement
from rhogpu.scattering.anisotropy import NO_LATTICE_RELATION
from rhogpu.scattering.inputs import checked_anisotropy
from rhogpu.setting_types import Count, Positive, Real, Table, Time
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.resampling import Method

Form = Literal["one-exp", "two-exp", "three-exp", "one-cosh", "two-cosh", "three-cosh"]
Settings = TypeVar("Settings", bound=BaseModel)
_MOST_ROWS = 10**6


def _ordered(window: tuple[int, int]) -> tuple[int, int]:
    if window[0] >= window[1]:
        raise ValueError("window is [first time, last time], and the first must be earlier")
    return window


def _pair(window: object) -> object:
    if not isinstance(window, list | tuple | np.ndarray) or np.array(window, object).shape != (2,):
        raise ValueError("should be two times, [first, last]")
    return window


def _file_names(files: object) -> object:
    if isinstance(files, Mapping) and files:
        return {pattern: _file_name(file) for pattern, file in files.items()}
    return None if files is None else _file_name(files)


def _file_name(file: object) -> str:
    name = os.fsdecode(file) if isinstance(file, str | os.PathLike) else ""
    if not name or "\0" in name:
        raise ValueError(
            'should be a file, or one for each replica, as { "*r000n*" = "r000.ms1.dat", ... }'
        )
    return name


def _factor_list(factors: object) -> object:
    if isinstance(factors, str):
        if not re.fullmatch(r"\s*[0-9]{1,6}(\s*,\s*[0-9]{1,6})*\s*", factors):
            raise ValueError("should be positions from 0, such as 0,1")
        return [int(factor) for factor in factors.split(",")]
    return [factors] if isinstance(factors, int | np.integer) else factors


def _distinct(factors: tuple[int, ...]) -> tuple[int, ...]:
    if not factors or len(set(factors)) < len(factors):
        raise ValueError("should name at least one factor, and none twice")
    return factors


def _numbers(configs: object) -> object:
    """Two or three numbers are FIRST, LAST and STEP, as so few rows give no energy."""
    if isinstance(configs, str):
        if not re.fullmatch(r"\s*[0-9]{1,15}(\s*:\s*[0-9]{1,15}){1,2}\s*", configs):
            raise ValueError("should be FIRST:LAST:STEP, such as 4:400:4")
        configs = [int(part) for part in configs.split(":")]
    if isinstance(configs, np.ndarray):
        configs = configs.tolist()
    if isinstance(configs, list | tuple) and len(configs) in (2, 3):
        if not all(isinstance(number, int | np.integer) for number in configs):
            raise ValueError("should be whole numbers")
        first, last, step = (*configs, 1)[:3]
        if step < 1 or last < first or (last - first) % step:
            raise ValueError("LAST must follow FIRST by a whole number of steps")
        configs = range(first, last + 1, step)
    if isinstance(configs, range) and configs[_MOST_ROWS:]:
        raise ValueError(f"should be at most {_MOST_ROWS} numbers")
    return configs


_Numbers = Annotated[tuple[Annotated[int, Field(ge=0)], ...], BeforeValidator(_numbers)]
_WeightFiles = Annotated[str | dict[str, str] | None, BeforeValidator(_file_names)]
_Factors = Annotated[tuple[Time, ...], BeforeValidator(_factor_list), AfterValidator(_distinct)]
_Exponent = Annotated[Real, Field(ge=0, le=20)]
_Window = Annotated[tuple[Time, Time], BeforeValidator(_pair), AfterValidator(_ordered)]


def checked(
    model: type[Settings], given: Mapping[str, object], spelling: Callable[[str], str] = str
) -> Settings:
    """Raises RhoError, which names each bad key in the user's `spelling` of it."""
    try:
        return model.model_validate(given)
    except ValidationError as invalid:
        faults = []
        for error in invalid.errors():
            key, *inner = error["loc"] or ["settings"]
            where = spelling(str(key)) + "".join(f"[{part!r}]" for part in inner)
            cause = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
            if error["type"] == "extra_forbidden" and not inner:
                cause = f"there is no such setting, only {', '.join(model.model_fields)}"
            elif not isinstance(error["input"], Mapping):
                cause += f" (given: {repr(error['input'])[:80]})"
            faults.append(f"{where}: {cause}")
        raise RhoError("; ".join(faults)) from None


class _Reweighted(Table):
    weights: _WeightFiles = None  # a file, or one for each pattern of configurations' names
    weight_factors: _Factors | None = None  # which of the file's to multiply; all by default

    @model_validator(mode="after")
    def _factors_have_a_file(self) -> Self:
        if self.weight_factors and self.weights is None:
            raise ValueError("weight factors are chosen, but no file of weights is given")
        return self

    def with_files(self, locate: Callable[[str], str]) -> Self:
        """With each file's name replaced by where it is."""
        if (files := self.weights) is None:
            return self
        found = locate(files) if isinstance(files, str) else {k: locate(files[k]) for k in files}
        return self.model_copy(update={"weights": found})


class SpectrumSettings(_Reweighted):
    """The options of `rho spectrum`. What is None is chosen from the data."""

    first_time: Time = 0
    period: Count | None = None
    t0: Time | None = None
    window: _Window | None = None
    form: Form | None = None
    levels: Count | None = None
    operators: tuple[str | Time, ...] | None = None  # by name, or by position from 0
    resampling: Method = "jackknife"
    bin_size: Count = 1
    thermal: _Exponent | None = None
    resampled: Method | None = None  # the rows are such means, and not configurations
    ensemble_size: Annotated[Count, Field(ge=2)] | None = None  # behind bootstrap rows
    configs: _Numbers | None = None  # each row's configuration number

    @field_validator("window")
    @classmethod
    def _three_times(cls, window: tuple[int, int] | None) -> tuple[int, int] | None:
        if window and window[1] - window[0] < 2:
            raise ValueError("a fit needs at least 3 times")
        return window


class FitChoice(Table):
    """One `[[analysis.fits]]` entry. What it leaves out is chosen from the data."""

    channel: str
    level: Count | None = None  # 1 is the ground state; absent means every level
    operators: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    t0: Count | None = None
    window: _Window | None = None
    form: Form | None = None
    use: bool | None = None  # false keeps the level out of the resonance fit

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.operators and len(set(self.operators)) < len(self.operators):
            raise ValueError("operators names one operator twice")
        return self


class AnalysisSettings(_Reweighted):
    """The run file's `[analysis]` table."""

    resampling: Method = "jackknife"
    bin_size: Count = 1
    bootstrap_samples: Annotated[int, Field(ge=50, le=10_000)] = 500
    seed: Annotated[int, Field(ge=0)] = 0
    dispersion: Literal["continuum", "lattice"] = "continuum"
    max_energy: Positive | None = None  # the cut on E_cm; the inelastic threshold by default
    spacing: str | None = None  # fm, as "0.1239(13)"; overrides the one from `rho scale`
    anisotropy: str | None = None  # a_s/a_t, as "3.444(6)"; "fit" is the default if xi0 is not 1
    exclude: tuple[str, ...] = ()  # configuration names
    t0: Count | None = None
    levels: dict[str, Count] = Field(default={})  # channel: how many levels to extract
    thermal: dict[str, _Exponent] = Field(default={})  # channel: the exponent of a term to remove
    fits: tuple[FitChoice, ...] = ()

    @field_validator("spacing", mode="before")
    @classmethod
    def _measurement(cls, spacing: object) -> str | None:
        if spacing is None:
            return None
        try:
            value, error = parse_measurement(str(spacing))
        except RhoError as fault:
            raise ValueError(str(fault)) from None
        if not (error or 0) < value:
            raise ValueError(f"{spacing!r} must be positive, and larger than its error")
        return str(spacing)

    @field_validator("anisotropy", mode="before")
    @classmethod
    def _anisotropy(cls, given: object) -> str | None:
        if given is None:
            return None
        if isinstance(given, str) and given.strip().lower() == "fit":
            return "fit"
        try:
            xi = checked_anisotropy(given)
        except RhoError as fault:
            raise ValueError(str(fault).removeprefix("anisotropy: ")) from None
        if isinstance(given, str):
            return given.strip()
        return f"{xi.value}" + f" +- {xi.error}" * bool(xi.error)

    @property
    def given_anisotropy(self) -> Estimate | None:
        return None if self.anisotropy in (None, "fit") else checked_anisotropy(self.anisotropy)

    @property
    def states_anisotropy(self) -> bool:
        return self.anisotropy is not None and self.given_anisotropy != Estimate(1, 0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.dispersion == "lattice" and self.states_anisotropy:
            raise ValueError(NO_LATTICE_RELATION)
        targets = Counter((fit.channel, fit.level) for fit in self.fits)
        for (channel, level), count in targets.items():
            if count > 1:
                which = f"level {level}" if level else "all levels"
                raise ValueError(f"fits has two entries for {which} of {channel}: merge them")
        return self

    def chosen(self, channel: str, level: int) -> FitChoice:
        """What is fixed for one level. Its own entry overrides the one for all levels."""
        chosen = FitChoice(channel=channel, level=level, t0=self.t0)
        for target in (None, level):
            for fit in self.fits:
                if (fit.channel, fit.level) == (channel, target):
                    chosen = chosen.model_copy(update=fit.model_dump(exclude_none=True))
        return chosen
