"""The report's sections on scattering, which `rho phase-shift --figures` saves too."""

from functools import partial
from pathlib import Path

from rhogpu.analysis.scattering_results import PWave, SWave, Wave
from rhogpu.report import scattering_figures as figures
from rhogpu.report import scattering_tables as tables
from rhogpu.report.drawing import Plot
from rhogpu.report.page import Section, save_items
from rhogpu.statistics.estimate import Estimate

# A wave that is absent still has its items, empty, which remove an earlier run's files.
_ABSENT = Wave(0, Estimate(), Estimate(1, 0), "continuum", None, 0, None, [])
_NO_P_WAVE = PWave(
    **vars(_ABSENT),
    levels=[],
    resonance=None,
    amplitudes=[],
    variations=[],
    curves=None,
    spectrum=[],
)
_NO_S_WAVE = SWave(**vars(_ABSENT), levels=[], scattering_length=None, amplitudes=[])


def p_wave_sections(wave: PWave | None) -> list[Section]:
    wave = wave or _NO_P_WAVE
    fit = " The band is the fit, with its error." if wave.resonance else ""
    prediction = " Bands are the fit's prediction." if wave.resonance else ""
    phase_shift = Plot(
        "phase_shift",
        f"The p-wave phase shift.{fit} Open symbols are not fitted.",
        partial(figures.phase_shift_figure, wave) if figures.phase_points(wave) else None,
        wide=False,
    )
    line = Plot(
        "effective_range",
        "A resonance is a straight line that crosses zero at s = m_rho^2. Both errors of a point "
        "come from one energy.",
        partial(figures.effective_range_figure, wave) if figures.line_points(wave) else None,
        wide=False,
    )
    spectrum = Plot(
        "spectrum",
        f"The measured levels of each irrep, and those of two free pions (dashed).{prediction} "
        "Open symbols are not fitted.",
        partial(figures.spectrum_figure, wave) if wave.levels else None,
    )
    fits = [tables.resonance_table(wave), tables.mev_table(wave)]
    return [
        Section(
            "phase-shifts",
            "Phase shifts",
            [phase_shift, line, *fits, tables.p_wave_table(wave)],
            tables.unit_notes(wave) + tables.failures(wave),
        ),
        Section("spectrum", "Finite-volume spectrum", [spectrum, tables.spectrum_table(wave)]),
    ]


def s_wave_section(wave: SWave | None) -> Section:
    wave = wave or _NO_S_WAVE
    plot = Plot(
        "s_wave",
        "At threshold, tan(delta)/p is the scattering length (stars). A negative one is repulsive.",
        partial(figures.s_wave_figure, wave) if figures.tangent_points(wave) else None,
        wide=False,
    )
    items = [tables.scattering_length_table(wave), tables.s_wave_table(wave)]
    notes = [f"No scattering length: {why}." for why in filter(None, [wave.no_fit_reason])]
    notes = [*tables.unit_notes(wave), *notes, *tables.failures(wave)]
    return Section("s-wave", "S-wave scattering", [*items, plot], notes)


def save_scattering(wave: PWave | SWave, folder: Path) -> list[Path]:
    parts = p_wave_sections(wave) if isinstance(wave, PWave) else [s_wave_section(wave)]
    return list(save_items((item for part in parts for item in part.items), folder, folder))
