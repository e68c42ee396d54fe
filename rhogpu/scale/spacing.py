"""The lattice spacing from an ensemble's Wilson loops."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.scale.anisotropy import ISOTROPIC, ResampledAnisotropy
from rhogpu.scale.potential import (
    PARAMETERS,
    StaticEnergy,
    fit_potential,
    static_energies,
)
from rhogpu.scale.ranges import Ranges
from rhogpu.scale.results import (
    FitResult,
    FittedPotential,
    Loops,
    PotentialPoint,
    Quality,
    Scale,
    ScaleValue,
)
from rhogpu.statistics.autocorrelation import autocorrelation
from rhogpu.statistics.covariance import FEWEST_BINS
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.linear_fit import LinearFit
from rhogpu.statistics.resampling import Resampling, make_resampling
from rhogpu.statistics.weights import effective_number

_POOR_FIT = 0.01


@dataclass(frozen=True)
class _Form:
    name: str
    times: range
    distances: range
    alpha: Sequence[float] | None


def set_scale(
    loops: RealArray,
    ranges: Ranges,
    alpha: Sequence[float],
    r0_fm: float,
    bin_size: int = 1,
    weights: RealArray | None = None,
    xi: ResampledAnisotropy = ISOTROPIC,
) -> Scale:
    """From W (configuration, r - 1, t - 1) on links smeared with `alpha`. See docs/scale.md.

    The result is that of the first fit that succeeds. A measured `xi` has the same samples.
    """
    resampling = make_resampling(len(loops), bin_size=bin_size, weights=weights)
    means = resampling.means(loops)
    energies = static_energies(means, ranges.times, resampling)
    forms = [
        _Form("corrected", ranges.times, ranges.distances, alpha),
        _Form("continuum", ranges.times, ranges.continuum_distances, None),
    ]
    fits = {form.name: _fit(form, energies, resampling, xi) for form in forms}
    chosen = next((form for form in forms if fits[form.name].r0_over_a), None)
    step = ranges.times.step
    times = range(ranges.times[0] + step, min(ranges.times[-1] + step, loops.shape[2]) + 1, step)
    if chosen and len(times) >= 2:
        later = _Form("later times", times, chosen.distances, chosen.alpha)
        fits[later.name] = _fit(later, static_energies(means, times, resampling), resampling, xi)
    points = [
        PotentialPoint(r, _estimate(v.values, resampling), _ends(v.times), _quality(v.fit))
        for r, v in energies.items()
    ]
    measured = Loops(means[0], resampling.error(means))
    effective = None if resampling.weights is None else effective_number(resampling.weights)
    rest = resampling.bins, list(xi.doubts), xi.estimate, effective
    scale = Scale(r0_fm, None, None, None, fits, points, measured, *rest)
    if chosen is None:
        return scale
    r0, potential = fits[chosen.name].r0_over_a, fits[chosen.name].potential
    assert r0 is not None
    assert potential is not None
    shifts = [abs(fit.r0_over_a.value - r0.value) for fit in fits.values() if fit.r0_over_a]
    spread = max(shifts) if len(shifts) > 1 else None
    if xi.estimate.systematic is not None:
        spread = math.hypot(spread or 0, fits[chosen.name].slope * xi.estimate.systematic)
    slope = r0_fm / r0.value**2
    warnings = _doubts(chosen, r0.value, potential, energies)
    if resampling.effective_bins < FEWEST_BINS:
        warnings.append(
            f"with only {resampling.bins_in_words}, the fits have equal weights, and the error "
            "may be several times too small. Add configurations."
        )
    elif potential.quality.shrinkage:
        warnings.append("the bins are too few for the fits' covariances, which were regularised")
    if chosen.alpha is None:
        warnings.insert(0, f"the result has no Coulomb correction: {fits['corrected'].reason}")
    loop = loops[:, potential.distances[1] - 1, ranges.times.start - 1]
    history = autocorrelation(loop, bin_size, resampling.weights)
    return replace(
        scale,
        fit=chosen.name,
        r0_over_a=ScaleValue(r0.value, r0.error, spread),
        spacing=ScaleValue(r0_fm / r0.value, slope * r0.error, spread and slope * spread),
        warnings=scale.warnings + warnings + history.complaints(),
    )


def _fit(
    form: _Form,
    energies: Mapping[int, StaticEnergy],
    resampling: Resampling,
    xi: ResampledAnisotropy,
) -> FitResult:
    try:
        found = fit_potential(energies, form.distances, form.alpha, resampling, xi.values)
    except RhoError as fault:
        return FitResult(_ends(form.times), reason=str(fault))
    columns = zip(PARAMETERS, found.fit.parameters.T, strict=False)
    parameters = {name: _estimate(values, resampling) for name, values in columns}
    potential = FittedPotential(found.distances, parameters, _quality(found.fit))
    error = math.hypot(resampling.error(found.r0), found.slope * xi.independent_error)
    r0 = Estimate(float(found.r0[0]), error)
    return FitResult(_ends(form.times), r0, potential=potential, slope=found.slope)


def _ends(times: range) -> tuple[int, int]:
    return times[0], times[-1]


def _estimate(values: RealArray, resampling: Resampling) -> Estimate:
    return Estimate(float(values[0]), float(resampling.error(values)))


def _quality(fit: LinearFit) -> Quality:
    return Quality(fit.chi2, fit.dof, fit.p_value, fit.shrinkage)


def _doubts(
    form: _Form, r0: float, potential: FittedPotential, energies: Mapping[int, StaticEnergy]
) -> list[str]:
    used, quality = potential.distances, potential.quality
    doubts = []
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
    if _is_poor(quality.p):
        doubts.append(
            f"the potential fits badly (chi^2/dof = {quality.chi2:.1f}/{quality.dof}). "
            "Try other distances."
        )
    return doubts


def _is_poor(p_value: float | None) -> bool:
    return p_value is not None and p_value < _POOR_FIT
