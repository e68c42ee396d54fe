import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from rhogpu.backend.base import DeviceMemoryError
from rhogpu.backend.cpu import CpuBackend
from rhogpu.backend.sizes import Sizes
from rhogpu.cli import doctor
from rhogpu.doctor.tuning import Trial, best_sizes, try_sizes
from rhogpu.errors import RhoError
from support.runs import rho


@pytest.mark.parametrize(
    ("trials", "best"),
    [
        ([(16, None, 0.99), (32, None, 1), (32, 384, 0.98)], Sizes()),
        ([(16, None, 0.9), (32, None, 1), (32, 384, 0.98)], Sizes(16)),
        ([(16, None, 0.9), (32, None, 1), (32, 384, 0.8)], Sizes(None, 384, 32)),
        ([(16, None, 0.9), (16, 128, 0.8), (32, None, 1)], Sizes(16, 128, 16)),
        ([(8, None, 2), (16, None, 1), (32, None, None)], Sizes()),
        ([(4, None, None)], Sizes()),
    ],
)
def test_only_a_clear_gain_displaces_a_default(trials, best):
    assert best_sizes([Trial(*trial) for trial in trials], 32) == best


def tried(result):
    """With a solver whose perambulator is result(batch, team)."""
    backend = SimpleNamespace(name="cuda", sizes=Sizes(8), team_choices=lambda _: [128])

    def perambulators(_backend, _modes, lanes):
        def compute(_):
            return SimpleNamespace(data=np.array([result(lanes, backend.sizes.team)]))

        return SimpleNamespace(compute=compute, solves_per_source_time=16)

    trials = list(try_sizes(backend, SimpleNamespace(perambulators=perambulators), (4, 8)))
    assert backend.sizes == Sizes(8)
    return trials


@pytest.mark.parametrize(
    ("result", "says"),
    [
        (lambda _, team: 1 + 1e-15 * bool(team), "teams of 128"),
        (lambda lanes, _: 1 + 1e-5 * lanes, "a batch of 8"),
    ],
)
def test_sizes_that_change_the_result_are_a_fault(result, says):
    with pytest.raises(RhoError, match=says):
        tried(result)


def test_a_batch_that_does_not_fit_is_passed_over():
    def result(lanes, _):
        if lanes == 8:
            raise DeviceMemoryError
        return 1.0

    found = [(t.batch, t.team, t.seconds is None) for t in tried(result)]
    assert found == [(4, None, False), (4, 128, False), (8, None, True)]


def test_the_command_keeps_the_fastest_and_uses_it(tmp_path, monkeypatch):
    def with_four_fastest(*arguments):
        return (replace(trial, seconds=trial.batch) for trial in try_sizes(*arguments))

    monkeypatch.setattr("rhogpu.backend.sizes.cache_folders", lambda: [tmp_path])
    monkeypatch.setattr(doctor, "BATCHES", (4, CpuBackend().lane_choices[0]))
    monkeypatch.setattr(doctor, "run_checks", lambda _: [])
    monkeypatch.setattr(doctor, "try_sizes", with_four_fastest)
    options = "--backend cpu --lattice 4x4x4x4 --tune --json"
    report = json.loads(rho("doctor", *options.split()).stdout)
    assert [report["tuning"]["file"]] == list(map(str, tmp_path.iterdir()))
    assert "; 4 right-hand sides" in report["source_time"]["description"]
    assert CpuBackend().batch_choices == (4,)


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ("--tune --no-timings", "need the timings"),
        ("--tune --batch 8", "no --batch"),
        ("--backend cpu --lattice 4x4x4x4 --modes 193", "only 192 modes"),
    ],
)
def test_options_that_contradict_each_other_are_refused(options, says):
    assert says in rho("doctor", *options.split(), status=2).stderr
