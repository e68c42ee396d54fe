"""All p-wave results: phase shifts, the resonance, its variations and its spectrum."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from rhogpu.analysis.scattering_results import (
    Band,
    Curves,
    FrameSpectrum,
    FreeLevel,
    PredictedLevel,
    PWave,
    PWaveLevel,
    ResonanceInMev,
    ResonanceResult,
    Variation,
    in_mev,
)
from rhogpu.analysis.shift_results import (
    estimate,
    level_shifts,
    nudged_shifts,
    pion_mass,
    total_error,
)
from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError, warn
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.kinematics import Dispersion, Frame, Kinematics
from rhogpu.scattering.levels import NUDGE, Levels
from rhogpu.scattering.matching import exclusions
from rhogpu.scattering.resonance import Resonance, fit_resonance
from rhogpu.scattering.spectrum import (
    MOST_LEVELS,
    free_energies,
    predicted_spectrum,
    solve_levels,
)
from rhogpu.statistics.estimate import Estimate

_POOR_FIT = 0.01
_CURVE_POINTS = 160


def scattering_summary(
    levels: Levels, dispersion: Dispersion = "continuum", spacing: Estimate | None = None
) -> PWave:
    """`spacing` is in fm."""
    box = Kinematics(levels.extent, dispersion)
    shifts = nudged_shifts(levels, box)
    line = shifts.q_cot_delta * box.momentum_unit**3 / shifts.cm_energy
    rows = [
        PWaveLevel(
            **vars(level),
            q3_cot_delta=estimate(levels, shifts.q_cot_delta[:, index]),
            p3_cot_delta_over_sqrt_s=estimate(levels, line[:, index]),
            in_fit=False,
            number=None,
            predicted=None,
        )
        for index, level in enumerate(level_shifts(levels, box, shifts))
    ]
    fit, reason = _try_fit(levels, box, barrier=False)
    if fit:
        for index, number, energy in zip(
            fit.resonance.fitted, fit.resonance.numbers, fit.resonance.predicted, strict=True
        ):
            rows[index] = replace(
                rows[index], in_fit=True, number=int(number) + 1, predicted=energy
            )
    wave = PWave(
        L=levels.extent,
        m_pi=pion_mass(levels),
        dispersion=dispersion,
        spacing=spacing,
        levels=rows,
        resonance=fit.describe(spacing) if fit else None,
        no_fit_reason=reason,
        variations=_variations(levels, box, spacing) if fit else [],
        curves=fit.curves(shifts.cm_energy[0, fit.resonance.fitted]) if fit else None,
        spectrum=[_spectrum(f, levels, box, rows, fit) for f in dict.fromkeys(levels.frames)],
        warnings=[],
    )
    messages = [
        f"{row.label} is not in the resonance fit: {exclusion.reason}"
        for row, exclusion in zip(rows, exclusions(levels, box), strict=True)
        if exclusion and not exclusion.expected
    ] + _warnings(wave, fit)
    for message in messages:
        warn(message)
    return replace(wave, warnings=messages)


@dataclass(frozen=True)
class _Fit:
    """A resonance, and its amplitude on the levels' rows followed by the nudged ones."""

    levels: Levels
    resonance: Resonance
    amplitude: Amplitude

    def measure(self, values: RealArray) -> Estimate:
        """Of values (row, 1). What has no error on some sample has no value either."""
        found = estimate(self.levels, values[:, 0])
        return found if np.isfinite(found.error) else Estimate()

    def band(self, values: RealArray) -> Band:
        error = total_error(self.levels, values)
        return Band(values[0] + 0 * error, error)

    def describe(self, spacing: Estimate | None) -> ResonanceResult:
        fit, amplitude, pole = self.resonance, self.amplitude, self.amplitude.pole()
        energies = [
            self.measure(values)
            for values in (amplitude.mass, amplitude.width(), pole.real, -2 * pole.imag)
        ]
        g, mass, _ = self.levels.deviations(fit.parameters).T
        covariance = g @ mass + fit.systematic_shifts[:, 0] @ fit.systematic_shifts[:, 1]
        return ResonanceResult(
            g=self.measure(amplitude.g),
            mass=energies[0],
            width=energies[1],
            pole_mass=energies[2],
            pole_width=energies[3],
            g_statistical=float(np.linalg.norm(g)),
            g_systematic=fit.systematics[0],
            mass_statistical=float(np.linalg.norm(mass)),
            mass_systematic=fit.systematics[1],
            correlation=float(covariance / (fit.errors[0] * fit.errors[1])),
            chi2=fit.chi2,
            dof=fit.dof,
            p=float(chdtrc(fit.dof, fit.chi2)) if fit.dof else None,
            covariance_shrinkage=fit.shrinkage,
            mev=ResonanceInMev(*(in_mev(e, spacing) for e in energies)) if spacing else None,
        )

    def curves(self, fitted: RealArray) -> Curves:
        m_pi, mass = self.levels.m_pi[0], self.resonance.mass[0]
        lowest = min(2 * m_pi, 0.98 * fitted.min())
        highest = min(4 * m_pi, 1.15 * max(fitted.max(), mass))
        cm_energy = np.linspace(lowest, max(highest, 1.02 * fitted.max()), _CURVE_POINTS)
        return Curves(
            cm_energy**2,
            self.band(self.amplitude.delta(cm_energy)),
            self.band(self.amplitude.effective_range(cm_energy)),
        )

    def spectrum(self, frame: Frame, count: int) -> tuple[RealArray, RealArray]:
        """Lab energies, and their errors from three shifts with the parameters' covariance."""
        box, centre = self.amplitude.box, self.resonance.parameters[0]
        g, mass, m_pi = centre
        energies = predicted_spectrum(frame, g, mass, m_pi, box.extent, count, box.dispersion)
        deviations = self.levels.deviations(self.resonance.parameters)
        axes = np.linalg.qr(np.vstack([deviations, self.resonance.systematic_shifts])).R
        g, mass, m_pi = (centre + NUDGE * axes).T[..., None]
        start = np.tile(energies, (len(axes), 1))
        moved, _, _ = solve_levels(
            [frame] * count, np.arange(count), start, Amplitude(g, mass, m_pi, box)
        )
        return energies, np.linalg.norm(moved - energies, axis=0) / NUDGE


