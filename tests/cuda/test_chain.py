"""The commands themselves on the cuda backend, against the CPU backend and the plain references."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from rhogpu.backend import select_backend
from rhogpu.backend.sizes import Sizes
from rhogpu.cli.main import main
from support.emulation.instances import requested
from support.runs import assert_same_correlators, deviation, make_study, matrices, write_run


def rho(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def test_the_doctor_passes(machine):
    small = ["--lattice", "4x4x4x4", "--batch", "4"] if machine else ["--no-tune"]
    output = rho("doctor", "--backend", "cuda", *small).stdout
    assert "Checking cuda (GPU 0" in output
    assert "checks passed" in output


@pytest.mark.slow
def test_one_command_tries_the_sizes_and_later_runs_take_them(machine, tmp_path, monkeypatch):
    monkeypatch.setattr("rhogpu.backend.sizes.cache_folders", lambda: [tmp_path])
    if machine:
        machine.detect_races = False
        monkeypatch.setattr("rhogpu.backend.cuda.CudaBackend.lane_choices", (4,))
        monkeypatch.setattr("rhogpu.cli.doctor.BATCHES", (4,))
        monkeypatch.setattr("rhogpu.backend.launch_shape.TEAM_SIZES", (128, 256, 1024))
    small = ["--lattice", "4x4x4x4"] if machine else []
    report = json.loads(rho("doctor", "--backend", "cuda", "--json", *small).stdout)
    teams = {trial["team"] for trial in report["tuning"]["trials"]}
    assert {None, 128, 256} <= teams
    assert not machine or 1024 not in teams, "its registers allow no such team"
    assert select_backend("cuda").sizes == Sizes(**report["sizes"])
    assert list(map(str, tmp_path.iterdir())) == [report["tuning"]["file"]]


def test_a_small_chain_matches_the_cpu_backend(machine, tmp_path):
    tables = {
        "gauge": {"smearing": "nhyp"},
        "quark": {"kappa": 0.1, "boundary": "p+a"},
        "distillation": {"widths": {"n": 2}},
        "solver": {"batch": 4},
    }
    for backend in ("cpu", "cuda"):
        rho("contract", make_study(tmp_path / backend, 1, **tables), "--backend", backend)
    assert_same_correlators(tmp_path / "cuda", tmp_path / "cpu", 1e-7)
    if machine:
        assert set(machine.compilations) <= set(requested(4)), "the doctor misses an instance"


@pytest.mark.slow
def test_the_reference_chain(machine, shared, tmp_path):
    if machine:
        machine.mode = "fast"
    chain = np.load(shared / "reference" / "chain_pa.npz")
    settings = json.loads(str(chain["parameters"]))
    gauge = str(shared / "data" / "gauge" / settings["gauge"])
    tables = {
        "gauge": {"files": gauge, "smearing": settings["smearing"]},
        "quark": {key: settings[key] for key in ("kappa", "csw", "boundary")},
        "distillation": {"widths": settings["widths"]},
        "solver": {"tolerance": 1e-12},
    }
    for backend in ("cpu", "cuda"):
        (tmp_path / backend).mkdir()
        rho("contract", write_run(tmp_path / backend, **tables), "--backend", backend)
    assert_same_correlators(tmp_path / "cuda", tmp_path / "cpu", 1e-8)
    found = matrices(tmp_path / "cuda")
    assert len(found) == 6
    worst = max(deviation(found[name], chain[name][None]) for name in found)
    print(f"largest deviation from the reference: {worst:.1e}")
    assert worst < 1e-6


@pytest.mark.slow
def test_a_stochastic_chain_matches_the_cpu_backend(machine, tmp_path):
    tables = {
        "distillation": {"widths": {"n": 3}, "source_times": [1]},
        "stochastic": {"noises": 4, "loop_noises": 1, "mode_interlace": 1, "time_interlace": 2},
    }
    for backend in ("cpu", "cuda"):
        rho("contract", make_study(tmp_path / backend, 1, **tables), "--backend", backend)
    assert_same_correlators(tmp_path / "cuda", tmp_path / "cpu", 1e-7)
