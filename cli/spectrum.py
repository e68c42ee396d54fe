"""`rho spectrum`: energies from any program's correlators."""

import re
from pathlib import Path
from typing import get_args

import click

from rhogpu.analysis.array_spectrum import Spectrum, fit_spectrum, save_spectrum
from rhogpu.analysis.settings import Form, SpectrumSettings, checked
from rhogpu.errors import RhoError
from rhogpu.exchange.correlator_source import read_correlator_rows
from rhogpu.statistics.resampling import Method
from rhogpu.storage.json_document import json_text

from .level_tables import print_levels
from .options import as_flag, json_option, weight_factors_option, weights_option
from .text import printable


def _window(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    ends = re.fullmatch(r"\s*(\d{1,6})\s*[:-]\s*(\d{1,6})\s*", text)
    if not ends or int(ends[1]) + 2 > int(ends[2]):
        raise click.BadParameter(f"{text!r} must be FIRST:LAST with at least 3 times, such as 4:12")
    return int(ends[1]), int(ends[2])


@click.command()
@click.argument("source", metavar="FILE[:NAME]")
@click.option("--t0", type=click.IntRange(0), help="The GEVP's reference time.")
@click.option("--window", callback=_window, metavar="A:B", help="Fit t = A to B, both included.")
@click.option(
    "--first-time", type=click.IntRange(0), default=0, help="The time of the first slice."
)
@click.option("--period", type=click.IntRange(1), help="For cosh forms: T, or 2T with P+A quarks.")
@click.option("--form", type=click.Choice(get_args(Form)))
@click.option("--levels", type=click.IntRange(1), help="How many to try.  [default: up to 8]")
@click.option("--operators", metavar="A,B,...", help="A subset, by name or by position from 0.")
@click.option("--resampling", type=click.Choice(["jackknife", "bootstrap"]), default="jackknife")
@click.option("--bin-size", type=click.IntRange(1), default=1, help="Configurations in each bin.")
@click.option(
    "--thermal",
    type=float,
    metavar="DELTA",
    help="Remove a term exp(-DELTA t) and its mirror image; 0 for a constant.",
)
@click.option(
    "--resampled",
    type=click.Choice(get_args(Method)),
    help="The rows are such resampled means, and not configurations.",
)
@click.option("--ensemble-size", type=int, metavar="N", help="The bins behind bootstrap rows.")
@weights_option
@weight_factors_option
@click.option(
    "--configs",
    metavar="FIRST:LAST:STEP",
    help="The rows' configuration numbers, for matching weights.",
)
@click.option(
    "--save",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the resampled energies to this HDF5 file, for gvar or pyerrors.",
)
@json_option
def spectrum(
    source: str, operators: str | None, save: Path | None, as_json: bool, **options: object
) -> None:
    """GEVP energies of any array of correlators.

    FILE holds an array (config, t, i, j) or (config, t): as .npy, .npz or HDF5, as rows of text,
    or as gvar, pyerrors or sigmond write it. Whatever is not given is chosen from the data, and
    windows and forms are averaged over.
    """
    options["operators"] = [name.strip() for name in operators.split(",")] if operators else None
    settings = checked(SpectrumSettings, options, as_flag)
    rows = read_correlator_rows(source)
    try:
        result = fit_spectrum(rows, settings)
    except RhoError as fault:
        raise RhoError(f"{source}: {fault}") from None
    if save:
        save_spectrum(save, result, settings)
    if as_json:
        click.echo(json_text(result))
    elif result.levels:
        _print_spectrum(result)
    if not result.levels:
        raise RhoError(f"{source}: no level has an energy. Level 1: {result.unresolved[0].reason}")


def _print_spectrum(result: Spectrum) -> None:
    levels = sorted(result.levels + result.unresolved, key=lambda level: level.level)
    click.echo(
        f"{result.configurations} configurations, {result.resampling} over "
        f"{result.bins} bins{', folded in time' * result.folded}"
    )
    click.echo(f"{result.reweighting.in_words.capitalize()}\n" if result.reweighting else "")
    print_levels([(str(level.level), level) for level in levels])
    for level in levels:
        for note in level.notes:
            click.echo(printable(f"Level {level.level}: {note}"))
