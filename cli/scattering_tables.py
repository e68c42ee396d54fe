"""Phase shifts and resonance parameters on the terminal."""

import click

from rhogpu.analysis.scattering_results import PWave, SWave
from rhogpu.notation import with_error
from rhogpu.report.scattering_tables import result_tables

from .tables import print_table


def print_scattering(wave: PWave | SWave) -> None:
    m_pi = with_error(wave.m_pi.value, wave.m_pi.error)
    click.echo(f"L = {wave.L:g}, a m_pi = {m_pi}, {wave.dispersion} dispersion relation")
    for table in result_tables(wave):
        print_table(table)
    if wave.no_fit_reason:
        click.echo(f"\nNo fit: {wave.no_fit_reason}")
    elif isinstance(wave, PWave) and (fit := wave.resonance):
        for variation in wave.variations:
            if variation.no_fit_reason:
                click.echo(f"No fit with the {variation.name}: {variation.no_fit_reason}")
        g, mass = (with_error(e.value, e.error) for e in (fit.g, fit.mass))
        click.echo(f"\ng = {g}, a m_rho = {mass}, chi^2/dof = {fit.chi2:.2f}/{fit.dof}")
