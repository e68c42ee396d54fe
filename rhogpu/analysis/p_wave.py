"""All p-wave results: phase shifts, and the resonance under each amplitude."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rhogpu.analysis.fit_results import (
    CURVE_POINTS,
    announced,
    band,
    fit_notices,
    level_notices,
    measure,
    nearest_pole,
    try_fit,
)
from rhogpu.analysis.predicted_levels import frame_spectra
from rhogpu.analysis.scattering_results import (
    Curves,
    Pole,
    PWave,
    PWaveAmplitude,
    PWaveLevel,
    ResonanceInMev,
    ResonanceResult,
    Variation,
    in_mev,
)
from rhogpu.analysis.shift_results import estimate, level_shifts, nudged_shifts, wave_of
from rhogpu.arrays import RealArray
from rhogpu.errors import Notice
from rhogpu.scattering.fit import AmplitudeFit
from rhogpu.scattering.forms import BLATT_WEISSKOPF, P_WAVE_FORMS, width
from rhogpu.scattering.kinematics import Dispersion
from rhogpu.scattering.levels import Levels
from rhogpu.statistics.estimate import Estimate

_NAME = "resonance fit"


def scattering_summary(
    levels: Levels, dispersion: Dispersion = "continuum", spacing: Estimate | None = None
) -> PWave:
    """`spacing` is a_s in fm."""
    fit, reason = try_fit(levels, P_WAVE_FORMS[0], dispersion)
    shifts, unit = nudged_shifts(levels, dispersion)
    line = shifts.q_cot_delta * unit**3 / shifts.cm_energy
    numbers = dict(zip(fit.fitted.tolist(), (fit.numbers + 1).tolist(), strict=True)) if fit else {}
    rows = [
        PWaveLevel(
            **vars(level),
            q3_cot_delta=estimate(levels, shifts.q_cot_delta[:, index]),
            p3_cot_delta_over_sqrt_s=estimate(levels, line[:, index]),
            number=numbers.get(index),
        )
        for index, level in enumerate(level_shifts(levels, dispersion, shifts, fit))
    ]
    amplitudes = [PWaveAmplitude(P_WAVE_FORMS[0].name, _resonance(fit, spacing), reason)]
    for form in P_WAVE_FORMS[1:] if fit else ():
        other, why = try_fit(levels, form, dispersion)
        amplitudes.append(PWaveAmplitude(form.name, _resonance(other, spacing), why))
    wave = PWave(
        **vars(wave_of(levels, dispersion, spacing, reason)),
        levels=rows,
        resonance=amplitudes[0].resonance,
        amplitudes=amplitudes,
        variations=_variations(fit, amplitudes, spacing) if fit else [],
        curves=_curves(fit, shifts.cm_energy[0, fit.fitted]) if fit else None,
        spectrum=frame_spectra(levels, dispersion, fit),
    )
    notices = [*level_notices(levels, dispersion, rows, _NAME), *_notices(wave, fit)]
    return replace(wave, warnings=announced(notices))


def _resonance(fit: AmplitudeFit | None, spacing: Estimate | None) -> ResonanceResult | None:
    if fit is None:
        return None
    energies, pole = _energies(fit, 1.0)
    mev = None
    if spacing:
        spatial, _ = _energies(fit, fit.amplitude.box.anisotropy)
        mev = ResonanceInMev(*(in_mev(energy, spacing) for energy in spatial))
    statistical = fit.levels.error(fit.parameters)
    systematic = np.linalg.norm(fit.systematic_shifts, axis=0)
    return ResonanceResult(
        g=measure(fit, fit.amplitude.values[0]),
        mass=energies[0],
        width=energies[1],
        pole_mass=energies[2],
        pole_width=energies[3],
        pole=pole,
        g_statistical=float(statistical[0]),
        g_systematic=float(systematic[0]),
        mass_statistical=float(statistical[1]),
        mass_systematic=float(systematic[1]),
        correlation=float(fit.deviations[:, 0] @ fit.deviations[:, 1] / fit.errors.prod()),
        chi2=fit.chi2,
        dof=fit.dof,
        p=fit.p_value,
        covariance_shrinkage=fit.shrinkage,
        anisotropy=measure(fit, np.asarray(fit.amplitude.box.anisotropy)),
        mev=mev,
    )


def _energies(fit: AmplitudeFit, factor: float | RealArray) -> tuple[list[Estimate], Pole | None]:
    """The mass, the width and those of the pole, times `factor` in each row of the amplitude."""
    pole, rho = nearest_pole(fit, factor=factor), fit.amplitude
    unstable = [pole.mass, pole.width] if pole and pole.kind == "resonance" else 2 * [Estimate()]
    return [
        measure(fit, factor * rho.values[1]),
        measure(fit, factor * width(rho)),
        *unstable,
    ], pole


def _variations(
    fit: AmplitudeFit, amplitudes: list[PWaveAmplitude], spacing: Estimate | None
) -> list[Variation]:
    other: Dispersion = "lattice" if fit.dispersion == "continuum" else "continuum"
    refit, reason = try_fit(fit.levels, fit.form, other)
    barrier = amplitudes[P_WAVE_FORMS.index(BLATT_WEISSKOPF)]
    return [
        Variation(f"{other} dispersion relation", other, False, _resonance(refit, spacing), reason),
        Variation(barrier.name, fit.dispersion, True, barrier.resonance, barrier.no_fit_reason),
    ]


def _curves(fit: AmplitudeFit, fitted: RealArray) -> Curves:
    m_pi, mass = fit.levels.m_pi[0], fit.parameters[0, 1]
    lowest = min(2 * m_pi, 0.98 * fitted.min())
    highest = min(fit.levels.cut, 1.15 * max(fitted.max(), mass))
    cm_energy = np.linspace(lowest, max(highest, 1.02 * fitted.max()), CURVE_POINTS)
    numerator, denominator = fit.amplitude.ratio(cm_energy)
    line = numerator / denominator / cm_energy
    return Curves(cm_energy**2, band(fit, fit.amplitude.delta(cm_energy)), band(fit, line))


def _notices(wave: PWave, fit: AmplitudeFit | None) -> Iterator[Notice]:
    if fit is None:
        yield Notice(None, f"no resonance fit: {wave.no_fit_reason}")
        return
    if not fit.dof:
        yield Notice(
            None, "two levels fix g and m_rho exactly, so nothing tests the resonance form"
        )
    yield from fit_notices(fit, _NAME)
    mass, reach = fit.parameters[0, 1], max(row.e_cm.value for row in wave.levels if row.in_fit)
    if mass < 2 * wave.m_pi.value:
        yield Notice(None, "m_rho lies below 2 m_pi: the rho is stable here, and has no width")
    elif mass > max(reach, min(fit.levels.cut, fit.levels.inelastic_threshold)):
        yield Notice(
            None,
            "m_rho lies beyond the fitted levels: it is extrapolated. --max-energy lets levels "
            f"above {fit.levels.cut_name} in",
        )
    for frame in wave.spectrum:
        for level in frame.predicted:
            if level.missing:
                yield Notice(
                    "missing level",
                    f"{frame.label}: the fit predicts a level at aE = {level.energy:#.4g}, below a "
                    "measured one, that was not measured: an operator may be missing",
                    f"{frame.label} at {level.energy:#.4g}",
                )
