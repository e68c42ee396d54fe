"""Pulls of the levels in each family of the closure suite, with the default settings.

It uses only the public interface, so another install's Python can run it on the same data.
The fits' thresholds were chosen on seeds below 1200.
"""

import sys
from pathlib import Path

from harness import output_option, report

import click
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.families import BEYOND_REACH, FAMILIES, closure

EVERY_FAMILY = FAMILIES | BEYOND_REACH


def summary(name, found):
    row = {
        "family": name,
        "levels without a doubt": len(found.pull),
        "beyond 3 errors": float(np.sum(np.abs(found.pull) > 3) / max(len(found.pull), 1)),
        "mean pull": float(np.sum(found.pull) / max(len(found.pull), 1)),
        "two lowest found": float(found.found),
    }
    for number in (1, 2):
        own = found.number == number
        row[f"median error {number}"] = float(np.median(found.error[own])) if own.any() else None
        row[f"mean pull {number}"] = float(np.mean(found.pull[own])) if own.any() else None
    return row


@click.command(help=__doc__.splitlines()[0])
@click.argument("families", nargs=-1, type=click.Choice(list(EVERY_FAMILY)))
@click.option("--seeds", type=click.IntRange(1), default=200, show_default=True)
@click.option("--first-seed", type=click.IntRange(0), default=3000, show_default=True)
@output_option
def main(families, seeds, first_seed, output):
    rows = []
    for name in families or EVERY_FAMILY:
        found = closure(EVERY_FAMILY[name], range(first_seed, first_seed + seeds))
        rows.append(summary(name, found))
        click.echo(rows[-1], err=True)
    report("closure_levels", rows, output)


if __name__ == "__main__":
    main()
