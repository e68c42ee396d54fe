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
    origin = "as given" if found.source == "given" else "from the pion's dispersion relation"
    notes = [
        f"The anisotropy is xi = a_s/a_t = {_text(found.xi)}{' ?' * bool(found.doubt)}, {origin}."
    ]
    if (fit := found.fit) is None:
        return [*notes, f"The pion's dispersion relation has no fit: {found.no_fit_reason}."]
    notes.append(
        f"The fit to {fit.dof + 2} pion energies gives xi = {_text(fit.anisotropy)}, with "
        f"chi^2/dof = {fit.chi2:.2f}/{fit.dof}" + (f" and p = {fit.p:.2g}." if fit.dof else ".")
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
