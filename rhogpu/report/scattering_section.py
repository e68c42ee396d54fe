"""The report's sections on scattering, which `rho phase-shift --figures` saves too."""

from functools import partial
from pathlib import Path

from rhogpu.analysis.scattering_results import PWave, SWave, Wave
from rhogpu.report import scattering_figures as figures
from rhogpu.report import scattering_tables as tables
from rhogpu.report.drawing import Plot
from rhogpu.report.page import Section, save_items
from rhogpu.report.scattering_tables import item_name
from rhogpu.statistics.estimate import Estimate


def _absent(kaon: bool) -> Wave:
    """A wave that is absent still has its items, empty, which remove an earlier run's files."""
    m_other = Estimate(1, 0) if kaon else Estimate()
    return Wave(0, Estimate(), m_other, Estimate(1, 0), "continuum", None, 0, None, [])


def p_wave_sections(wave: PWave | None, kaon: bool = False) -> list[Section]:
    """`kaon` says whose items an absent wave has."""
    wave = wave or PWave(
        **vars(_absent(kaon)),
        levels=[],
        resonance=None,
        amplitudes=[],
        variations=[],
        f_wave=None,
        curves=None,
        spectrum=[],
    )
    fit = " The band is the fit, with its error." if wave.resonance else ""
    prediction = " Bands are the fit's prediction." if wave.resonance else ""
    has_phase = figures.phase_points(wave) or wave.curves
    has_line = figures.line_points(wave) or wave.curves
    phase_shift = Plot(
        item_name(wave, "phase_shift"),
        f"The p-wave phase shift.{fit} Open symbols are not fitted.",
        partial(figures.phase_shift_figure, wave) if has_phase else None,
        wide=False,
    )
    line = Plot(
        item_name(wave, "effective_range"),
        f"A resonance is a straight line that crosses zero at s = {wave.names.mass}^2. Both errors "
        "of a point come from one energy.",
        partial(figures.effective_range_figure, wave) if has_line else None,
        wide=False,
    )
    free = "a free kaon and pion" if wave.m_other else "two free pions"
    spectrum = Plot(
        item_name(wave, "spectrum"),
        f"The measured levels of each irrep, and those of {free} (dashed).{prediction} "
        "Open symbols are not fitted.",
        partial(figures.spectrum_figure, wave) if wave.levels else None,
    )
    plots, fits = [phase_shift, line], [tables.resonance_table(wave), tables.mev_table(wave)]
    prefix, titles = "", ("Phase shifts", "Finite-volume spectrum")
    if wave.m_other:
        plots.insert(1, _mixed_s_wave(wave))
        fits.append(tables.mixed_s_wave_table(wave))
        prefix, titles = "kpi-", ("K-pi phase shifts", "K-pi spectrum")
    return [
        Section(
            f"{prefix}phase-shifts",
            titles[0],
            [*plots, *fits, tables.p_wave_table(wave)],
            tables.unit_notes(wave) + tables.failures(wave),
        ),
        Section(f"{prefix}spectrum", titles[1], [spectrum, tables.spectrum_table(wave)]),
    ]


def _mixed_s_wave(wave: PWave) -> Plot:
    fitted = wave.curves and wave.curves.s_wave
    shown = fitted or figures.phase_points(wave, 0)
    return Plot(
        item_name(wave, "mixed_s_wave"),
        f"The s-wave phase shift{', and its band from the same fit' if fitted else ''}. The A1 "
        "levels in flight hold both waves, and so have a point in neither figure.",
        partial(figures.mixed_s_wave_figure, wave) if shown else None,
        wide=False,
    )


def s_wave_section(wave: SWave | None, kaon: bool = False) -> Section:
    """`kaon` says whose items an absent wave has."""
    wave = wave or SWave(**vars(_absent(kaon)), levels=[], scattering_length=None, amplitudes=[])
    plot = Plot(
        item_name(wave, "s_wave"),
        "At threshold, tan(delta)/p is the scattering length (stars). A negative one is repulsive.",
        partial(figures.s_wave_figure, wave) if figures.tangent_points(wave) else None,
        wide=False,
    )
    items = [tables.scattering_length_table(wave), tables.s_wave_table(wave)]
    notes = [f"No scattering length: {why}." for why in filter(None, [wave.no_fit_reason])]
    notes = [*tables.unit_notes(wave), *notes, *tables.failures(wave)]
    if wave.m_other:
        return Section("kpi-s-wave", "K-pi scattering in the s wave alone", [*items, plot], notes)
    return Section("s-wave", "S-wave scattering", [*items, plot], notes)


def save_scattering(wave: PWave | SWave, folder: Path) -> list[Path]:
    parts = p_wave_sections(wave) if isinstance(wave, PWave) else [s_wave_section(wave)]
    return list(save_items((item for part in parts for item in part.items), folder, folder))
