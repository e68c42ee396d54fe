"""The report's section on the anisotropy, and the pion's dispersion relation that measures it."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from rhogpu.analysis.anisotropy import AnisotropyResult
from rhogpu.analysis.dispersion import DispersionFit
from rhogpu.report.dispersion_tables import anisotropy_notes, dispersion_table
from rhogpu.report.drawing import FREE, GREY, Plot, band, colour, panels, points
from rhogpu.report.page import Section
from rhogpu.statistics.estimate import Estimate


def anisotropy_section(found: AnisotropyResult | None) -> Section:
    fit = found.fit if found else None
    given = found.xi if found and found.source == "given" else None
    plot = Plot(
        "dispersion",
        "The pion's dispersion relation, and xi from the mass and each momentum alone. A band is "
        "the fit, with its error, and open symbols are not fitted."
        + (" The dashed line is the given xi." if given else ""),
        partial(dispersion_figure, fit, given) if fit else None,
    )
    notes = [" ".join(anisotropy_notes(found))] if found else []
    return Section("anisotropy", "Anisotropy", [plot, dispersion_table(fit)], notes)


def dispersion_figure(fit: DispersionFit, given: Estimate | None) -> Figure:
    figure, (line, each) = panels(["dispersion relation", "anisotropy"], height=2.8, columns=2)
    grid, squares = fit.curve.p_squared, fit.curve.energy_squared
    band(line, grid, squares.value, squares.error, GREY)
    band(each, grid, fit.anisotropy.value, fit.anisotropy.error, GREY)
    if given:
        each.axhline(given.value, **FREE)
    for point in fit.points:
        x, energy, xi = [point.p_squared], point.energy, point.anisotropy
        face = colour(0) if point.in_fit else "white"
        points(line, 0, x, [energy.value**2], [2 * energy.value * energy.error], mfc=face)
        points(each, 0, x, [xi.value], [xi.error], mfc=face)
    line.set(ylabel=r"$(a_t E)^2$", ylim=(0, None))
    each.set(ylabel=r"$\xi = a_s/a_t$")
    for axes in (line, each):
        axes.set(xlabel=r"$(a_s p)^2$", xlim=np.array([-0.03, 1]) * grid[-1])
    return figure
