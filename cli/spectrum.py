"""`rho spectrum`: energies from any program's correlators."""

import re
from typing import get_args

import click

from rhogpu.analysis.array_spectrum import Spectrum, fit_spectrum
from rhogpu.analysis.settings import Form, SpectrumSettings, checked
from rhogpu.errors import RhoError
from rhogpu.exchange.array_file import read_array
from rhogpu.storage.json_document import json_text

from .level_tables import print_levels
from .options import as_flag, json_option


def _window(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    ends = re.fullmatch(r"\s*(\d{1,6})\s*[:-]\s*(\d{1,6})\s*", text)
    if not ends or int(ends[1]) + 2 > int(ends[2]):
        raise click.BadParameter(f"{text!r} must be FIRST:LAST with at least 3 times, such as 4:12")
    return int(ends[1]), int(ends[2])


@click.command()
@click.argument("source", metavar="FILE[:DATASET]")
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
@json_option
def spectrum(source: str, operators: str | None, as_json: bool, **options: object) -> None:
    """GEVP energies of any array of correlators.

    FILE is .npy, .npz or HDF5, with an array (config, t, i, j) or (config, t). Whatever is not
    given is chosen from the data, and windows and forms are averaged over.
    """
    options["operators"] = [name.strip() for name in operators.split(",")] if operators else None
    settings = checked(SpectrumSettings, options, as_flag)
    data, names = read_array(source)
    try:
        result = fit_spectrum(data, settings, names)
    except RhoError as fault:
        raise RhoError(f"{source}: {fault}") from None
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
        f"{result.bins} bins{', folded in time' * result.folded}\n"
    )
    print_levels([(str(level.level), level) for level in levels])
    for level in levels:
        for note in level.notes:
            click.echo(f"Level {level.level}: {note}")
