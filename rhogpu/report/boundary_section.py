"""Open boundaries: how far they reach into the bulk, and how many sources each time has."""

from functools import partial

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rhogpu.analysis.boundary import BoundaryResult
from rhogpu.notation import with_error
from rhogpu.report.drawing import FREE, GREY, Plot, band, points, single
from rhogpu.report.page import Section
from rhogpu.report.tables import Cell, Column, Measured, Table, measured_column
from rhogpu.statistics.estimate import Estimate

_CAPTION = (
    "The pion's effective mass against the sink's distance from the nearer boundary. Each sink "
    "takes the nearest source that is a third of the longest separation away or more. The margin "
    "should lie where the points are flat. The band is the fitted mass."
)


def boundary_section(boundary: BoundaryResult | None, m_pi: Estimate) -> Section:
    draw = partial(boundary_figure, boundary, m_pi) if boundary and boundary.effective else None
    plot, tables = Plot("boundary", _CAPTION, draw, False), [_masses(boundary), _sources(boundary)]
    return Section(
        "boundary", "Open boundaries", [plot, *tables], _notes(boundary) if boundary else ()
    )


def boundary_figure(boundary: BoundaryResult, m_pi: Estimate) -> Figure:
    assert boundary.effective is not None
    figure, axes = single(5, 3.3)
    masses, margin = boundary.effective, boundary.margin
    points(axes, 0, masses.distance + 0.5, masses.value, masses.error)
    end = masses.distance[-1] + 1
    if m_pi:
        band(axes, [margin, end], m_pi.value, m_pi.error, GREY)
    axes.axvspan(0, margin, color=GREY, alpha=0.1, linewidth=0, label=f"margin = {margin}")
    if boundary.suggested_margin:
        label = f"suggested: {boundary.suggested_margin}"
        axes.axvline(boundary.suggested_margin, label=label, **FREE)
    axes.set(xlim=(0, end), xlabel="slices from the boundary", ylabel=r"$am_\mathrm{eff}$")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.legend(loc="best")
    return figure


def _notes(boundary: BoundaryResult) -> list[str]:
    if not (shift := boundary.shift):
        return [
            "The boundaries' effect was not tested. That needs 5 bins, and the pion from a source "
            "to sinks both at the bulk's edge and further in."
        ]
    caution = (
        " With these sources the inner sinks are nearer to their source, so excited states can "
        "hide a weak effect. Sources all over the bulk give a sharper test."
    )
    return boundary.complaints() or [
        "The pion's effective mass at the bulk's edge differs from that further in by "
        f"{with_error(shift.value, shift.error)}, which shows no effect of the boundaries."
        + caution
        * (not shift.same_separation)
    ]


def _masses(boundary: BoundaryResult | None) -> Table:
    rows: list[list[Cell]] = []
    if boundary and (masses := boundary.effective):
        values = (masses.distance, masses.separation, masses.value, masses.error)
        rows = [[d, t, Measured(m, (error,))] for d, t, m, error in zip(*values, strict=True)]
    columns = [
        Column("distance", "outer sink's distance"),
        Column("separation", "inner sink's t"),
        measured_column("mass", "effective mass"),
    ]
    title = "The pion's effective mass against the distance from the boundary"
    return Table("boundary", title, columns, rows, folded=True)


def _sources(boundary: BoundaryResult | None) -> Table:
    rows = list(enumerate(boundary.sources if boundary else ()))
    columns = [Column("t", "t"), Column("sources", "source times")]
    return Table("sources", "The sources behind each time", columns, rows, folded=True)
