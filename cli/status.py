"""`rho status`."""

import sys
from collections import Counter
from pathlib import Path

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

from rhogpu.backend.footprint import format_bytes
from rhogpu.pipeline.status import ConfigurationStatus, Needs, run_status
from rhogpu.pipeline.stopping import format_duration
from rhogpu.settings.run_file import load_run
from rhogpu.storage.json_document import json_text

from .options import json_option, run_argument
from .progress import progress_bar
from .text import printable, printable_lines


@click.command()
@run_argument
@json_option
def status(run_file: Path, as_json: bool) -> None:
    """Show what is done and missing, and the disk, memory and time still needed."""
    run = load_run(run_file)
    with progress_bar("checking the files", 2) as advance:
        found = run_status(run, advance)
    if as_json:
        click.echo(json_text(found, indent=2))
        return
    rows = found.configurations
    _print_table(rows)
    states = Counter(row.state for row in rows)
    click.echo("Configurations: " + ", ".join(f"{n} {state}" for state, n in states.items()))
    click.echo(printable(f"In {found.directory}: {', '.join(found.outputs) or 'no results yet'}"))
    if found.needed:
        _print_needs(found.needed)
    named = [f"{row.name}: {problem}" for row in rows for problem in row.problems]
    for problem in named + found.problems:
        click.echo(printable_lines(problem))


def _print_table(rows: list[ConfigurationStatus]) -> None:
    columns = ("state", "eigenvectors", "perambulators", "correlators", "iterations", "residual")
    table = Table("configuration", *columns, box=None, pad_edge=False)
    for row in rows:
        cells: list[str] = [row.state]
        if done := row.progress:
            flavours = {"": done.light} | ({"strange ": done.strange} if done.strange else {})
            counts = [f"{n}{f.perambulators}/{f.perambulator_files}" for n, f in flavours.items()]
            cells += [_yes(done.eigenvectors), ", ".join(counts), _yes(done.correlators)]
            if solves := {name: f.solves for name, f in flavours.items() if f.solves}:
                cells.append(", ".join(f"{n}{s.mean_iterations:.1f}" for n, s in solves.items()))
                cells.append(f"{max(s.largest_residual for s in solves.values()):.1e}")
        table.add_row(Text(row.name), *cells)
    # Wide, so that no name is cut short. Only the stream says whether it is a terminal.
    Console(width=1000, force_terminal=sys.stdout.isatty()).print(table)


def _yes(present: bool) -> str:
    return "yes" if present else "no"


def _print_needs(needed: Needs) -> None:
    click.echo(f"Solves still needed: {needed.solves}")
    click.echo(
        f"Disk still needed: {format_bytes(needed.disk_bytes)}, "
        f"of {format_bytes(needed.free_disk_bytes)} free"
    )
    solver = " or ".join(
        f"{format_bytes(size)} (batch {batch})"
        for batch, size in needed.solver_bytes_by_batch.items()
    )
    click.echo(
        f"Memory of each process: {format_bytes(needed.host_bytes)} on the host, and on the "
        f"backend {solver} to solve, {format_bytes(needed.contraction_bytes)} to contract"
    )
    duration = f"about {format_duration(needed.seconds)} for one process"
    if not any(needed.units.values()):
        duration = "none"
    elif needed.untimed and not needed.seconds:
        duration = "unknown until some work has been timed"
    elif needed.untimed:
        duration += f", without what has yet to be timed: {', '.join(needed.untimed)}"
    click.echo(f"Time still needed: {duration}")
