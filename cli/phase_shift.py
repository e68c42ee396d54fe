"""`rho phase-shift`: phase shifts and the resonance from a table of levels."""

from importlib import resources
from pathlib import Path

import click

from rhogpu.analysis.p_wave import scattering_summary
from rhogpu.analysis.s_wave import s_wave_summary
from rhogpu.errors import RhoError
from rhogpu.exchange.level_table import read_levels
from rhogpu.scattering.inputs import LARGEST_EXTENT, checked_measurement
from rhogpu.scattering.kinematics import Dispersion, Kinematics
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.json_document import json_text

from .options import json_option
from .scattering_tables import print_scattering


def _positive(_: click.Context, option: click.Parameter, text: str | None) -> Estimate | None:
    try:
        return None if text is None else checked_measurement(text, str(option.name))
    except RhoError as fault:
        raise click.BadParameter(str(fault)) from None


@click.command()
@click.argument("table", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--L",
    "extent",
    type=click.IntRange(2, LARGEST_EXTENT),
    required=True,
    help="Sites along the box.",
)
@click.option(
    "--m-pi",
    required=True,
    callback=_positive,
    metavar="MASS",
    help="The pion mass in lattice units, such as '0.1673(16)'.",
)
@click.option(
    "--dispersion",
    type=click.Choice(["continuum", "lattice"], case_sensitive=False),
    default="continuum",
    show_default=True,
    help="The relation between energy and momentum.",
)
@click.option(
    "--spacing",
    callback=_positive,
    metavar="FM",
    help="The lattice spacing, such as '0.1239(13)', for results in MeV.",
)
@click.option(
    "--wave",
    type=click.Choice(["p", "s"], case_sensitive=False),
    default="p",
    show_default=True,
    help="p fits the rho, s a scattering length.",
)
@click.option(
    "--figures",
    type=click.Path(file_okay=False, path_type=Path),
    help="Save the figures as PDF and the tables as CSV in this folder.",
)
@json_option
def phase_shift(
    table: Path,
    extent: int,
    m_pi: Estimate,
    dispersion: Dispersion,
    spacing: Estimate | None,
    wave: str,
    figures: Path | None,
    as_json: bool,
) -> None:
    """Phase shifts and the resonance from a table of levels.

    TABLE has the columns dx,dy,dz,irrep,energy,error, with lab-frame energies in lattice units.
    """
    levels = read_levels(table, m_pi, Kinematics(extent, dispersion), "sp".index(wave))
    section = (scattering_summary if wave == "p" else s_wave_summary)(levels, dispersion, spacing)
    if as_json:
        click.echo(json_text(section, indent=2))
    else:
        print_scattering(section)
    if figures:
        from rhogpu.report.scattering_section import save_scattering

        for path in save_scattering(section, figures):
            click.echo(f"Wrote {path}", err=True)


def print_published_levels() -> None:
    """The paper's six levels through this program's phase shifts and fit."""
    with resources.as_file(resources.files("rhogpu.scattering") / "published_levels.csv") as path:
        levels = read_levels(path, m_pi=Estimate(0.1673, 0.0016), box=Kinematics(16))
    click.secho(
        "The paper's published levels (Lang, Mohler, Prelovsek and Vidmar, arXiv:1105.5636).\n"
        "These energies were not computed here; their phase shifts and the fit were.",
        bold=True,
    )
    print_scattering(scattering_summary(levels, spacing=Estimate(0.1239, 0.0013)))
    click.echo(
        "The paper's erratum, which had the levels' correlations, prints g = 5.61(12) and "
        "a m_rho = 0.4846(37)."
    )
