"""Figures of phase shifts and of the finite-volume spectrum."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rhogpu.analysis.scattering_results import FrameSpectrum, LevelShift, PWave, SWave, Wave
from rhogpu.report.drawing import FREE, GREY, band, colour, limit_to, points, single
from rhogpu.report.scattering_tables import vector
from rhogpu.scattering.frame import Vector
from rhogpu.scattering.kinematics import Kinematics
from rhogpu.statistics.estimate import Estimate


@dataclass(frozen=True)
class Point:
    level: LevelShift
    x: Estimate
    y: Estimate


def phase_points(wave: PWave, ell: int = 1) -> list[Point]:
    return _drawn([Point(v, v.s, v.delta) for v in wave.levels if v.waves == (ell,)])


def line_points(wave: PWave) -> list[Point]:
    return _drawn([Point(level, level.s, level.p3_cot_delta_over_sqrt_s) for level in wave.levels])


def tangent_points(wave: SWave) -> list[Point]:
    return _drawn([Point(v, v.p_star_squared, v.tan_delta_over_p) for v in wave.levels])


def _drawn(candidates: list[Point]) -> list[Point]:
    return [
        point
        for point in candidates
        if point.y and (point.level.elastic or not point.level.excluded)
    ]


def phase_shift_figure(wave: PWave) -> Figure:
    figure, axes = single()
    if curves := wave.curves:
        band(axes, curves.s, curves.delta.value, curves.delta.error, GREY)
    drawn = phase_points(wave)
    _scatter(axes, wave, drawn)
    _mark_inelastic(axes, wave, drawn, wave.inelastic_threshold**2)
    axes.axhline(90, color=GREY, linewidth=0.5, linestyle=":")
    axes.set(xlabel=r"$a^2 s$", ylabel=r"$\delta_1$ (degrees)")
    axes.set(ylim=(-5, 185), yticks=range(0, 181, 30))
    _legend(axes)
    return figure


def mixed_s_wave_figure(wave: PWave) -> Figure:
    figure, axes = single()
    drawn = phase_points(wave, 0)
    shown = [0, *(point.y.value for point in drawn)]
    if wave.curves and (curves := wave.curves.s_wave):
        band(axes, wave.curves.s, curves.delta.value, curves.delta.error, GREY)
        shown += list(curves.delta.value)
    _scatter(axes, wave, drawn)
    _mark_inelastic(axes, wave, drawn, wave.inelastic_threshold**2)
    axes.axhline(0, color=GREY, linewidth=0.5, linestyle=":")
    axes.set(xlabel=r"$a^2 s$", ylabel=r"$\delta_0$ (degrees)")
    limit_to(axes, shown, 0.3)
    _legend(axes)
    return figure


def _legend(axes: Axes) -> None:
    """Levels of mixed waves have no points, so a figure may show the fit alone."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


def effective_range_figure(wave: PWave) -> Figure:
    figure, axes = single()
    drawn = line_points(wave)
    shown = [0, *(point.y.value for point in drawn)]
    if curves := wave.curves:
        line = curves.p3_cot_delta_over_sqrt_s
        band(axes, curves.s, line.value, line.error, GREY)
        shown += list(line.value)
    _scatter(axes, wave, drawn)
    _mark_inelastic(axes, wave, drawn, wave.inelastic_threshold**2)
    axes.axhline(0, color=GREY, linewidth=0.5, linestyle=":")
    axes.set(xlabel=r"$a^2 s$", ylabel=r"$a^2 p^{*3} \cot\delta_1/\sqrt{s}$")
    limit_to(axes, shown, 0.12)
    _shorten_ticks(axes)
    _legend(axes)
    return figure


