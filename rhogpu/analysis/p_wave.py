"""All p-wave results: phase shifts, and the resonance under each amplitude.

With a second mass, the s wave mixes with the p wave, and is fitted beside it.
"""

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
from rhogpu.analysis.predicted_levels import frame_spectra, places
from rhogpu.analysis.s_wave import lopsided, scattering_length
from rhogpu.analysis.scattering_results import (
    Curves,
    CurvesOfSWave,
    Pole,
    PWave,
    PWaveAmplitude,
    PWaveLevel,
    ResonanceInMev,
    ResonanceResult,
    ScatteringLength,
    Variation,
    in_mev,
)
from rhogpu.analysis.shift_results import estimate, level_shifts, nudged_shifts, wave_of
from rhogpu.arrays import RealArray
from rhogpu.errors import Notice
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.fit import AmplitudeFit
from rhogpu.scattering.forms import (
    BLATT_WEISSKOPF,
    MIXED_FORMS,
    P_WAVE_FORMS,
    RESONANCE_AND_F_WAVE,
    width,
)
from rhogpu.scattering.kinematics import Dispersion
from rhogpu.scattering.levels import Levels
from rhogpu.statistics.estimate import Estimate

_NAME = "resonance fit"


def scattering_summary(
    levels: Levels, dispersion: Dispersion = "continuum", spacing: Estimate | None = None
) -> PWave:
    """`spacing` is a_s in fm."""
    forms = MIXED_FORMS if levels.m_other else P_WAVE_FORMS
    waves = forms[0].waves
    fit, reason = try_fit(levels, forms[0], dispersion)
    shifts, unit = nudged_shifts(levels, dispersion, waves)
    in_p_wave = [frame.wave == 1 for frame in levels.frames]
    q3_cot_delta = np.where(in_p_wave, shifts.q_cot_delta, np.nan)
    p_cot_delta = np.where(in_p_wave, np.nan, shifts.q_cot_delta) * unit
    line = q3_cot_delta * unit**3 / shifts.cm_energy
    numbers = places(fit) if fit else {}
    rows = [
        PWaveLevel(
            **vars(level),
            q3_cot_delta=estimate(levels, q3_cot_delta[:, index]),
            p3_cot_delta_over_sqrt_s=estimate(levels, line[:, index]),
            p_cot_delta=estimate(levels, p_cot_delta[:, index]),
            number=numbers.get(index),
        )
        for index, level in enumerate(level_shifts(levels, dispersion, waves, shifts, fit))
    ]
    amplitudes = [PWaveAmplitude(forms[0].name, _resonance(fit, spacing), reason)]
    for form in forms[1:] if fit else ():
        other, why = try_fit(levels, form, dispersion)
        amplitudes.append(PWaveAmplitude(form.name, _resonance(other, spacing), why))
    wave = PWave(
        **vars(wave_of(levels, dispersion, spacing, reason)),
        levels=rows,
        resonance=amplitudes[0].resonance,
        amplitudes=amplitudes,
        variations=_variations(fit, amplitudes, spacing) if fit else [],
        f_wave=_f_wave(fit, spacing) if fit and levels.m_other is None else None,
        curves=_curves(fit, shifts.cm_energy[0, fit.fitted]) if fit else None,
        spectrum=frame_spectra(levels, dispersion, fit),
    )
    notices = [*level_notices(levels, dispersion, waves, rows, _NAME), *_notices(wave, fit)]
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
    amplitude, f_wave = fit.amplitude, _beside(fit, 3)
    return ResonanceResult(
        g=measure(fit, amplitude.values[0]),
        mass=energies[0],
        mass_over_m_pi=measure(fit, amplitude.values[1] / amplitude.m_pi),
        width=energies[1],
        pole_mass=energies[2],
        pole_width=energies[3],
        pole=pole,
        g_statistical=float(statistical[0]),
        g_systematic=float(systematic[0]),
        mass_statistical=float(statistical[1]),
        mass_systematic=float(systematic[1]),
        correlation=float(fit.deviations[:, 0] @ fit.deviations[:, 1] / fit.errors[:2].prod()),
        chi2=fit.chi2,
        dof=fit.dof,
        p=fit.p_value,
        covariance_shrinkage=fit.shrinkage,
        anisotropy=measure(fit, np.asarray(amplitude.box.anisotropy)),
        mev=mev,
        s_wave=_s_wave(fit, spacing),
        a3_m_pi7=measure(fit, f_wave.values[0]) if f_wave else Estimate(),
    )


