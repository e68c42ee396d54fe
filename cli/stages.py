"""`rho eigensolve`, `rho perambulate`, `rho contract` and `rho run`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import click

from rhogpu.errors import RhoError, warn
from rhogpu.notation import name_some
from rhogpu.parallel.sharing import Share, parse_shard
from rhogpu.parallel.team import Team, join_team
from rhogpu.pipeline.job import Job, Outcome
from rhogpu.pipeline.provenance import Stage
from rhogpu.pipeline.stopping import Stopped, parse_duration
from rhogpu.pipeline.store import CORRELATORS
from rhogpu.settings.run_file import Run

from .log import current_log
from .options import backend_option, run_argument, split_option
from .progress import progress_bar
from .text import printable, printable_lines


class _Terminal:
    def __init__(self, team: Team) -> None:
        self._prefix = f"[rank {team.rank}] " if team.communicator else ""
        self._log = current_log()
        self.verbosity = self._log.verbosity
        self._bars = team.communicator is None  # those of several ranks would garble each other

    def result(self, text: str) -> None:
        click.echo(self._prefix + printable(text))
        self._log.show_overdue()

    def note(self, text: str) -> None:
        click.echo(self._prefix + printable(text), err=True)

    def progress(self, label: str, total: float) -> AbstractContextManager[Callable[[float], None]]:
        verbose = self.verbosity > 0
        bar = self._bars and not verbose
        return progress_bar(self._prefix + label, total, in_log=verbose, bar=bar)


def _parsed_by(parse: Callable[[str], Any]) -> Callable[..., Any]:
    def callback(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
        try:
            return None if text is None else parse(text)
        except RhoError as fault:
            raise click.BadParameter(str(fault)) from None

    return callback


def _stage_command(function: Callable[..., None]) -> click.Command:
    options = (
        run_argument,
        backend_option,
        split_option,
        click.option(
            "--shard",
            metavar="I/N",
            callback=_parsed_by(parse_shard),
            help="Do the I-th of N shares of the work, in a job array. I counts from 0 or from 1.",
        ),
        click.option(
            "--time-limit",
            metavar="TIME",
            callback=_parsed_by(parse_duration),
            help="Start no work that would end after this: seconds, 90m, 11h30m or 11:30:00.",
        ),
        click.option(
            "--threads",
            type=click.IntRange(1, 4096),
            help="CPU threads of each process.  [default: its share of the cores]",
        ),
    )
    for option in reversed(options):
        function = option(function)
    return click.command()(function)


@_stage_command
def eigensolve(**options: Any) -> None:
    """Find the Laplacian eigenvectors of each configuration."""
    run_stages(Stage.EIGENSOLVE, **options)


@_stage_command
def perambulate(**options: Any) -> None:
    """Solve for the perambulators, after any eigenvectors that are missing."""
    run_stages(Stage.PERAMBULATE, **options)


@_stage_command
def contract(**options: Any) -> None:
    """Make correlators.h5, after any eigenvectors and perambulators that are missing."""
    run_stages(Stage.CONTRACT, **options)


@_stage_command
def run(**options: Any) -> None:
    """Eigensolve, perambulate, contract and analyze, skipping what is done."""
    run_stages(Stage.CONTRACT, analyse=True, **options)


def run_stages(
    goal: Stage,
    run_file: Path,
    backend: str,
    shard: Share | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    analyse: bool = False,
    split: int | None = None,
) -> None:
    with join_team(shard, threads, split) as team:
        outcome = Job(run_file, goal, team, _Terminal(team), time_limit).execute(backend, split)
        current_log().show_all()
    # Only rank 0 exits with the job's status: a launcher would kill it once another rank had.
    if not team.leads:
        return
    try:
        if outcome.run and outcome.collected:
            path = outcome.run.out_dir / CORRELATORS
            click.echo(printable(f"{path} holds {len(outcome.collected)} of the configurations"))
            if analyse and not outcome.endings:
                _analyse(outcome.run, outcome)
    except RhoError as fault:
        outcome.endings.append(fault)
    _exit_with(outcome)


def _analyse(run: Run, outcome: Outcome) -> None:
    if outcome.uncollected:
        click.echo(f"The analysis waits for {name_some(outcome.uncollected)}", err=True)
    elif len(outcome.collected) < 2:
        warn("one configuration gives no errors, so there is no analysis. Add configurations.")
    else:
        from rhogpu.pipeline.results import analyze

        from .analyze import print_results

        print_results(analyze(run.out_dir / CORRELATORS, run.out_dir, run.analysis), run.out_dir)


def _exit_with(outcome: Outcome) -> None:
    current_log().show_all()
    stops = [ending for ending in outcome.endings if isinstance(ending, Stopped)]
    faults = list(dict.fromkeys(str(e) for e in outcome.endings if not isinstance(e, Stopped)))
    if failures := outcome.failures:
        faults.append(f"{len(failures)} of the configurations failed:")
        faults += [f"  {name}: {reason}" for name, reason in failures.items()]
    if stops:
        click.echo(
            f"{stops[0].reason}. Finished work is kept: repeat the command to carry on.", err=True
        )
    if faults:
        error = click.ClickException(printable_lines("\n".join(faults)))
        error.show()
    if stops or faults:
        fatal = len(stops) < len(outcome.endings)
        raise click.exceptions.Exit(1 if fatal or not stops else stops[0].status)
