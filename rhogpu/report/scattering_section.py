"""The report's sections on scattering, which `rho phase-shift --figures` saves too."""

from functools import partial
from pathlib import Path

from rhogpu.analysis.shift_results import Json
from rhogpu.report import scattering_figures as figures
from rhogpu.report import scattering_tables as tables
from rhogpu.report.drawing import Plot
from rhogpu.report.page import Section, save_items

_NO_P_WAVE: Json = {
    "levels": [],
    "resonance": None,
    "variations": [],
    "spectrum": [],
    "dispersion": "",
}
_NO_S_WAVE: Json = {"levels": [], "scattering_length": None, "no_fit_reason": None}


def p_wave_sections(section: Json | None) -> list[Section]:
    section = section or _NO_P_WAVE
    fit = " The band is the fit, with its error." if section["resonance"] else ""
    prediction = " Bands are the fit's prediction." if section["resonance"] else ""
    phase_shift = Plot(
        "phase_shift",
        f"The p-wave phase shift below 4 m_pi.{fit} Open symbols are not fitted.",
        partial(figures.phase_shift_figure, section)
        if figures.drawn_levels(section, "delta")
        else None,
        wide=False,
    )
    line = Plot(
        "effective_range",
        "A resonance is a straight line that crosses zero at s = m_rho^2. Both errors of a point "
        "come from one energy.",
        partial(figures.effective_range_figure, section)
        if figures.drawn_levels(section, "q3_cot_delta")
        else None,
        wide=False,
    )
    spectrum = Plot(
        "spectrum",
        f"The measured levels of each irrep, and those of two free pions (dashed).{prediction} "
        "Open symbols are not fitted.",
        partial(figures.spectrum_figure, section) if section["levels"] else None,
    )
    failures = [
        f"No fit with the {variation['name']}: {variation['no_fit_reason']}."
        for variation in section["variations"]
        if variation["no_fit_reason"]
    ]
    fits = [tables.resonance_table(section), tables.mev_table(section)]
    return [
        Section(
            "phase-shifts",
            "Phase shifts",
            [phase_shift, line, *fits, tables.phase_shift_table(section)],
            failures,
        ),
        Section("spectrum", "Finite-volume spectrum", [spectrum, tables.spectrum_table(section)]),
    ]


def s_wave_section(section: Json | None) -> Section:
    section = section or _NO_S_WAVE
    plot = Plot(
        "s_wave",
        "At threshold, tan(delta)/p is the scattering length. A negative one is repulsive.",
        partial(figures.s_wave_figure, section)
        if figures.drawn_levels(section, "tan_delta_over_p")
        else None,
        wide=False,
    )
    items = [tables.scattering_length_table(section), tables.phase_shift_table(section)]
    notes = [f"No scattering length: {why}." for why in filter(None, [section["no_fit_reason"]])]
    return Section("s-wave", "S-wave scattering", [*items, plot], notes)


def save_scattering(section: Json, folder: Path) -> list[Path]:
    """The figures and tables of a p-wave or an s-wave section."""
    parts = p_wave_sections(section) if "resonance" in section else [s_wave_section(section)]
    return list(save_items((item for part in parts for item in part.items), folder, folder))
