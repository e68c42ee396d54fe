"""Bad input gets a clear message, and costs no finished work."""

import json
import shutil
from collections import namedtuple

import numpy as np
import pytest

from rhogpu.backend.cpu import CpuBackend
from rhogpu.gauge.formats import read_gauge, write_nersc
from support.runs import assert_same_correlators, config_names, rho, stamps, write_field, write_run


def states(folder):
    status = json.loads(rho("status", folder / "run.toml", "--json").stdout)
    return {row["name"]: row["state"] for row in status["configurations"]}


def _truncated(path):
    path.write_bytes(write_field(path, 7).read_bytes()[:5000])


def _rounded_copy(path):
    links = read_gauge(path.with_name("cfg.1")).links
    write_nersc(path, links.astype(np.complex64).astype(complex))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.touch(), "empty"),
        (_truncated, "truncated"),
        (lambda path: write_field(path, 7, (4, 4, 2, 4)), "4x4x2x4"),
        (lambda path: shutil.copy(path.with_name("cfg.1"), path), "same field as cfg.1"),
        (_rounded_copy, "same field as cfg.1"),
    ],
)
def test_one_bad_configuration_does_not_end_the_run(finished, reference, make, cause):
    shutil.rmtree(finished / "out" / "cfg.3")
    (finished / "out" / "correlators.h5").unlink()
    make(finished / "configs" / "cfg.2b")
    run = write_run(finished, gauge={"files": ["configs/cfg.?", "configs/cfg.2b"]})
    last_line = rho("contract", run, status=1).stderr.splitlines()[-1]
    assert "cfg.2b" in last_line
    assert cause in last_line
    assert_same_correlators(finished, reference)
    assert states(finished) == {
        "cfg.1": "done",
        "cfg.2": "done",
        "cfg.2b": "failed",
        "cfg.3": "done",
    }


def test_a_solve_that_does_not_converge(finished, reference):
    (finished / "out/cfg.1/perambulators/t003.h5").unlink()
    (finished / "out/cfg.1/correlators.h5").unlink()
    before = stamps(finished, "cfg*/**/*.h5")
    result = rho("run", write_run(finished, solver={"max_iterations": 1}), status=1)
    assert "cfg.1" in result.stderr.splitlines()[-1]
    assert stamps(finished, "cfg*/**/*.h5") == before
    assert config_names(finished) == ["cfg.2", "cfg.3"]
    results = json.loads((finished / "out" / "results.json").read_text())
    assert results["configurations"]["used"] == ["cfg.2", "cfg.3"]
    assert states(finished) == {"cfg.1": "failed", "cfg.2": "done", "cfg.3": "done"}
    assert "residual" in rho("status", finished / "run.toml").stdout.splitlines()[-1]

    rho("contract", write_run(finished))
    assert set(states(finished).values()) == {"done"}
    assert not (finished / "out/cfg.1/failure.json").exists()
    assert_same_correlators(finished, reference)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"gauge": {"files": "nowhere/*"}}, "no file matches 'nowhere/*'"),
        ({"gauge": {"files": "configs"}}, "is a folder"),
        ({"gauge": {"files": "absent.nersc"}}, "absent.nersc"),
        ({"quark": {"kapa": 0.1}}, "Did you mean kappa?"),
        ({"distillation": {"widths": {"n": 193}}}, "slice has only 192"),
        ({"distillation": {"source_times": [0, 4]}}, "times 0 to 3"),
        ({"solver": {"block": [3, 3, 3, 3]}}, "solver.block"),
        ({"output": {"directory": "run.toml/out"}}, "cannot write"),
        ({"output": {"directory": "configs"}}, "Change output.directory"),
    ],
)
def test_bad_settings_are_refused_before_any_work(fresh, change, words):
    assert words in rho("run", write_run(fresh, **change), status=1).stderr
    assert not stamps(fresh)


def test_solves_that_cannot_fit_are_refused_before_the_eigensolve(fresh, monkeypatch):
    monkeypatch.setattr(CpuBackend, "free_memory", lambda self: 100_000)
    assert "free" in rho("perambulate", fresh / "run.toml", status=1).stderr
    assert not stamps(fresh)


def test_a_small_disk_is_warned_of(fresh, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(1000))
    result = rho("perambulate", fresh / "run.toml", "--time-limit", "0", status=75)
    assert "1.0 kB free" in result.stderr
    assert "keep_perambulators" in result.stderr


@pytest.mark.parametrize(
    "option", ["--shard=3/2", "--shard=1", "--shard=0/0", "--time-limit=soon", "--threads=0"]
)
def test_bad_options(fresh, option):
    assert option.partition("=")[0] in rho("run", fresh / "run.toml", option, status=2).stderr


def test_names_stay_text(finished):
    write_field(finished / "configs" / "é [bold]x <b>\x1b[2J.cfg", 4)
    name = r"é [bold]x <b>\x1b[2J.cfg"
    assert name in rho("contract", finished / "run.toml").stdout
    assert name in config_names(finished)
    assert name in rho("status", finished / "run.toml").stdout
