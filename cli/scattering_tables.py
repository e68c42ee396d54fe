"""Phase shifts and resonance parameters on the terminal."""

import click

from rhogpu.analysis.shift_results import Json
from rhogpu.notation import with_error
from rhogpu.report.scattering_tables import result_tables

from .tables import print_table


def print_scattering(section: Json) -> None:
    """Prints a p-wave or an s-wave section."""
    m_pi = with_error(section["m_pi"], section["m_pi_error"])
    click.echo(
        f"L = {section['L']:g}, a m_pi = {m_pi}, {section['dispersion']} dispersion relation"
    )
    for table in result_tables(section):
        print_table(table)
    for variation in section.get("variations", []):
        if variation["no_fit_reason"]:
            click.echo(f"No fit with the {variation['name']}: {variation['no_fit_reason']}")
    if section["no_fit_reason"]:
        click.echo(f"\nNo fit: {section['no_fit_reason']}")
    elif fit := section.get("resonance"):
        g, mass = (with_error(fit[key], fit[f"{key}_error"]) for key in ("g", "mass"))
        click.echo(f"\ng = {g}, a m_rho = {mass}, chi^2/dof = {fit['chi2']:.2f}/{fit['dof']}")