def _beside(fit: AmplitudeFit, wave: int) -> Amplitude | None:
    """That wave's amplitude, if the form has it and a fitted level holds it."""
    return fit.amplitude.beside if wave in fit.form.waves and len(fit.problem.free) > 2 else None


def _s_wave(fit: AmplitudeFit, spacing: Estimate | None) -> ScatteringLength | None:
    if (wave := _beside(fit, 0)) is None:
        return None
    frames = fit.problem.frames
    measured = fit.levels.energies[0, fit.fitted]
    cm_energies = fit.problem.box.cm_energy([frame.d for frame in frames], measured)
    own = cm_energies[[frame.wave == 0 for frame in frames]]
    return scattering_length(fit, wave, own, len(fit.problem.free) > 3, spacing)


def _energies(fit: AmplitudeFit, factor: float | RealArray) -> tuple[list[Estimate], Pole | None]:
    """The mass, the width and those of the pole, times `factor` in each row of the amplitude."""
    rho = fit.amplitude
    pole = nearest_pole(fit, rho, factor=factor)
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
    barrier = next(found for found in amplitudes if found.name == BLATT_WEISSKOPF.name)
    name, own, waves = f"{other} dispersion relation", fit.dispersion, fit.form.waves
    return [
        Variation(name, other, False, waves, _resonance(refit, spacing), reason),
        Variation(barrier.name, own, True, waves, barrier.resonance, barrier.no_fit_reason),
    ]


def _f_wave(fit: AmplitudeFit, spacing: Estimate | None) -> Variation:
    form, own = RESONANCE_AND_F_WAVE, fit.dispersion
    refit, reason = try_fit(fit.levels, form, own, np.append(fit.parameters[0, :2], 0))
    return Variation(form.name, own, False, form.waves, _resonance(refit, spacing), reason)


def _curves(fit: AmplitudeFit, fitted: RealArray) -> Curves:
    mass = fit.parameters[0, 1]
    lowest = min(fit.levels.threshold, 0.98 * fitted.min())
    highest = min(fit.levels.cut, 1.15 * max(fitted.max(), mass))
    cm_energy = np.linspace(lowest, max(highest, 1.02 * fitted.max()), CURVE_POINTS)
    numerator, denominator = fit.amplitude.ratio(cm_energy)
    line = numerator / denominator / cm_energy
    beside = None
    if wave := _beside(fit, 0):
        delta = wave.delta(cm_energy) - wave.delta(wave.threshold)
        beside = CurvesOfSWave(band(fit, delta), band(fit, np.divide(*wave.ratio(cm_energy))))
    return Curves(cm_energy**2, band(fit, fit.amplitude.delta(cm_energy)), band(fit, line), beside)


def _narrow_s_wave(wave: PWave) -> Iterator[Notice]:
    """One whose width is less than its distance from threshold, unlike that of the kappa."""
    s_wave = wave.resonance.s_wave if wave.resonance else None
    pole = s_wave.pole if s_wave else None
    if pole and pole.kind == "resonance" and pole.width.value < pole.mass.value - wave.threshold:
        yield Notice(
            None,
            f"the fitted s wave has a narrow resonance at aE_cm = {pole.mass.value:#.4g}. It may "
            "only absorb a stray level, and shift g and a0: fit more A1g levels to test it",
        )


def _notices(wave: PWave, fit: AmplitudeFit | None) -> Iterator[Notice]:
    if fit is None:
        yield Notice(None, f"no resonance fit: {wave.no_fit_reason}")
        return
    names = wave.names
    if not fit.dof:
        fixed = f"two levels fix g and {names.mass}"
        if len(fit.fitted) > 2:
            fixed = f"{len(fit.fitted)} levels fix the two waves"
        yield Notice(None, f"{fixed} exactly, so nothing tests the resonance form")
    yield from fit_notices(fit, _NAME)
    if wave.m_other:
        yield from lopsided(fit)
        yield from _narrow_s_wave(wave)
    mass, reach = fit.parameters[0, 1], max(row.e_cm.value for row in wave.levels if row.in_fit)
    if mass < wave.threshold:
        yield Notice(
            None,
            f"{names.mass} lies below {names.threshold}: the {names.resonance} is stable here, and "
            "has no width",
        )
    elif mass > max(reach, min(fit.levels.cut, fit.levels.inelastic_threshold)):
        yield Notice(
            None,
            f"{names.mass} lies beyond the fitted levels: it is extrapolated. --max-energy lets "
            f"levels above {fit.levels.cut_name} in",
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
