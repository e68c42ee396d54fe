"""`rho analyze`: energies, phase shifts, the resonance and the report."""

from pathlib import Path

import click
import h5py

from rhogpu.analysis.anisotropy import AnisotropyResult
from rhogpu.analysis.meson_results import MesonResult
from rhogpu.analysis.results import Results
from rhogpu.analysis.scattering_results import PWave, SWave
from rhogpu.analysis.settings import AnalysisSettings, checked
from rhogpu.notation import name_some, with_error
from rhogpu.pipeline import results as analysis
from rhogpu.pipeline.collect import current_correlators
from rhogpu.report.dispersion_tables import anisotropy_notes, dispersion_table
from rhogpu.settings.run_file import load_run
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.json_document import json_text

from .level_tables import print_levels
from .options import as_flag, json_option, weight_factors_option, weights_option
from .scattering_tables import print_scattering
from .tables import print_table
from .text import printable


@click.command()
@click.argument("source", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where the results go.  [default: beside correlators.h5]",
)
@click.option(
    "--settings",
    "settings_file",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A run file, whose [analysis] table is used.",
)
@click.option("--resampling", type=click.Choice(["jackknife", "bootstrap"]))
@click.option("--bin-size", type=click.IntRange(1), help="Configurations in each bin.")
@click.option("--t0", type=click.IntRange(1), help="The GEVP's reference time.")
@click.option("--dispersion", type=click.Choice(["continuum", "lattice"]))
@click.option(
    "--max-energy",
    type=float,
    metavar="E",
    help="Fit levels up to this E_cm.  [default: 4 m_pi, and m_K + 2 m_pi for K-pi]",
)
@click.option("--spacing", metavar="FM", help="The lattice spacing a_s, such as '0.1239(13)'.")
@click.option(
    "--anisotropy",
    metavar="XI",
    help="a_s/a_t, such as '3.444(6)', or 'fit'.  [default: fit if xi0 is not 1]",
)
@weights_option
@weight_factors_option
@json_option
def analyze(
    source: Path, out: Path | None, settings_file: Path | None, as_json: bool, **options: object
) -> None:
    """Energies, phase shifts, the resonance and the report.

    SOURCE is a run file or correlators.h5. Options override the run file's [analysis] table.
    """
    if source.suffix.lower() in (".h5", ".hdf5") or h5py.is_hdf5(source):
        path, settings = source, AnalysisSettings()
    else:
        run = load_run(source)
        path, settings = current_correlators(run), run.analysis
    if settings_file:
        settings = load_run(settings_file).analysis
    given = {key: value for key, value in options.items() if value is not None}
    settings = checked(AnalysisSettings, settings.model_dump() | given, as_flag)
    out_dir = out or path.parent
    results = analysis.analyze(path, out_dir, settings)
    if as_json:
        click.echo(json_text(results))
    else:
        print_results(results, out_dir)


def print_results(results: Results, out_dir: Path) -> None:
    used, resampling = results.configurations.used, results.resampling
    click.echo(printable(f"Used {len(used)} configurations: {name_some(used)}"))
    for left_out in results.configurations.excluded:
        click.echo(printable(f"Left out {left_out.name}: {left_out.reason}"))
    if results.reweighting:
        click.echo(results.reweighting.in_words.capitalize())
    click.echo(f"Errors: {resampling.method} over {resampling.bins} bins\n")
    print_levels(
        [
            (f"{name} {level.level}", level)
            for name, channel in results.channels.items()
            for level in channel.levels
        ]
    )
    if results.anisotropy:
        _print_anisotropy(results.anisotropy)
    else:
        _print_moving_mesons(results.pion)
        if results.kaon:
            _print_moving_mesons(results.kaon)
    for wave in results.waves:
        click.echo()
        if results.kaon:
            click.secho(_heading(wave), bold=True)
        print_scattering(wave)
        for name in results.doubted_inputs(wave):
            click.echo(f"? These numbers rest on {name}, which is in doubt.")
    for names, found, reason in results.resonances:
        if not found:
            click.echo(f"\nNo {names.resonance} phase shifts: {printable(str(reason))}")
    click.echo(f"\nWrote {out_dir / analysis.RESULTS} and {out_dir / 'report.html'}")


def _heading(wave: PWave | SWave) -> str:
    if wave.m_other:
        return f"K-pi, isospin {'1/2' if isinstance(wave, PWave) else '3/2'}"
    return f"Pi-pi, isospin {1 if isinstance(wave, PWave) else 2}"


def _print_anisotropy(found: AnisotropyResult) -> None:
    if found.fit:
        print_table(dispersion_table(found.fit).on_page)
    for note in anisotropy_notes(found):
        click.echo(printable(note))


def _print_moving_mesons(meson: MesonResult) -> None:
    for row in meson.dispersion:
        if any(row.momentum) and row.energy and row.continuum:
            energy = _marked(row.energy, row.energy.doubt)
            continuum, lattice = (_marked(e, meson.doubt) for e in (row.continuum, row.lattice))
            click.echo(
                f"{printable(row.channel)}: aE = {energy}; continuum relation {continuum}, "
                f"lattice relation {lattice}"
            )


def _marked(quantity: Estimate, doubt: str | None) -> str:
    return with_error(quantity.value, quantity.error) + " ?" * bool(doubt)
