"""Phase shifts and resonance parameters on the terminal."""

import click

from rhogpu.analysis.scattering_results import PWave, SWave
from rhogpu.notation import with_error
from rhogpu.report.scattering_tables import failures, result_tables, unit_notes

from .tables import print_table


def print_scattering(wave: PWave | SWave) -> None:
    m_pi = with_error(wave.m_pi.value, wave.m_pi.error)
    extents = ", ".join(f"{extent:g}" for extent in sorted({level.L for level in wave.levels}))
    click.echo(f"L = {extents}, a m_pi = {m_pi}, {wave.dispersion} dispersion relation")
    for note in unit_notes(wave):
        click.echo(note)
    for table in result_tables(wave):
        print_table(table)
    for failure in failures(wave):
        click.echo(failure)
    if wave.no_fit_reason:
        click.echo(f"\nNo fit: {wave.no_fit_reason}")
    elif isinstance(wave, PWave) and (fit := wave.resonance):
        g, mass = (with_error(e.value, e.error) for e in (fit.g, fit.mass))
        click.echo(f"\ng = {g}, a m_rho = {mass}, chi^2/dof = {fit.chi2:.2f}/{fit.dof}")
    elif isinstance(wave, SWave) and (length := wave.scattering_length):
        a_m_pi = with_error(length.a_m_pi.value, length.a_m_pi.error)
        click.echo(f"\nm_pi a0 = {a_m_pi}, chi^2/dof = {length.chi2:.2f}/{length.dof}")
