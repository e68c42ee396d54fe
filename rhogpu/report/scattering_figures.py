"""Figures of phase shifts and of the finite-volume spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rhogpu.analysis.scattering_results import LevelShift, PWave, SWave
from rhogpu.report.drawing import FREE, GREY, band, colour, limit_to, points, single
from rhogpu.report.scattering_tables import vector
from rhogpu.statistics.estimate import Estimate


@dataclass(frozen=True)
class Point:
    level: LevelShift
    x: Estimate
    y: Estimate


def phase_points(wave: PWave) -> list[Point]:
    return _drawn([Point(level, level.s, level.delta) for level in wave.levels])


def line_points(wave: PWave) -> list[Point]:
    return _drawn([Point(level, level.s, level.p3_cot_delta_over_sqrt_s) for level in wave.levels])


def tangent_points(wave: SWave) -> list[Point]:
    return _drawn([Point(v, v.p_star_squared, v.tan_delta_over_p) for v in wave.levels])


def _drawn(candidates: list[Point]) -> list[Point]:
    return [point for point in candidates if point.level.elastic and point.y]


def phase_shift_figure(wave: PWave) -> Figure:
    figure, axes = single()
    if curves := wave.curves:
        band(axes, curves.s, curves.delta.value, curves.delta.error, GREY)
    _scatter(axes, wave.levels, phase_points(wave))
    axes.axhline(90, color=GREY, linewidth=0.5, linestyle=":")
    axes.set(xlabel=r"$a^2 s$", ylabel=r"$\delta_1$ (degrees)")
    axes.set(ylim=(-5, 185), yticks=range(0, 181, 30))
    axes.legend(loc="lower right" if curves else "best")
    return figure


def effective_range_figure(wave: PWave) -> Figure:
    figure, axes = single()
    drawn = line_points(wave)
    shown = [0, *(point.y.value for point in drawn)]
    if curves := wave.curves:
        line = curves.p3_cot_delta_over_sqrt_s
        band(axes, curves.s, line.value, line.error, GREY)
        shown += list(line.value)
    _scatter(axes, wave.levels, drawn)
    axes.axhline(0, color=GREY, linewidth=0.5, linestyle=":")
    axes.set(xlabel=r"$a^2 s$", ylabel=r"$a^2 p^{*3} \cot\delta_1/\sqrt{s}$")
    limit_to(axes, shown, 0.12)
    axes.legend()
    return figure


def s_wave_figure(wave: SWave) -> Figure:
    figure, axes = single()
    drawn = tangent_points(wave)
    _scatter(axes, wave.levels, drawn)
    axes.axhline(0, color=GREY, linewidth=0.5, linestyle=":")
    axes.set(xlabel=r"$(a p^*)^2$", ylabel=r"$\tan\delta_0/(a p^*)$")
    if fit := wave.scattering_length:
        points(axes, 6, [0], [fit.a.value], [fit.a.error], marker="*", label="scattering length")
        limit_to(axes, [0, 1.3 * fit.a.value, *(point.y.value for point in drawn)], 0.1)
    axes.legend(loc="upper right", bbox_to_anchor=(1, 0.88))
    return figure


def _frame_label(level: LevelShift) -> str:
    return f"{vector(level.d)} {level.irrep}"


def _scatter(axes: Axes, levels: Sequence[LevelShift], drawn: list[Point]) -> None:
    """Each frame of `levels` keeps its colour in every figure."""
    for index, frame in enumerate(dict.fromkeys(map(_frame_label, levels))):
        label = frame
        for fitted in (True, False):
            own = [
                (point.x.value, point.y.value, point.y.error, point.x.error)
                for point in drawn
                if _frame_label(point.level) == frame and (point.level.excluded is None) == fitted
            ]
            if own:
                x, y, error, x_error = np.transpose(own)
                face = colour(index) if fitted else "white"
                points(axes, index, x, y, error, xerr=x_error, label=label, mfc=face)
                label = ""


def spectrum_figure(wave: PWave) -> Figure:
    frames, m_pi = wave.spectrum, wave.m_pi.value
    figure, axes = single(10, 4.2, right=0.45)
    for index, frame in enumerate(frames):
        axes.hlines([free.e_cm for free in frame.free], index - 0.4, index + 0.4, **FREE)
        for predicted in frame.predicted:
            # d(E_cm) = gamma dE
            error = np.nan_to_num(predicted.error) * predicted.energy / predicted.e_cm
            band(axes, [index - 0.28, index + 0.28], predicted.e_cm, error, colour(index))
        for level in wave.levels:
            if level.e_cm and (level.d, level.irrep) == (frame.d, frame.irrep):
                face = colour(index) if level.in_fit else "white"
                points(axes, index, [index], [level.e_cm.value], [level.e_cm.error], mfc=face, ms=5)
    for multiple in (2, 4):
        axes.axhline(multiple * m_pi, color=GREY, linewidth=0.6, linestyle=":")
        place = axes.get_yaxis_transform()
        axes.text(1.005, multiple * m_pi, rf"${multiple}m_\pi$", transform=place, va="center")
    axes.set_xticks(range(len(frames)), [frame.label.replace(" ", "\n") for frame in frames])
    axes.set(xlim=(-0.6, len(frames) - 0.4), ylabel=r"$aE_\mathrm{cm}$")
    limit_to(axes, [2 * m_pi, 4 * m_pi, *(level.e_cm.value for level in wave.levels)], 0.08)
    return figure
