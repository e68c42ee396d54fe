"""All s-wave results: phase shifts, and the scattering length under each amplitude.

The sign is that of particle physics: a0 < 0 for a repulsive interaction such as I = 2.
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
from rhogpu.analysis.scattering_results import (
    ScatteringLength,
    SWave,
    SWaveAmplitude,
    SWaveCurves,
    SWaveLevel,
    in_fm,
)
from rhogpu.analysis.shift_results import estimate, level_shifts, nudged_shifts, wave_of
from rhogpu.arrays import RealArray
from rhogpu.errors import Notice
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.fit import AmplitudeFit
from rhogpu.scattering.forms import S_WAVE_FORMS, threshold_parameters, with_length
from rhogpu.scattering.kinematics import Dispersion
from rhogpu.scattering.levels import M_PI, Levels
from rhogpu.statistics.estimate import Estimate

_NAME, _WAVES = "scattering-length fit", (0,)
# The rise of chi^2 at three errors, below which the error is too small by over a quarter.
_FLAT = (3 / 1.25) ** 2


def s_wave_summary(
    levels: Levels, dispersion: Dispersion = "continuum", spacing: Estimate | None = None
) -> SWave:
    """`spacing` is a_s in fm."""
    fits = [try_fit(levels, form, dispersion) for form in S_WAVE_FORMS]
    fit, reason = fits[0]
    shifts, unit = nudged_shifts(levels, dispersion, _WAVES)
    # Unlike its inverse, tan(delta)/p stays smooth when a level is close to a free one.
    tangent = 1 / (shifts.q_cot_delta * unit)
    rows = [
        SWaveLevel(
            **vars(level),
            p_cot_delta=estimate(levels, 1 / tangent[:, index]),
            tan_delta_over_p=estimate(levels, tangent[:, index]),
        )
        for index, level in enumerate(level_shifts(levels, dispersion, _WAVES, shifts, fit))
    ]
    amplitudes = [
        SWaveAmplitude(form.name, None, why, None)
        if found is None
        else _amplitude(found, shifts.cm_energy[0, found.fitted], spacing)
        for form, (found, why) in zip(S_WAVE_FORMS, fits, strict=True)
    ]
    notices = [
        *level_notices(levels, dispersion, _WAVES, rows, _NAME),
        *(fit_notices(fit, _NAME) if fit else [Notice(None, f"no scattering length: {reason}")]),
        *(lopsided(fit) if fit else ()),
    ]
    return SWave(
        **vars(replace(wave_of(levels, dispersion, spacing, reason), warnings=announced(notices))),
        levels=rows,
        scattering_length=amplitudes[0].scattering_length,
        amplitudes=amplitudes,
    )


def _amplitude(fit: AmplitudeFit, fitted: RealArray, spacing: Estimate | None) -> SWaveAmplitude:
    several = len(fitted) > 1
    result = scattering_length(fit, fit.amplitude, fitted, several, spacing)
    return SWaveAmplitude(fit.form.name, result, None, _curves(fit, fitted) if several else None)


def scattering_length(
    fit: AmplitudeFit, wave: Amplitude, fitted: RealArray, several: bool, spacing: Estimate | None
) -> ScatteringLength:
    """Of the fit's s wave, whose levels have the E_cm `fitted`.

    Without `several` levels there is a0 alone, which says nothing of a range or a pole.
    """
    length, effective_range = threshold_parameters(wave)
    highest = max(fitted.max(), wave.threshold[0, 0])
    return ScatteringLength(
        a=measure(fit, length),
        a_m_pi=measure(fit, length * wave.m_pi),
        effective_range=measure(fit, effective_range) if several else Estimate(),
        pole=nearest_pole(fit, wave, highest) if several else None,
        levels=len(fitted),
        chi2=fit.chi2,
        dof=fit.dof,
        p=fit.p_value,
        fm=in_fm(measure(fit, length / wave.box.anisotropy), spacing),
    )


def lopsided(fit: AmplitudeFit) -> Iterator[Notice]:
    """Levels far from threshold hold a0 and r in a curved valley, which narrows at one end.

    A resonance beside the s wave stays as it was fitted, which can only make the valley steeper.
    """
    wave, angle = fit.amplitude.waves[-1], len(fit.form.parameters) - 1
    if angle not in fit.problem.free or not (a := measure(fit, threshold_parameters(wave)[0])):
        return
    reach, m_pi = min(8 * fit.errors[angle], np.pi / 2), fit.parameters[0, M_PI]
    angles = fit.parameters[0, angle] + reach * np.linspace(-1, 1, 33)
    rows = np.tile(fit.parameters[0], (len(angles), 1))
    for length in (a.value - 3 * a.error, a.value + 3 * a.error):
        rows[:, angle - 1 : angle + 1] = with_length(length, angles, m_pi)
        rise = np.fmin.reduce(fit.chi2_at(rows)) - fit.chi2
        if rise < _FLAT:
            yield Notice(
                None,
                f"the error of a0 is too small on one side: m_pi a0 = {length * m_pi:.3g} is three "
                f"errors away, but raises chi^2 by only {rise:.1f}",
            )


def _curves(fit: AmplitudeFit, fitted: RealArray) -> SWaveCurves:
    amplitude = fit.amplitude
    ends = np.append(fitted, amplitude.threshold[0])
    cm_energy = np.linspace(ends.min(), ends.max(), CURVE_POINTS)
    p_squared = amplitude.box.p_squared(cm_energy, amplitude.m_pi)[0]
    # Each sample's amplitude is taken at the same momentum, as the levels' errors are drawn.
    same = amplitude.box.cm_energy_at(np.sqrt(p_squared + 0j), amplitude.m_pi).real
    numerator, denominator = amplitude.ratio(same)
    return SWaveCurves(p_squared, band(fit, denominator / numerator))
