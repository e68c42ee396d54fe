"""What a job says: one line for each configuration, and more on request."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from statistics import mean
from typing import Any, Protocol

from rhogpu.backend import Backend
from rhogpu.parallel.group import Group
from rhogpu.solver.monitor import Iteration, Monitor


class Reporter(Protocol):
    #: 1 asks for each source time and the timers, 2 for each iteration, and 3 for nested ones too.
    verbosity: int

    def result(self, text: str) -> None: ...

    def note(self, text: str) -> None: ...

    def progress(
        self, label: str, total: float
    ) -> AbstractContextManager[Callable[[float], None]]: ...


class Muted:
    """For the ranks of a group whose leader speaks for them."""

    def __init__(self, verbosity: int) -> None:
        self.verbosity = verbosity

    def result(self, text: str) -> None: ...

    def note(self, text: str) -> None: ...

    def progress(self, label: str, total: float) -> AbstractContextManager[Callable[[float], None]]:
        return nullcontext(lambda _: None)


@contextmanager
def warning_through_leader(group: Group) -> Iterator[None]:
    """It shows each message once, however many ranks have come upon it."""
    with nullcontext([]) if group.leads else warnings.catch_warnings(record=True) as caught:
        yield
    for messages in group.gather([each.message for each in caught]):
        for message in messages if group.leads else ():
            warnings.warn(message, stacklevel=1)


def solver_monitor(reporter: Reporter, backend: Backend) -> Monitor:
    log = partial(_log_iteration, reporter) if reporter.verbosity > 1 else None
    return Monitor(log, backend if reporter.verbosity else None)


def solve_summary(records: Sequence[Mapping[str, Any]]) -> str:
    """From the records of perambulator files."""
    return (
        f"{sum(record['solves'] for record in records)} solves, "
        f"{mean(record['seconds_per_solve'] for record in records):.3g} s a solve, "
        f"{mean(record['mean_iterations'] for record in records):.1f} iterations, "
        f"residual {max(record['largest_residual'] for record in records):.1e}"
    )


def timers(seconds: Mapping[str, float]) -> str:
    """The longest phase first."""
    phases = sorted(seconds, key=seconds.__getitem__, reverse=True)
    return ", ".join(f"{phase} {seconds[phase]:.3g} s" for phase in phases)


def _log_iteration(reporter: Reporter, step: Iteration) -> None:
    if step.depth < reporter.verbosity:
        reporter.note(
            f"{'  ' * (step.depth + 1)}{step.solver}, iteration {step.number}: "
            f"{step.residuals.max():.2e}"
        )
