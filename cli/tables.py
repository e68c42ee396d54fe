"""Tables on the terminal."""

import click

from rhogpu.report.tables import Table

from .text import printable


def print_table(table: Table) -> None:
    """Plain columns: a narrow terminal must never wrap or cut a number short."""
    rows = [list(map(printable, row)) for row in table.text()]
    lines = [[column.title for column in table.columns], *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    click.secho(f"\n{table.title}", bold=True)
    for line in lines:
        click.echo("  ".join(map(str.ljust, line, widths)).rstrip())
