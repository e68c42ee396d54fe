"""Each energy against the first time of its fits, and their number of states."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rhogpu.analysis.level_results import LevelResult
from rhogpu.report.channel_tables import Channels
from rhogpu.report.drawing import GREY, band, colour, floats, panels, points

# In units of the final error: the least and the most that a panel shows to either side.
_NEAREST, _FARTHEST = 4, 12


def stability_figure(channels: Channels) -> Figure:
    levels = [(c.name, level) for c in channels for level in c.levels if level.stability]
    titles = [
        f"{name} level {one.level}{', in doubt' * bool(one.energy.doubt)}" for name, one in levels
    ]
    figure, all_axes = panels(titles, 1.6)
    for axes, (_, level) in zip(all_axes, levels, strict=True):
        _draw(axes, level)
    return figure


def _draw(axes: Axes, level: LevelResult) -> None:
    energy, starts = level.energy, [fit.window[0] for fit in level.stability]
    ends = (min(starts) - 0.7, max(starts) + 0.7)
    band(axes, ends, energy.value, energy.error, GREY)
    for states in sorted({fit.states for fit in level.stability}):
        label = f"{states} state{'s' * (states > 1)}"
        for counts in (True, False):
            own = [f for f in level.stability if f.states == states and f.counts == counts]
            if own:
                first, value, error = floats([(f.window[0], f.energy, f.error) for f in own]).T
                x, face = first + 0.18 * (states - 2), colour(states - 1) if counts else "white"
                points(axes, states - 1, x, value, error, mfc=face, ms=3, label=label)
                label = ""
    pulls = [(fit.energy - energy.value) / (energy.error or 1) for fit in level.stability]
    below, above = (
        min(max(1.2 * reach, _NEAREST), _FARTHEST) for reach in (-min(pulls), max(pulls))
    )
    room = max(energy.error, 1e-9)
    axes.set(xlim=ends, ylim=(energy.value - below * room, energy.value + above * room))
    axes.set(xlabel=r"$t_\mathrm{min}/a$", ylabel="$aE$")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.legend(ncols=3, loc="lower center", columnspacing=0.5, handletextpad=0, borderpad=0)
