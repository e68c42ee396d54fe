"""Processes that share a GPU."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support.runs import LAUNCHER, LOCAL, assert_same_correlators, rho, stamps, write_run
from support.two_memories import TwoMemories

ON_EMULATED_GPUS = """
import sys
sys.path.insert(0, {tests!r})
from rhogpu.cli.main import main
from support.emulation.stand_in import Machine
with Machine(gpus={gpus}, capacity={capacity}).installed():
    main()
"""


@pytest.mark.parametrize(("gpus", "lanes"), [(2, "32"), (1, "16")])
def test_ranks_on_one_gpu_divide_its_memory(fresh, gpus, lanes):
    run = write_run(fresh, distillation={"widths": {"n": 8}})
    widest = json.loads(rho("plan", run, "--device-memory=1", "--json").stdout)
    capacity, tests = int(1.7e9 * widest["device_gb"]), str(Path(__file__).parents[2])
    program = ON_EMULATED_GPUS.format(tests=tests, gpus=gpus, capacity=capacity)
    arguments = ["perambulate", run, "--backend=cuda", "--time-limit=0"]
    command = [LAUNCHER, "-n", "2", sys.executable, "-c", program, *arguments]
    said = subprocess.run(command, env=os.environ | LOCAL, capture_output=True, text=True).stderr
    assert re.findall(r"(\d+) right-hand sides", said) == [lanes] * 2, said


@pytest.fixture
def crowded(monkeypatch):
    """It seems free when the plan is made, and then another shard takes most of it."""
    backend = TwoMemories(capacity=3_300_000)
    backend._free_memory = lambda: 10**9
    monkeypatch.setattr("rhogpu.pipeline.job.select_backend", lambda *_, **__: backend)
    return backend


def test_a_shard_steps_down_to_a_batch_that_fits(fresh, reference, crowded, monkeypatch):
    crowded.lane_choices = (32,)
    said = rho("perambulate", write_run(fresh, solver={"method": "bicgstab"})).stderr
    assert said.count("memory ran out") == 1
    assert "The same goes for 5 more" in said  # from 32 and from 16, for each configuration
    monkeypatch.undo()
    rho("contract", fresh / "run.toml")
    assert_same_correlators(fresh, reference, 1e-8)


def test_a_shard_steps_down_if_the_memory_goes_while_it_smears(fresh, monkeypatch):
    backend = TwoMemories()
    backend.lane_choices = (32,)

    def smear(_, links, *__):
        backend.capacity = 3_300_000
        return links

    monkeypatch.setattr("rhogpu.pipeline.job.select_backend", lambda *_, **__: backend)
    run = write_run(fresh, gauge={"files": "configs/cfg.1"}, solver={"method": "bicgstab"})
    rho("eigensolve", run)
    monkeypatch.setattr("rhogpu.pipeline.stages.smear", smear)
    said = rho("perambulate", run, "-v").stderr
    planned, used = map(int, re.findall(r"(\d+) right-hand sides at once", said))
    assert used < planned
    assert len(stamps(fresh, "*/perambulators/*")) == 4


def test_a_batch_that_the_user_chose_is_not_changed(fresh, crowded):
    run = write_run(fresh, solver={"method": "bicgstab", "batch": 32})
    assert "out of memory" in rho("perambulate", run, status=1).stderr
    assert not stamps(fresh, "*/perambulators/*")
