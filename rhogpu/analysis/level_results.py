"""A level as it is reported. docs/analysis.md gives its JSON."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.spectrum.averaging import Energy
from rhogpu.spectrum.fits import Fit, Window
from rhogpu.spectrum.levels import Level
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.resampling import Resampling
from rhogpu.storage.json_document import INLINE, named

_SMALLEST_WEIGHT = 0.01


@dataclass(frozen=True)
class EnergyResult(Estimate):
    """`error` is the other two in quadrature."""

    value: float = field(default=math.nan, metadata=named("energy"))
    statistical: float = math.nan
    systematic: float = math.nan


@dataclass(frozen=True)
class FitResult:
    form: str
    window: Window
    energy: float
    error: float
    gap: float | None
    chi2: float
    dof: int
    p: float
    weight: float
    shrinkage: float


@dataclass(frozen=True)
class Series:
    value: RealArray
    error: RealArray

    def estimates(self) -> list[Estimate]:
        return list(map(Estimate, self.value.tolist(), self.error.tolist()))


@dataclass(frozen=True)
class TimeSeries(Series):
    t: NDArray[np.intp]


@dataclass(frozen=True)
class LevelResult:
    #: 1 is the ground state.
    level: int
    energy: EnergyResult = field(metadata=INLINE)
    #: Why there is no energy.
    reason: str | None
    t0: int | None
    operators: tuple[str, ...]
    rank: int | None
    cuts: tuple[str, ...]
    notes: list[str]
    #: The first of `fits`.
    fit: FitResult | None
    #: Those that carry weight, the largest first.
    fits: list[FitResult]
    effective: TimeSeries | None
    #: For each of `operators`.
    overlaps: Series | None


def energy_result(energy: Energy | None) -> EnergyResult:
    if energy is None:
        return EnergyResult()
    return EnergyResult(energy.value, energy.error, energy.statistical, energy.systematic)


def level_result(level: Level, resampling: Resampling) -> LevelResult:
    energy, gevp, effective, overlaps = level.energy, level.gevp, level.effective, level.overlaps
    fits = [
        _fit_result(fit, weight)
        for rank, (weight, fit) in enumerate(energy.fits if energy else ())
        if rank == 0 or weight >= _SMALLEST_WEIGHT
    ]
    return LevelResult(
        level=level.index + 1,
        energy=energy_result(energy),
        reason=level.reason,
        t0=gevp.t0 if gevp else None,
        operators=gevp.correlator.operators if gevp else (),
        rank=gevp.rank if gevp else None,
        cuts=gevp.cuts if gevp else (),
        notes=_notes(level, resampling),
        fit=fits[0] if fits else None,
        fits=fits,
        effective=TimeSeries(effective.value, effective.error, effective.times.astype(int))
        if effective
        else None,
        overlaps=None if overlaps is None else Series(overlaps[0], resampling.error(overlaps)),
    )


def _fit_result(fit: Fit, weight: float) -> FitResult:
    return FitResult(
        form=fit.form,
        window=fit.window,
        energy=float(fit.energy[0]),
        error=fit.error,
        gap=fit.gap,
        chi2=fit.chi2,
        dof=fit.dof,
        p=fit.p,
        weight=weight,
        shrinkage=fit.shrinkage,
    )


def _notes(level: Level, resampling: Resampling) -> list[str]:
    notes = [level.swap] if level.swap else []
    if level.energy is None or level.gevp is None:
        return notes
    if shrinkage := level.energy.best.shrinkage:
        notes.append(
            f"covariance regularised for {resampling.bins} bins: shrinkage {shrinkage:.2f}"
        )
    if all(fit.gap is None for _, fit in level.energy.fits):
        notes.append("only one-state fits enter: the error does not cover excited states")
    if level.index and level.index + 1 == level.gevp.rank:
        notes.append("the highest state of the basis: every state above contaminates it")
    return notes
