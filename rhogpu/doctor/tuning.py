"""The batch and team sizes with which this device solves fastest."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend
from rhogpu.backend.sizes import Sizes
from rhogpu.distillation.perambulator import Perambulators
from rhogpu.doctor.trial_field import TrialField
from rhogpu.errors import RhoError
from rhogpu.solver.settings import SolverSettings

#: A default gives way only to a gain that is beyond the scatter of timings on an idle machine.
LEAST_GAIN = 0.03
_REPEATS = 2
# Batches of two widths agree only as far as they are solved, times the operator's condition.
_AGREEMENT = 100 * SolverSettings().tolerance


@dataclass(frozen=True)
class Trial:
    batch: int
    #: Threads. None is the backend's own choice.
    team: int | None
    #: For one right-hand side. None if the batch does not fit in memory.
    seconds: float | None


def try_sizes(backend: Backend, field: TrialField, batches: Sequence[int]) -> Iterator[Trial]:
    """All solve the same sources, and must agree: between teams, in every bit."""
    kept, results = backend.sizes, []
    try:
        for lanes in batches:
            try:
                trials, result = _try_teams(backend, field, max(batches) // 4, lanes)
            except MemoryError:
                yield Trial(lanes, None, None)
                continue
            results.append(result)
            if not abs(result - results[0]).max() <= _AGREEMENT * abs(result).max():
                raise _differs(backend, f"a batch of {lanes}")
            yield from trials
    finally:
        backend.sizes = kept


def best_sizes(trials: Sequence[Trial], default_batch: int) -> Sizes:
    """`default_batch` is the widest that the backend takes by itself."""
    seconds = {(t.batch, t.team): t.seconds for t in trials if t.seconds is not None}
    if not seconds:
        return Sizes()
    widths = {batch for batch, _ in seconds}
    usual = max((n for n in widths if n <= default_batch), default=min(widths))

    def handicapped(choice: tuple[int, int | None]) -> float:
        changes = (choice[0] != usual) + (choice[1] is not None)
        return seconds[choice] * (1 + LEAST_GAIN) ** changes

    batch, team = min(seconds, key=handicapped)
    # A wider batch that did not fit here stays open to smaller lattices.
    return Sizes(None if batch == usual else batch, team, batch if team else None)


def _try_teams(
    backend: Backend, field: TrialField, modes: int, lanes: int
) -> tuple[list[Trial], ComplexArray]:
    backend.sizes = Sizes()
    solver = field.perambulators(backend, modes, lanes)
    result, trials = solver.compute(0).data, []  # this compiles the kernels
    for team in (None, *backend.team_choices(lanes)):
        backend.sizes = Sizes(team=team, team_batch=lanes)
        seconds, found = zip(*(_timed(solver) for _ in range(_REPEATS)), strict=True)
        if not all(np.array_equal(data, result) for data in found):
            raise _differs(backend, f"teams of {team} threads" if team else "a second run")
        trials.append(Trial(lanes, team, min(seconds) / solver.solves_per_source_time))
    return trials, result


def _timed(solver: Perambulators) -> tuple[float, ComplexArray]:
    started = time.perf_counter()
    data = solver.compute(0).data
    return time.perf_counter() - started, data


def _differs(backend: Backend, change: str) -> RhoError:
    return RhoError(
        f"a solve gives another result with {change}. Do not use the {backend.name} backend on "
        "this machine, and put this output in a bug report."
    )
