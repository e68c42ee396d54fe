"""The lattice spacing from an ensemble's Wilson loops, as a section that JSON can hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.scale.potential import (
    PARAMETERS,
    StaticEnergy,
    fit_potential,
    static_energies,
)
from rhogpu.scale.ranges import Ranges
from rhogpu.statistics.autocorrelation import autocorrelation
from rhogpu.statistics.linear_fit import LinearFit
from rhogpu.statistics.resampling import Resampling, make_resampling

_POOR_FIT = 0.01


@dataclass(frozen=True)
class _Form:
    name: str
    times: range
    distances: range
    alpha: Sequence[float] | None


def set_scale(
    loops: RealArray, ranges: Ranges, alpha: Sequence[float], r0_fm: float, bin_size: int = 1
) -> dict[str, Any]:
    """From W (configuration, r - 1, t - 1) on links smeared with `alpha`. See docs/scale.md.

    The result is that of the first fit that succeeds. If none does, it is None.
    """
    resampling = make_resampling(len(loops), bin_size=bin_size)
    means = resampling.means(loops)
    energies = static_energies(means, ranges.times, resampling)
    forms = [
        _Form("corrected", ranges.times, ranges.distances, alpha),
        _Form("continuum", ranges.times, ranges.continuum_distances, None),
    ]
    fits = {form.name: _fit_record(form, energies, resampling) for form in forms}
    chosen = next((form for form in forms if fits[form.name]["r0_over_a"]), None)
    times = range(ranges.times.start + 1, min(ranges.times.stop, loops.shape[2]) + 1)
    if chosen and len(times) >= 2:
        later = _Form("later times", times, chosen.distances, chosen.alpha)
        fits[later.name] = _fit_record(later, static_energies(means, times, resampling), resampling)
    section = {
        "r0_fm": r0_fm,
        "fit": chosen and chosen.name,
        "r0_over_a": None,
        "spacing": None,
        "fits": fits,
        "potential": [_energy_record(r, energy, resampling) for r, energy in energies.items()],
        "wilson_loops": _measured(means, resampling),
        "bins": resampling.bins,
        "warnings": [],
    }
    if chosen is None:
        return section
    r0 = fits[chosen.name]["r0_over_a"]
    others = [fit["r0_over_a"]["value"] for fit in fits.values() if fit["r0_over_a"]]
    spread = max(abs(other - r0["value"]) for other in others) if len(others) > 1 else None
    slope = r0_fm / r0["value"] ** 2
    loop = loops[:, fits[chosen.name]["distances"][1] - 1, ranges.times.start - 1]
    return section | {
        "r0_over_a": r0 | {"systematic": spread},
        "spacing": {
            "value": r0_fm / r0["value"],
            "error": slope * r0["error"],
            "systematic": spread and slope * spread,
        },
        "warnings": _doubts(chosen, fits, energies) + autocorrelation(loop, bin_size).complaints(),
    }


def _fit_record(
    form: _Form, energies: Mapping[int, StaticEnergy], resampling: Resampling
) -> dict[str, Any]:
    record = {"times": [form.times[0], form.times[-1]], "r0_over_a": None, "reason": None}
    try:
        found = fit_potential(energies, form.distances, form.alpha, resampling)
    except RhoError as fault:
        return record | {"reason": str(fault)}
    columns = zip(PARAMETERS, found.fit.parameters.T, strict=False)
    return record | {
        "distances": found.distances,
        "r0_over_a": _measured(found.r0, resampling),
        "parameters": {name: _measured(values, resampling) for name, values in columns},
        **_quality(found.fit),
    }


def _energy_record(r: int, energy: StaticEnergy, resampling: Resampling) -> dict[str, Any]:
    times = [energy.times[0], energy.times[-1]]
    return {"r": r, **_measured(energy.values, resampling), "times": times, **_quality(energy.fit)}


def _measured(values: RealArray, resampling: Resampling) -> dict[str, Any]:
    return {"value": np.asarray(values[0]).tolist(), "error": resampling.error(values).tolist()}


def _quality(fit: LinearFit) -> dict[str, Any]:
    return {"chi2": fit.chi2, "dof": fit.dof, "p": fit.p_value, "shrinkage": fit.shrinkage}


def _doubts(
    form: _Form, fits: Mapping[str, dict[str, Any]], energies: Mapping[int, StaticEnergy]
) -> list[str]:
    fit = fits[form.name]
    used, r0 = fit["distances"], fit["r0_over_a"]["value"]
    doubts = []
    if form.alpha is None:
        doubts.append(f"the result has no Coulomb correction: {fits['corrected']['reason']}")
    if lost := [r for r in form.distances if r not in used]:
        doubts.append(f"the loops at r = {lost} are lost in noise, and were left out")
    if not used[0] <= r0 <= used[-1]:
        doubts.append(
            f"r0/a = {r0:.3g} lies outside the fitted distances, {used[0]} to {used[-1]}, so it "
            "is an extrapolation"
        )
    if bent := [r for r in used if _is_poor(energies[r].fit.p_value)]:
        doubts.append(
            f"log W is not linear in t at r = {bent} (p < {_POOR_FIT}): excited states remain. "
            "Start scale.times later."
        )
    if _is_poor(fit["p"]):
        doubts.append(
            f"the potential fits badly (chi^2/dof = {fit['chi2']:.1f}/{fit['dof']}). "
            "Try other distances."
        )
    if fit["shrinkage"]:
        doubts.append("the bins are too few for the fits' covariances, which were regularised")
    return doubts


def _is_poor(p_value: float | None) -> bool:
    return p_value is not None and p_value < _POOR_FIT
