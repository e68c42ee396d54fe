"""A level as it is reported. docs/analysis.md gives its JSON."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.errors import Notice
from rhogpu.notation import with_error
from rhogpu.spectrum.averaging import Energy
from rhogpu.spectrum.fits import Fit
from rhogpu.spectrum.levels import Level
from rhogpu.spectrum.points import Window
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.resampling import Resampling
from rhogpu.storage.json_document import INLINE, PAIRED, named

_SMALLEST_WEIGHT = 0.01


@dataclass(frozen=True)
class EnergyResult(Estimate):
    """`error` is the other two in quadrature."""

    value: float = field(default=math.nan, metadata=named("energy"))
    statistical: float = math.nan
    systematic: float = math.nan
    #: Why the error may not cover the truth.
    doubt: str | None = None


@dataclass(frozen=True)
class FitResult:
    form: str
    states: int
    window: Window
    energy: float
    error: float
    gap: float | None
    chi2: float
    dof: int
    p: float
    weight: float
    shrinkage: float

    @property
    def counts(self) -> bool:
        return self.weight >= _SMALLEST_WEIGHT


@dataclass(frozen=True)
class RatioResult:
    """A two-meson level's shift from the free one, found in two ways."""

    #: d^2 of each of the `mesons`, which are "pion" or "kaon".
    pions: tuple[int, ...]
    mesons: tuple[str, ...]
    #: The sum of their measured energies.
    free_energy: float
    #: From the level's own fit.
    direct_shift: Estimate = field(metadata=PAIRED)
    #: From the ratio to the mesons' correlators.
    shift: Estimate = field(default=Estimate(), metadata=PAIRED)
    #: Their difference, over its error.
    tension: float = math.nan
    agrees: bool | None = None
    #: Those of the ratio's fit.
    doubt: str | None = None
    reason: str | None = None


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
    #: What the states that the fits leave out have added to their average.
    left_out: float | None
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
    #: One fit for each number of states and first time, whatever its weight.
    stability: list[FitResult]
    effective: TimeSeries | None
    #: For each of `operators`.
    overlaps: Series | None
    ratio: RatioResult | None


def energy_result(energy: Energy | None) -> EnergyResult:
    if energy is None:
        return EnergyResult()
    return EnergyResult(
        energy.value, energy.error, energy.statistical, energy.systematic, energy.doubt
    )


def level_result(
    level: Level, resampling: Resampling, ratio: RatioResult | None = None
) -> LevelResult:
    energy, gevp, effective, overlaps = level.energy, level.gevp, level.effective, level.overlaps
    tried = [_fit_result(fit, w) for w, fit in (energy.fits if energy else ()) if not fit.fault]
    fits = tried[:1] + [fit for fit in tried[1:] if fit.counts]
    return LevelResult(
        level=level.index + 1,
        energy=energy_result(energy),
        left_out=energy.left_out if energy else None,
        reason=level.reason,
        t0=gevp.t0 if gevp else None,
        operators=gevp.correlator.operators if gevp else (),
        rank=gevp.rank if gevp else None,
        cuts=gevp.cuts if gevp else (),
        notes=_notes(level, resampling),
        fit=fits[0] if fits else None,
        fits=fits,
        stability=sorted(tried, key=lambda fit: (fit.states, fit.window)),
        effective=TimeSeries(effective.value, effective.error, effective.times.astype(int))
        if effective
        else None,
        overlaps=None if overlaps is None else Series(overlaps[0], resampling.error(overlaps)),
        ratio=ratio,
    )


def doubts(levels: Iterable[tuple[str, LevelResult]]) -> Iterator[Notice]:
    """About levels with these labels."""
    for label, level in levels:
        if doubt := level.energy.doubt:
            yield Notice(doubt, f"{label} is in doubt: {doubt}", label)
        if level.ratio and level.ratio.agrees is False:
            direct, shift = (
                with_error(s.value, s.error) for s in (level.ratio.direct_shift, level.ratio.shift)
            )
            message = (
                f"{label}: the ratio to the mesons' correlators gives the energy shift {shift}, "
                f"and the level's own fit {direct}. They disagree by {level.ratio.tension:.1f} "
                "errors, so one of them has not reached its plateau"
            )
            yield Notice("ratio disagrees", message, label)


def _fit_result(fit: Fit, weight: float) -> FitResult:
    return FitResult(
        form=fit.form,
        states=fit.states,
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
            f"covariance regularised for {resampling.bins_in_words}: shrinkage {shrinkage:.2f}"
        )
    if all(fit.states == 1 for weight, fit in level.energy.fits if weight):
        notes.append("only one-state fits enter the average")
    if level.index and level.index + 1 == level.gevp.rank:
        notes.append("the highest state of the basis: every state above contaminates it")
    return notes
