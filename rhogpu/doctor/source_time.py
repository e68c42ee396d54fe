"""One whole source time, as `rho perambulate` solves it, timed phase by phase."""

import math
import time
from dataclasses import dataclass
from typing import cast

from rhogpu.backend import Backend
from rhogpu.doctor.model import Phase, Rates, model_phases
from rhogpu.doctor.recorder import Recorder
from rhogpu.doctor.trial_field import TrialField


@dataclass(frozen=True)
class SourceTime:
    description: str
    modes: int
    solves: int
    iterations: float
    setup_seconds: float
    #: Without the waits that timing the phases needs.
    seconds: float
    phases: list[Phase]


def time_source_time(
    backend: Backend, field: TrialField, modes: int, batch: int | None, rates: Rates
) -> SourceTime:
    recorder, started = Recorder(backend), time.perf_counter()
    solver = field.perambulators(cast(Backend, recorder), modes, batch, monitor=recorder.monitor)
    backend.synchronize()
    setup = time.perf_counter() - started
    iterations = []
    record = recorder.record(lambda: iterations.append(solver.compute(0).iterations))
    seconds, host = recorder.time(lambda: solver.compute(0))
    batches = len(iterations[0]) * math.ceil(4 * modes / solver.solver.plan.lanes)
    phases = model_phases(record, host, batches, rates)
    solves, mean = iterations[0].size, float(iterations[0].mean())
    return SourceTime(solver.description, modes, solves, mean, setup, seconds, phases)