def _try_fit(levels: Levels, box: Kinematics, barrier: bool) -> tuple[_Fit | None, str | None]:
    try:
        fit = fit_resonance(levels, box.dispersion, barrier)
    except RhoError as fault:
        return None, str(fault)
    rows = np.vstack([fit.parameters, fit.parameters[0] + NUDGE * fit.systematic_shifts])
    g, mass, m_pi = rows.T[..., None]
    return _Fit(levels, fit, Amplitude(g, mass, m_pi, box, barrier)), None


def _variations(levels: Levels, box: Kinematics, spacing: Estimate | None) -> list[Variation]:
    other = Kinematics(box.extent, "lattice" if box.dispersion == "continuum" else "continuum")
    variations = []
    for name, own_box, barrier in (
        (f"{other.dispersion} dispersion relation", other, False),
        ("Blatt-Weisskopf barrier", box, True),
    ):
        fit, reason = _try_fit(levels, own_box, barrier)
        result = fit.describe(spacing) if fit else None
        variations.append(Variation(name, own_box.dispersion, barrier, result, reason))
    return variations


def _spectrum(
    frame: Frame, levels: Levels, box: Kinematics, rows: list[PWaveLevel], fit: _Fit | None
) -> FrameSpectrum:
    """One frame's free and predicted levels, up to the first above all that was measured."""
    own = [row for row, other in zip(rows, levels.frames, strict=True) if other == frame]
    m_pi = levels.m_pi[0]
    highest = np.nanmax([box.lab_energy(frame.d, 4 * m_pi), *(row.energy for row in own)])
    count = 1 + int(np.sum(free_energies(frame, m_pi, box.extent, MOST_LEVELS - 1) < highest))
    free = free_energies(frame, m_pi, box.extent, count, box.dispersion)
    predicted, errors = fit.spectrum(frame, count) if fit else (np.empty(0), np.empty(0))
    matched = {row.number for row in own if row.number}
    return FrameSpectrum(
        frame.d,
        frame.irrep,
        frame.label,
        [FreeLevel(e, float(box.cm_energy(frame.d, e))) for e in free[np.isfinite(free)]],
        [
            PredictedLevel(
                number,
                energy,
                error,
                float(box.cm_energy(frame.d, energy)),
                matched=number in matched,
                missing=number not in matched and number < max(matched, default=0),
            )
            for number, (energy, error) in enumerate(zip(predicted, errors, strict=True), 1)
            if np.isfinite(energy)
        ],
    )


def _warnings(wave: PWave, fit: _Fit | None) -> list[str]:
    result, messages = wave.resonance, []
    if fit is None or result is None:
        return [f"no resonance fit: {wave.no_fit_reason}"]
    if result.p is None:
        messages.append("two levels fix g and m_rho exactly, so nothing tests the resonance form")
    elif result.p < _POOR_FIT:
        messages.append(
            f"the resonance fit is poor (chi^2/dof = {result.chi2:.1f}/{result.dof}, "
            f"p = {result.p:.1g}): its errors understate the uncertainty"
        )
    if result.mass.value < 2 * wave.m_pi.value:
        messages.append("m_rho lies below 2 m_pi: the rho is stable here, and has no width")
    elif result.mass.value > 4 * wave.m_pi.value:
        messages.append("m_rho lies above 4 m_pi, beyond the fitted levels: it is extrapolated")
    if fit.resonance.shrinkage:
        messages.append(
            f"too few samples for the covariance of {len(fit.resonance.fitted)} levels: their "
            f"correlations were shrunk by {fit.resonance.shrinkage:.0%} in the resonance fit"
        )
    if fit.resonance.linearised:
        messages.append("the resonance fit failed on some samples: its errors are linear estimates")
    return messages + [
        f"{frame.label}: the fit predicts a level at aE = {level.energy:.4f}, below a "
        "measured one, that was not measured. Is an operator missing?"
        for frame in wave.spectrum
        for level in frame.predicted
        if level.missing
    ]
