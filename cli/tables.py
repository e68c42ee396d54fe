"""Tables on the terminal."""

import click

from rhogpu.report.tables import Table


def print_table(table: Table) -> None:
    """Plain columns: a narrow terminal must never wrap or cut a number short."""
    lines = [[column.title for column in table.columns], *table.text()]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    click.secho(f"\n{table.title}", bold=True)
    for line in lines:
        click.echo("  ".join(map(str.ljust, line, widths)).rstrip())
