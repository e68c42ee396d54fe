"""Progress on standard error: a bar on a terminal, and occasional lines in a log file."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from .log import current_log
from .text import printable

_SECONDS_BETWEEN_LINES = 30


@contextmanager
def progress_bar(
    label: str, total: float, *, in_log: bool = True, bar: bool = True
) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with each amount of work done.

    Without `bar`, even a terminal is taken for a log. Without `in_log`, a log gets nothing.
    """
    log, label = current_log(), printable(label)
    # The stream itself decides. Rich would also obey a FORCE_COLOR that a job has inherited.
    with _bar(label, total) if bar and sys.stderr.isatty() else nullcontext() as draw:
        report = draw or (_line_reporter(label, total) if in_log else None)

        def advance(amount: float) -> None:
            log.show_overdue()
            if report:
                report(amount)

        yield advance


@contextmanager
def _bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    console = Console(stderr=True)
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
