"""What a batch asks of the host and the device. None of it depends on a clock."""

from collections import Counter
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from rhogpu.dirac.action import QuarkAction
from rhogpu.distillation.perambulator import Perambulators
from rhogpu.doctor.recorder import Recorder
from rhogpu.solver.settings import SolverSettings
from support.emulation.stand_in import Machine
from support.emulation.typical import typical_launches
from support.fields import random_complex, random_links

pytestmark = pytest.mark.cuda

DIMS, LANES = (4, 4, 4, 4), 4


@cache
def one_batch():
    """As the emulated machine counts it, and as the doctor's recorder does."""
    machine, settings = Machine(), SolverSettings(1e-8, batch=LANES)
    machine.detect_races = False
    recorder, memory = Recorder(machine.backend()), machine.memory
    vectors = random_complex(np.random.default_rng(0), (4, 1, 4, 4, 4, 3))
    physics = random_links(DIMS, 0), vectors, QuarkAction(0.13), "antiperiodic"
    solver = Perambulators(recorder, *physics, settings, recorder.monitor)
    calls = recorder.record(lambda: solver.compute(0)).calls

    def counts():
        return Counter(
            launch=len(machine.events) + memory.fills,
            download=len(memory.downloads),
            upload=len(memory.uploads),
            wait=memory.waits,
        )

    before = counts()
    iterations = solver.compute(0).iterations.max()
    coarse = solver.solver.method.preconditioner.coarse[True][1]
    degree = len(coarse.weights)
    return SimpleNamespace(counts=counts() - before, calls=calls, steps=iterations, degree=degree)


def test_a_batch_keeps_to_its_launches_and_transfers():
    batch = one_batch()
    counts, steps = batch.counts, batch.steps
    assert counts["launch"] <= 700
    assert counts["wait"] == counts["download"] <= 40
    # So that those hold on a harder field: a step waits once, and its coarse solve never.
    assert counts["download"] <= steps + 8
    assert counts["upload"] <= steps + 12
    # Five of a step's launches pack ghosts, and each slice is projected with two.
    assert counts["launch"] <= steps * (2 * batch.degree + 20) + 20 + 2 * DIMS[3]
    assert {call.kind for call in batch.calls if call.phase == "coarse solve"} == {"launch"}


def test_the_doctor_counts_what_the_device_sees():
    batch = one_batch()
    found = Counter(call.kind for call in batch.calls)
    assert (found["launch"], found["download"]) == (
        batch.counts["launch"],
        batch.counts["download"],
    )
    # The first batch also uploads each list of slots.
    assert 0 <= found["upload"] - batch.counts["upload"] <= 10


def test_the_model_has_the_flops_and_bytes_that_the_emulation_counts():
    machine = Machine("measured")
    recorder = Recorder(machine.backend())
    launch = typical_launches(recorder, LANES)
    machine.events.clear()
    calls = [call for call in recorder.record(launch).calls if call.kind == "launch"]
    for call, event in zip(calls, machine.events, strict=True):
        if call.name != "sum_chunks":  # it takes less than the shortest launch
            counted = event.outcome.flops, event.outcome.bytes
            assert call.work == pytest.approx(counted, rel=0.15), call.name
