"""The order and wording of the report."""

from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from rhogpu.errors import RhoError
from rhogpu.report import channel_figures as figures
from rhogpu.report import channel_tables as tables
from rhogpu.report.drawing import Plot
from rhogpu.report.page import Section
from rhogpu.report.scattering_section import p_wave_sections, s_wave_section
from rhogpu.scattering.kinematics import Frame
from rhogpu.scattering.spectrum import MOST_LEVELS, free_energies
from rhogpu.storage.json_document import Json


def report_sections(results: Json) -> list[Section]:
    channels, free = results["channels"], _free_levels(results)
    profile = _plot(
        "profile",
        "The smearing profile of each distillation width.",
        figures.profile_figure,
        results["profile"],
        wide=False,
    )
    correlators = _plot(
        "correlators",
        "Some entries of each matrix (sink, source), where they exceed their errors.",
        figures.correlator_figure,
        {name: channel for name, channel in channels.items() if channel["correlators"]},
    )
    inputs = [tables.setting_table(results), tables.configuration_table(results["configurations"])]
    return [
        *p_wave_sections(results["scattering"]),
        s_wave_section(results["s_wave"]),
        _energy_section(channels, free),
        Section("pion", "Pion", [tables.pion_table(results["pion"])]),
        _operator_section(channels, free),
        Section("correlators", "Correlators", [correlators]),
        Section("smearing", "Smearing", [profile]),
        Section("inputs", "Inputs", inputs),
    ]


def _plot(
    name: str, caption: str, draw: Callable[..., Figure], data: Any, *more: Any, wide: bool = True
) -> Plot:
    return Plot(name, caption, partial(draw, data, *more) if data else None, wide)


def _having(channels: dict[str, Json], key: str) -> dict[str, Json]:
    return {
        name: channel
        for name, channel in channels.items()
        if any(level[key] for level in channel["levels"])
    }


def _energy_section(channels: dict[str, Json], free: dict[str, list[float]]) -> Section:
    plot = _plot(
        "effective_energies",
        "Effective energies with errors under 30%. A band is the final energy, over the window of "
        "its best fit. Dashed lines are two free pions; open symbols have no fit.",
        figures.effective_energy_figure,
        _having(channels, "effective"),
        free,
    )
    builders = (
        tables.energy_table,
        tables.remark_table,
        tables.fit_table,
        tables.effective_energy_table,
    )
    return Section("energies", "Energies", [plot, *(build(channels) for build in builders)])


def _operator_section(channels: dict[str, Json], free: dict[str, list[float]]) -> Section:
    fitted = _having(channels, "energy")
    compared = {name: channel for name, channel in fitted.items() if channel["operator_sets"]}
    sets = _plot(
        "operator_sets",
        "The levels from the whole basis and from parts of it. Dashed lines are two free pions.",
        figures.operator_set_figure,
        compared,
        free,
    )
    overlaps = _plot(
        "overlaps",
        "The share of each operator's correlator at t0 that belongs to each level.",
        figures.overlap_figure,
        {n: c for n, c in _having(channels, "overlaps").items() if len(c["operators"]) > 1},
    )
    items = [tables.operator_set_table(compared), tables.overlap_table(channels)]
    return Section("operators", "Operators", [sets, items[0], overlaps, items[1]])


def _free_levels(results: Json) -> dict[str, list[float]]:
    """The lab energies of two free pions, for each channel that has a quantisation condition."""
    free: dict[str, list[float]] = {}
    for name, channel in results["channels"].items():
        wave = {"s-wave": 0, "rho": 1}.get(channel["kind"])
        if wave is None or not (section := results["scattering" if wave else "s_wave"]):
            continue
        try:
            frame = Frame(tuple(channel["momentum"]), channel["irrep"], wave)
        except RhoError:
            continue
        count = min(len(channel["levels"]) + 2, MOST_LEVELS)
        energies = free_energies(frame, section.m_pi.value, section.L, count, section.dispersion)
        free[name] = list(energies)
    return free
