"""Progress on standard error: a bar on a terminal, and occasional lines in a log file."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

_SECONDS_BETWEEN_LINES = 30


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with each amount of work done."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _line_reporter(label, total)
        return
    text = TextColumn("{task.description}", markup=False)
    columns = (text, BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(
        *columns, console=console, transient=True, speed_estimate_period=3600, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)


def _line_reporter(label: str, total: float) -> Callable[[float], None]:
    started = reported = time.monotonic()
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done, reported
        done += amount
        now = time.monotonic()
        if 0 < done < total and now - reported >= _SECONDS_BETWEEN_LINES:
            reported = now
            left = timedelta(seconds=round((now - started) * (total - done) / done))
            click.echo(f"{label}: {done / total:.0%}, about {left} left", err=True)

    return advance
