"""Phase shifts and resonance parameters on the terminal."""

import click

from rhogpu.analysis.scattering_results import PWave, SWave
from rhogpu.notation import with_error
from rhogpu.report.scattering_tables import failures, result_tables, unit_notes
from rhogpu.statistics.estimate import Estimate

from .tables import print_table


def _text(quantity: Estimate) -> str:
    return with_error(quantity.value, quantity.error)


def print_scattering(wave: PWave | SWave) -> None:
    masses = f"a m_pi = {_text(wave.m_pi)}"
    if wave.m_other:
        masses += f", a m_K = {_text(wave.m_other)}"
    extents = ", ".join(f"{extent:g}" for extent in sorted({level.L for level in wave.levels}))
    click.echo(f"L = {extents}, {masses}, {wave.dispersion} dispersion relation")
    for note in unit_notes(wave):
        click.echo(note)
    for table in result_tables(wave):
        print_table(table)
    for failure in failures(wave):
        click.echo(failure)
    if wave.no_fit_reason:
        click.echo(f"\nNo fit: {wave.no_fit_reason}")
    elif isinstance(wave, PWave) and (fit := wave.resonance):
        parts = [f"g = {_text(fit.g)}", f"a {wave.names.mass} = {_text(fit.mass)}"]
        if wave.m_other:
            parts.append(f"{wave.names.mass}/m_pi = {_text(fit.mass_over_m_pi)}")
        if fit.s_wave:
            parts.append(f"m_pi a0 = {_text(fit.s_wave.a_m_pi)}")
        click.echo(f"\n{', '.join(parts)}, chi^2/dof = {fit.chi2:.2f}/{fit.dof}")
    elif isinstance(wave, SWave) and (length := wave.scattering_length):
        a_m_pi = _text(length.a_m_pi)
        click.echo(f"\nm_pi a0 = {a_m_pi}, chi^2/dof = {length.chi2:.2f}/{length.dof}")
