"""What a job says: one line for each configuration, and more on request."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import partial
from statistics import mean
from typing import Any, Protocol

from rhogpu.backend import Backend
from rhogpu.solver.monitor import Iteration, Monitor


class Reporter(Protocol):
    #: 1 asks for each source time and the timers, 2 for each iteration, and 3 for nested ones too.
    verbosity: int

    def result(self, text: str) -> None: ...

    def note(self, text: str) -> None: ...

    def progress(
        self, label: str, total: float
    ) -> AbstractContextManager[Callable[[float], None]]: ...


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
