"""`rho phase-shift`: phase shifts and the resonance from a table of levels."""

from pathlib import Path

import click

from rhogpu.analysis.p_wave import scattering_summary
from rhogpu.analysis.s_wave import s_wave_summary
from rhogpu.errors import RhoError
from rhogpu.exchange.level_input import assemble_levels
from rhogpu.exchange.level_table import read_table
from rhogpu.scattering.inputs import (
    checked_anisotropy,
    checked_cut,
    checked_extent,
    checked_measurement,
)
from rhogpu.scattering.kinematics import Dispersion
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.resampling import Method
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
    type=float,
    metavar="SITES",
    help="Sites along the box, unless the table has a column L.",
)
@click.option(
    "--m-pi",
    callback=_positive,
    metavar="MASS",
    help="The pion mass in lattice units, such as '0.1673(16)', unless the samples hold it.",
)
@click.option(
    "--m-other",
    callback=_positive,
    metavar="MASS",
    help="The second meson's mass, such as a kaon's, unless the samples hold it. The fit then has "
    "an s and a p wave.",
)
@click.option(
    "--anisotropy",
    metavar="XI",
    help="a_s/a_t, such as '3.444(6)'. Energies are then in units of 1/a_t.  [default: 1]",
)
@click.option(
    "--max-energy",
    type=float,
    metavar="E",
    help="Fit levels up to this E_cm, in lattice units.  [default: 4 m_pi, or m_other + 2 m_pi]",
)
@click.option(
    "--covariance",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The covariance of the rows' energies: a square table, or .npy.",
)
@click.option(
    "--samples",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The rows' resampled energies: .npz, HDF5, energies.h5 or sigmond's samplings.",
)
@click.option(
    "--resampling",
    type=click.Choice(["jackknife", "bootstrap"], case_sensitive=False),
    help="How the samples were made, if their file does not say.",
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
    help="The lattice spacing a_s, such as '0.1239(13)', for results in MeV.",
)
@click.option(
    "--wave",
    type=click.Choice(["p", "s"], case_sensitive=False),
    default="p",
    show_default=True,
    help="p fits the rho or the K*, s a scattering length alone.",
)
@click.option(
    "--figures",
    type=click.Path(file_okay=False, path_type=Path),
    help="Save the figures as PDF and the tables as CSV in this folder.",
)
@json_option
def phase_shift(
    table: Path,
    extent: float | None,
    m_pi: Estimate | None,
    m_other: Estimate | None,
    anisotropy: str | None,
    max_energy: float | None,
    covariance: Path | None,
    samples: Path | None,
    resampling: Method | None,
    dispersion: Dispersion,
    spacing: Estimate | None,
    wave: str,
    figures: Path | None,
    as_json: bool,
) -> None:
    """Phase shifts and the resonance from a table of levels.

    TABLE has the columns dx,dy,dz,irrep,energy,error, with lab-frame energies in lattice units.
    The columns systematic, use and L are optional.
    """
    levels = assemble_levels(
        read_table(table, "sp".index(wave)),
        m_pi,
        m_other=m_other,
        extent=None if extent is None else checked_extent(extent),
        anisotropy=None if anisotropy is None else checked_anisotropy(anisotropy),
        dispersion=dispersion,
        max_energy=checked_cut(max_energy),
        covariance=covariance,
        samples=samples,
        resampling=resampling,
    )
    section = (scattering_summary if wave == "p" else s_wave_summary)(levels, dispersion, spacing)
    if as_json:
        click.echo(json_text(section, indent=2))
    else:
        print_scattering(section)
    if figures:
        from rhogpu.report.scattering_section import save_scattering

        for path in save_scattering(section, figures):
            click.echo(f"Wrote {path}", err=True)