def s_wave_figure(wave: SWave) -> Figure:
    figure, axes = single()
    drawn = tangent_points(wave)
    shown = [0, *(point.y.value for point in drawn)]
    for amplitude, shade in zip(wave.amplitudes, (GREY, colour(7)), strict=True):
        if fit := amplitude.scattering_length:
            star = {"color": shade, "marker": "*", "ms": 7, "label": amplitude.name}
            points(axes, 0, [0], [fit.a.value], [fit.a.error], **star)
            shown.append(1.3 * fit.a.value)
        if curves := amplitude.curves:
            tangent = curves.tan_delta_over_p
            band(axes, curves.p_star_squared, tangent.value, tangent.error, shade)
    _scatter(axes, wave, drawn)
    masses = Kinematics(1, m_other=wave.m_other.value if wave.m_other else None)
    inelastic = masses.p_squared(wave.inelastic_threshold, wave.m_pi.value)
    _mark_inelastic(axes, wave, drawn, float(inelastic))
    axes.axhline(0, color=GREY, linewidth=0.5, linestyle=":")
    axes.set(xlabel=r"$(a p^*)^2$", ylabel=r"$\tan\delta_0/(a p^*)$")
    limit_to(axes, shown, 0.3)
    axes.legend()
    return figure


def _shorten_ticks(axes: Axes) -> None:
    """A fine time spacing gives tick labels so long that they would run into the axis's own."""
    if (span := np.ptp(axes.get_ylim())) < 0.05:
        power = -math.floor(math.log10(span / 2))
        axes.yaxis.set_major_formatter(lambda value, _: f"{round(value * 10**power, 6) + 0:g}")
        axes.set_ylabel(f"$10^{{{power}}}$ {axes.get_ylabel()}")


def _mathematics(masses: str) -> str:
    return "$" + masses.replace(" ", "").replace("_pi", r"_\pi") + "$"


def _mark_inelastic(axes: Axes, wave: Wave, drawn: list[Point], threshold: float) -> None:
    """Shades what lies beyond the inelastic threshold, if a level does."""
    if not all(point.level.elastic for point in drawn):
        left, right = axes.get_xlim()
        label = f"above {_mathematics(wave.names.inelastic)}"
        axes.axvspan(threshold, right, color=GREY, alpha=0.08, lw=0, label=label)
        axes.set_xlim(left, right)


def _tower(row: LevelShift | FrameSpectrum) -> tuple[float, Vector, str]:
    return row.L, row.d, row.irrep


def _scatter(axes: Axes, wave: PWave | SWave, drawn: list[Point]) -> None:
    """Each frame and box keeps its colour in every figure."""
    for index, (extent, d, irrep) in enumerate(dict.fromkeys(map(_tower, wave.levels))):
        label = f"{vector(d)} {irrep}" + f", L = {extent:g}" * math.isnan(wave.L)
        for fitted in (True, False):
            own = [
                (point.x.value, point.y.value, point.y.error, point.x.error)
                for point in drawn
                if _tower(point.level) == (extent, d, irrep)
                and (not point.level.excluded) == fitted
            ]
            if own:
                x, y, error, x_error = np.transpose(own)
                face = colour(index) if fitted else "white"
                points(axes, index, x, y, error, xerr=x_error, label=label, mfc=face)
                label = ""


def spectrum_figure(wave: PWave) -> Figure:
    frames, names = wave.spectrum, wave.names
    thresholds = {names.threshold: wave.threshold, names.inelastic: wave.inelastic_threshold}
    figure, axes = single(10, 4.2, right=0.85 if wave.m_other else 0.45)
    for index, frame in enumerate(frames):
        axes.hlines([free.e_cm for free in frame.free], index - 0.4, index + 0.4, **FREE)
        for predicted in frame.predicted:
            # d(E_cm) = gamma dE
            error = np.nan_to_num(predicted.error) * predicted.energy / predicted.e_cm
            band(axes, [index - 0.28, index + 0.28], predicted.e_cm, error, colour(index))
        for level in wave.levels:
            if level.e_cm and _tower(level) == _tower(frame):
                face = colour(index) if level.in_fit else "white"
                points(axes, index, [index], [level.e_cm.value], [level.e_cm.error], mfc=face, ms=5)
    for name, energy in thresholds.items():
        axes.axhline(energy, color=GREY, linewidth=0.6, linestyle=":")
        place = axes.get_yaxis_transform()
        axes.text(1.005, energy, _mathematics(name), transform=place, va="center")
    axes.set_xticks(
        range(len(frames)),
        [frame.label.replace(", ", "\n").replace(" ", "\n", 1) for frame in frames],
    )
    axes.set(xlim=(-0.6, len(frames) - 0.4), ylabel=r"$aE_\mathrm{cm}$")
    limit_to(axes, [*thresholds.values(), *(level.e_cm.value for level in wave.levels)], 0.08)
    return figure
