"""Figures of phase shifts and of the finite-volume spectrum."""

from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rhogpu.analysis.shift_results import Json
from rhogpu.report.drawing import FREE, GREY, band, colour, floats, limit_to, points, single
from rhogpu.report.scattering_tables import vector

_LINE = "p3_cot_delta_over_sqrt_s"


def drawn_levels(section: Json, key: str) -> list[Json]:
    """The elastic levels that have this quantity."""
    return [level for level in section["levels"] if level["elastic"] and level[key] is not None]


def phase_shift_figure(section: Json) -> Figure:
    figure, axes = _against(section, "s", "delta", r"$a^2 s$", r"$\delta_1$ (degrees)")
    axes.axhline(90, color=GREY, linewidth=0.5, linestyle=":")
    axes.set(ylim=(-5, 185), yticks=range(0, 181, 30))
    if section["curves"]:
        axes.legend(loc="lower right")
    return figure


def effective_range_figure(section: Json) -> Figure:
    figure, axes = _against(section, "s", _LINE, r"$a^2 s$", r"$a^2 p^{*3} \cot\delta_1/\sqrt{s}$")
    axes.axhline(0, color=GREY, linewidth=0.5, linestyle=":")
    curve = section["curves"][_LINE] if section["curves"] else []
    shown = [level[_LINE] for level in drawn_levels(section, _LINE)]
    limit_to(axes, [0, *shown, *curve], 0.12)
    return figure


def s_wave_figure(section: Json) -> Figure:
    labels = (r"$(a p^*)^2$", r"$\tan\delta_0/(a p^*)$")
    key = "tan_delta_over_p"
    figure, axes = _against(section, "p_star_squared", key, *labels)
    axes.axhline(0, color=GREY, linewidth=0.5, linestyle=":")
    if fit := section["scattering_length"]:
        points(axes, 6, [0], [fit["a"]], [fit["a_error"]], marker="*", label="scattering length")
        limit_to(axes, [0, 1.3 * fit["a"], *(v[key] for v in drawn_levels(section, key))], 0.1)
        axes.legend(loc="upper right", bbox_to_anchor=(1, 0.88))
    return figure


def _against(section: Json, x: str, y: str, x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure, axes = single()
    if curves := section.get("curves"):
        band(axes, curves[x], curves[y], curves[f"{y}_error"], GREY)
    for index, label, levels in _by_frame(section, drawn_levels(section, y)):
        for fitted in (True, False):
            own = [level for level in levels if (level["excluded"] is None) == fitted]
            columns = [floats([v[key] for v in own]) for key in (x, y, f"{y}_error", f"{x}_error")]
            if own:
                face = colour(index) if fitted else "white"
                points(axes, index, *columns[:3], xerr=columns[3], label=label, mfc=face)
                label = ""
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.legend()
    return figure, axes


def _by_frame(section: Json, levels: list[Json]) -> Iterator[tuple[int, str, list[Json]]]:
    """Each frame keeps its colour in every figure."""
    frames = dict.fromkeys((vector(level["d"]), level["irrep"]) for level in section["levels"])
    for index, frame in enumerate(frames):
        own = [level for level in levels if (vector(level["d"]), level["irrep"]) == frame]
        yield index, " ".join(frame), own


def spectrum_figure(section: Json) -> Figure:
    frames, m_pi = section["spectrum"], section["m_pi"]
    figure, axes = single(10, 4.2, right=0.45)
    measured = [level for level in section["levels"] if level["e_cm"] is not None]
    for (index, _, levels), frame in zip(_by_frame(section, measured), frames, strict=True):
        free = [level["e_cm"] for level in frame["free"]]
        axes.hlines(free, index - 0.4, index + 0.4, **FREE)
        for level in frame["predicted"]:
            # d(E_cm) = gamma dE
            error = (level["error"] or 0) * level["energy"] / level["e_cm"]
            band(axes, [index - 0.28, index + 0.28], level["e_cm"], error, colour(index))
        for level in levels:
            face = colour(index) if level["in_fit"] else "white"
            points(axes, index, [index], [level["e_cm"]], [level["e_cm_error"]], mfc=face, ms=5)
    for multiple in (2, 4):
        axes.axhline(multiple * m_pi, color=GREY, linewidth=0.6, linestyle=":")
        place = axes.get_yaxis_transform()
        axes.text(1.005, multiple * m_pi, rf"${multiple}m_\pi$", transform=place, va="center")
    axes.set_xticks(range(len(frames)), [frame["label"].replace(" ", "\n") for frame in frames])
    axes.set(xlim=(-0.6, len(frames) - 0.4), ylabel=r"$aE_\mathrm{cm}$")
    limit_to(axes, [2 * m_pi, 4 * m_pi, *(level["e_cm"] for level in measured)], 0.08)
    return figure
