"""Levels as plain dictionaries for JSON, with None in place of NaN."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.spectrum.averaging import Energy
from rhogpu.spectrum.fits import Fit
from rhogpu.spectrum.levels import Level
from rhogpu.statistics.resampling import Resampling

_SMALLEST_WEIGHT = 0.01


def numbers(values: ArrayLike) -> Any:
    array = np.asarray(values, float)
    return np.where(np.isfinite(array), array, np.array(None)).tolist()


def energy_record(energy: Energy | None) -> dict[str, float | None]:
    return {
        "energy": energy.value if energy else None,
        "error": energy.error if energy else None,
        "statistical": energy.statistical if energy else None,
        "systematic": energy.systematic if energy else None,
    }


def level_record(level: Level, resampling: Resampling) -> dict[str, Any]:
    energy, gevp, effective, overlaps = level.energy, level.gevp, level.effective, level.overlaps
    fits = [
        _fit_record(fit, weight)
        for rank, (weight, fit) in enumerate(energy.fits if energy else ())
        if rank == 0 or weight >= _SMALLEST_WEIGHT
    ]
    return {
        "level": level.index + 1,
        **energy_record(energy),
        "reason": level.reason,
        "t0": gevp.t0 if gevp else None,
        "operators": list(gevp.correlator.operators) if gevp else [],
        "rank": gevp.rank if gevp else None,
        "cuts": list(gevp.cuts) if gevp else [],
        "notes": _notes(level, resampling),
        "fit": fits[0] if fits else None,
        "fits": fits,
        "effective": effective
        and {
            "t": effective.times.astype(int).tolist(),
            "value": numbers(effective.value),
            "error": numbers(effective.error),
        },
        "overlaps": None
        if overlaps is None
        else {"value": numbers(overlaps[0]), "error": numbers(resampling.error(overlaps))},
    }


def _fit_record(fit: Fit, weight: float) -> dict[str, Any]:
    return {
        "form": fit.form,
        "window": list(fit.window),
        "energy": float(fit.energy[0]),
        "error": fit.error,
        "gap": fit.gap,
        "chi2": fit.chi2,
        "dof": fit.dof,
        "p": fit.p,
        "weight": weight,
        "shrinkage": fit.shrinkage,
    }


def _notes(level: Level, resampling: Resampling) -> list[str]:
    if level.energy is None or level.gevp is None:
        return []
    notes = []
    if shrinkage := level.energy.best.shrinkage:
        notes.append(
            f"covariance regularised for {resampling.bins} bins: shrinkage {shrinkage:.2f}"
        )
    if all(fit.form.startswith("one") for _, fit in level.energy.fits):
        notes.append("only one-state fits enter: the error does not cover excited states")
    if level.index and level.index + 1 == level.gevp.rank:
        notes.append("the highest state of the basis: every state above contaminates it")
    return notes
