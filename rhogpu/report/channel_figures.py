"""Figures of correlators, energies and the smearing."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from rhogpu.analysis.level_results import LevelResult
from rhogpu.analysis.results import ProfileResult
from rhogpu.arrays import RealArray
from rhogpu.report.channel_tables import Channels
from rhogpu.report.drawing import (
    FREE,
    GREY,
    band,
    colour,
    floats,
    limit_to,
    literal,
    panels,
    points,
    single,
)

#: The lab energies of two free mesons, by channel.
FreeLevels = Mapping[str, RealArray]

# An effective energy whose relative error is larger only hides the others.
_NOISE = 0.3
_MOST_OVERLAP_LABELS = 30


def _titles(channels: Channels) -> list[str]:
    return [c.name if c.name.endswith(c.irrep) else f"{c.name}  {c.irrep}" for c in channels]


def effective_energy_figure(channels: Channels, free: FreeLevels) -> Figure:
    figure, all_axes = panels(_titles(channels))
    for axes, channel in zip(all_axes, channels, strict=True):
        shown = [value for level in channel.levels for value in _draw_effective_energy(axes, level)]
        for energy in free.get(channel.name, ()):
            axes.axhline(energy, **FREE)
        limit_to(axes, shown, 0.35)
        axes.set(xlim=(0, None), xlabel="$t/a$", ylabel=r"$aE_\mathrm{eff}$")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if not shown:
            axes.text(0.5, 0.5, "no signal", transform=axes.transAxes, ha="center", color=GREY)
    return figure


def _draw_effective_energy(axes: Axes, level: LevelResult) -> list[float]:
    """Returns the energies that the panel should have in view."""
    if not level.effective:
        return []
    index = level.level - 1
    t, value, error = level.effective.t, level.effective.value, level.effective.error
    clear = error < _NOISE * np.abs(value)
    face = colour(index) if level.fit else "white"
    points(axes, index, t[clear] + 0.5, value[clear], error[clear], mfc=face, ms=3)
    if level.fit:
        energy = level.energy
        band(axes, level.fit.window, energy.value, energy.error, colour(index))
        if energy.doubt:
            place = (level.fit.window[1], energy.value)
            axes.annotate(" ?", place, color=colour(index), weight="bold", va="center")
        return [energy.value - 2 * energy.error, energy.value + 2 * energy.error]
    return list(value[clear])


def operator_set_figure(channels: Channels, free: FreeLevels) -> Figure:
    figure, all_axes = panels(_titles(channels), bottom=0.85)
    for axes, channel in zip(all_axes, channels, strict=True):
        sets = channel.operator_sets
        found = [(x, level) for x, basis in enumerate(sets) for level in basis.levels]
        series: dict[tuple[int, bool], list[tuple[int, float, float]]] = {}
        for x, level in found:
            own = series.setdefault((level.level - 1, bool(level.energy.doubt)), [])
            own.append((x, level.energy.value, level.energy.error))
        for (index, doubted), own in series.items():
            points(axes, index, *floats(own).T, mfc="white" if doubted else colour(index))
        for energy in free.get(channel.name, ()):
            axes.axhline(energy, **FREE)
        limit_to(axes, [level.energy.value for _, level in found], 0.3)
        labels = [literal(basis.label, 18) for basis in sets]
        axes.set_xticks(range(len(sets)), labels, rotation=35, ha="right", rotation_mode="anchor")
        axes.set(xlim=(-0.5, len(sets) - 0.5), ylabel="$aE$")
    return figure


def overlap_figure(channels: Channels) -> Figure:
    longest = min(16, max(len(name) for c in channels for name in c.operators))
    figure, all_axes = panels(_titles(channels), 1.7, bottom=0.2 + 0.065 * longest)
    for axes, channel in zip(all_axes, channels, strict=True):
        names = channel.operators
        for level in channel.levels:
            if level.overlaps:
                x = [names.index(name) for name in level.operators]
                value, error = level.overlaps.value, level.overlaps.error
                points(axes, level.level - 1, x, value, error, label=f"level {level.level}")
        step = 1 + len(names) // _MOST_OVERLAP_LABELS
        labels = [literal(name, longest) for name in names[::step]]
        axes.set_xticks(range(0, len(names), step), labels, rotation=90, fontsize=7)
        axes.set(xlim=(-0.6, len(names) - 0.4), ylim=(-0.03, 1.4), yticks=[0, 0.5, 1])
        axes.set_ylabel("share of $C_{ii}(t_0)$")
        axes.legend(ncols=3, loc="upper center", columnspacing=0.5, handletextpad=0, borderpad=0)
    return figure


def correlator_figure(channels: Channels) -> Figure:
    figure, all_axes = panels(_titles(channels))
    for axes, channel in zip(all_axes, channels, strict=True):
        for index, entry in enumerate(channel.correlators):
            size, error = np.abs(entry.value), entry.error
            clear = size > error
            part = "Im" if entry.part == "imaginary" else "Re"
            label = literal(f"{part} {entry.sink}, {entry.source}")
            points(axes, index, entry.t[clear], size[clear], error[clear], label=label, ms=2.5)
        if any(np.size(line.get_ydata()) for line in axes.lines):
            axes.set_yscale("log")
            axes.yaxis.set(major_locator=LogLocator(numticks=6), minor_locator=NullLocator())
            axes.yaxis.set_major_formatter("{x:.0e}")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set(xlabel="$t/a$", ylabel="$|C(t)|$")
        axes.legend(fontsize=7, loc="upper right")
    return figure


def profile_figure(profile: ProfileResult) -> Figure:
    figure, axes = single(5, 3.3)
    for index, modes in enumerate(profile.widths):
        value, error = profile.value[index], profile.error[index]
        label = f"{modes} modes"
        points(axes, index, profile.distance, value / value[0], error / value[0], label=label)
    axes.set(xlabel="$r/a$", ylabel=r"$\Psi(r)/\Psi(0)$", ylim=(0, None))
    axes.legend()
    return figure
