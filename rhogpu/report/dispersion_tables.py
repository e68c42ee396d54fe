"""The anisotropy in words and numbers, for the terminal and the page."""

from rhogpu.analysis.anisotropy import AnisotropyResult
from rhogpu.analysis.dispersion import DispersionFit
from rhogpu.notation import with_error
from rhogpu.report.scattering_tables import vector
from rhogpu.report.tables import Cell, Column, Table, measured, measured_column
from rhogpu.statistics.estimate import Estimate


def anisotropy_notes(found: AnisotropyResult) -> list[str]:
    """Sentences, for the terminal and the page alike."""
    if not found.xi:
        return [f"No xi: {found.what_to_give}."]
    xi, fit = f"xi = a_s/a_t = {_text(found.xi)}{' ?' * bool(found.doubt)}", found.fit
    notes = [f"The anisotropy is {xi}, as given."] * (found.source == "given")
    if fit is None:
        return [*notes, f"The pion's dispersion relation has no fit: {found.no_fit_reason}."]
    fitted = f"xi = {_text(fit.anisotropy)}" if notes else xi
    quality = f", with chi^2/dof = {fit.chi2:.2f}/{fit.dof} and p = {fit.p:.2g}" if fit.dof else ""
    notes.append(
        f"The pion's dispersion relation gives {fitted} from {fit.dof + 2} energies{quality}."
    )
    return notes + [f"That fit is in doubt: {doubt}." for doubt in filter(None, [fit.doubt])]


def _text(quantity: Estimate) -> str:
    return with_error(quantity.value, quantity.error)


def dispersion_table(fit: DispersionFit | None) -> Table:
    columns = [
        Column("channel", "channel"),
        Column("d", "d"),
        Column("p_squared", "(a_s p)^2", ".4f"),
        measured_column("energy", "a_t E"),
        measured_column("anisotropy", "xi from it alone"),
        Column("note", "note", optional=True),
    ]
    rows: list[list[Cell]] = [
        [
            point.channel,
            vector(point.momentum),
            point.p_squared,
            measured(point.energy, point.energy.doubt),
            measured(point.anisotropy, point.energy.doubt),
            "" if point.in_fit else "not fitted",
        ]
        for point in (fit.points if fit else ())
    ]
    return Table("dispersion", "The pion's dispersion relation", columns, rows)
