"""Energy levels on the terminal."""

from collections.abc import Sequence

import click

from rhogpu.analysis.level_results import LevelResult
from rhogpu.notation import with_error

from .text import printable

_HEADER = ("level", "aE", "stat", "syst", "t0", "rank", "best fit", "chi^2/dof", "p")


def print_levels(levels: Sequence[tuple[str, LevelResult]]) -> None:
    """A row for each labelled level. One without an energy has the reason in its place."""
    rows = [_row(printable(label), level) for label, level in levels]
    widths = [max(len(row[i]) for row in (_HEADER, *rows) if i < len(row)) for i in range(9)]
    click.secho("  ".join(map(str.ljust, _HEADER, widths)).rstrip(), bold=True)
    for row, (_, level) in zip(rows, levels, strict=True):
        line = "  ".join(map(str.ljust, row, widths))
        if level.reason:
            line += f"  no energy: {printable(level.reason)}"
        elif level.energy.doubt:
            line += f"  doubt: {printable(level.energy.doubt)}"
        click.echo(line.rstrip())


def _row(label: str, level: LevelResult) -> tuple[str, ...]:
    if (fit := level.fit) is None:
        return (label,)
    return (
        label,
        with_error(level.energy.value, level.energy.error) + " ?" * bool(level.energy.doubt),
        f"{level.energy.statistical:.2g}",
        f"{level.energy.systematic:.2g}",
        str(level.t0),
        f"{level.rank}/{len(level.operators)}",
        "{} {}:{}".format(fit.form, *fit.window),
        f"{fit.chi2:.1f}/{fit.dof}",
        f"{fit.p:.2f}",
    )
