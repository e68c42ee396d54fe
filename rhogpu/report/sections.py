"""The order and wording of the report."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

from matplotlib.figure import Figure

from rhogpu.analysis.physics import frame_of
from rhogpu.analysis.results import Results
from rhogpu.errors import RhoError
from rhogpu.report import channel_figures as figures
from rhogpu.report import channel_tables as tables
from rhogpu.report.boundary_section import boundary_section
from rhogpu.report.channel_figures import FreeLevels
from rhogpu.report.channel_tables import Channels
from rhogpu.report.dispersion_section import anisotropy_section
from rhogpu.report.drawing import Plot
from rhogpu.report.page import Section
from rhogpu.report.scattering_section import p_wave_sections, s_wave_section
from rhogpu.report.stability_figure import stability_figure
from rhogpu.scattering.spectrum import MOST_LEVELS, free_energies

Data = TypeVar("Data")


def report_sections(results: Results) -> list[Section]:
    channels, free = list(results.channels.values()), _free_levels(results)
    profile = _plot(
        "profile",
        "The smearing profile of each distillation width.",
        figures.profile_figure,
        results.profile,
        wide=False,
    )
    correlators = _plot(
        "correlators",
        "Some entries of each matrix (sink, source), where they exceed their errors.",
        figures.correlator_figure,
        channels,
    )
    inputs = [tables.setting_table(results), tables.configuration_table(results)]
    mesons = [tables.meson_table("pion", results.pion), tables.meson_table("kaon", results.kaon)]
    return [
        *_scattering_sections(results),
        anisotropy_section(results.anisotropy),
        _energy_section(channels, free),
        _stability_section(channels),
        Section("pion", "Pion and kaon" if results.kaon else "Pion", mesons),
        boundary_section(results.boundary, results.pion.mass),
        _operator_section(channels, free),
        Section("correlators", "Correlators", [correlators]),
        Section("smearing", "Smearing", [profile]),
        Section("inputs", "Inputs", inputs),
    ]


def _scattering_sections(results: Results) -> Iterator[Section]:
    for wave, sections, suffix in (
        (results.scattering, p_wave_sections(results.scattering), ""),
        (results.s_wave, [s_wave_section(results.s_wave)], ""),
        (results.kpi, p_wave_sections(results.kpi, kaon=True), ", I = 1/2"),
        (results.kpi_s_wave, [s_wave_section(results.kpi_s_wave, kaon=True)], ", I = 3/2"),
    ):
        doubted = results.doubted_inputs(wave) if wave else {}
        notes = [f"Every number in this section rests on {n}, which is in doubt." for n in doubted]
        for section in sections:
            yield replace(section, title=section.title + suffix, notes=[*notes, *section.notes])


def _plot(
    name: str, caption: str, draw: Callable[[Data], Figure], data: Data | None, wide: bool = True
) -> Plot:
    return Plot(name, caption, partial(draw, data) if data else None, wide)


def _energy_section(channels: Channels, free: FreeLevels) -> Section:
    plot = _plot(
        "effective_energies",
        "Effective energies with errors under 30%. A band is the final energy, over the window of "
        "its best fit. Dashed lines are two free mesons; open symbols have no fit, and ? marks a "
        "level in doubt.",
        partial(figures.effective_energy_figure, free=free),
        [channel for channel in channels if any(level.effective for level in channel.levels)],
    )
    builders = (
        tables.energy_table,
        tables.ratio_table,
        tables.remark_table,
        tables.effective_energy_table,
    )
    return Section("energies", "Energies", [plot, *(build(channels) for build in builders)])


def _stability_section(channels: Channels) -> Section:
    plot = _plot(
        "stability",
        "Each energy against the first time of the fit, for each number of states. The band is the "
        "final energy. Open symbols have under 1% of the weight.",
        stability_figure,
        [channel for channel in channels if any(level.stability for level in channel.levels)],
    )
    items = [tables.stability_table(channels), tables.fit_table(channels)]
    return Section("stability", "Stability of the fits", [plot, *items])


def _operator_section(channels: Channels, free: FreeLevels) -> Section:
    compared = [c for c in channels if c.operator_sets and any(one.energy for one in c.levels)]
    sets = _plot(
        "operator_sets",
        "The levels from the whole basis and from parts of it. Dashed lines are two free mesons, "
        "and open symbols are in doubt.",
        partial(figures.operator_set_figure, free=free),
        compared,
    )
    overlaps = _plot(
        "overlaps",
        "The share of each operator's correlator at t0 that belongs to each level.",
        figures.overlap_figure,
        [c for c in channels if len(c.operators) > 1 and any(one.overlaps for one in c.levels)],
    )
    items = [tables.operator_set_table(compared), tables.overlap_table(channels)]
    return Section("operators", "Operators", [sets, items[0], overlaps, items[1]])


def _free_levels(results: Results) -> FreeLevels:
    """For each channel that has a quantisation condition."""
    waves = {"rho": results.scattering, "s-wave": results.s_wave}
    waves |= {"K-pi 1/2": results.kpi, "K-pi 3/2": results.kpi_s_wave}
    free = {}
    for name, channel in results.channels.items():
        if not (wave := waves.get(channel.kind)):
            continue
        try:
            frame = frame_of(channel.kind, channel.momentum, channel.irrep)
        except RhoError:
            continue
        count = min(len(channel.levels) + 2, MOST_LEVELS)
        m_other = wave.m_other.value if wave.m_other else None
        free[name] = free_energies(
            frame, wave.m_pi.value, wave.length, count, wave.dispersion, m_other
        )
    return free
