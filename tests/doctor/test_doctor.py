import json
from functools import cache

import numpy as np
import pytest

from rhogpu.backend import cpu as cpu_module
from rhogpu.backend.cpu import CpuBackend
from rhogpu.backend.source import entry_points, flattened_source
from rhogpu.doctor import checks
from rhogpu.doctor.sample import Sample
from support.released import assert_kept, json_keys
from support.runs import rho

KERNELS = [name for _, name in entry_points()]


def test_a_healthy_machine_passes_and_every_kernel_is_timed():
    report = json.loads(rho("doctor", "--backend", "cpu", "--lattice", "4x4x4x4", "--json").stdout)
    assert_kept("doctor", json_keys(report))
    assert report["passed"]
    assert all(check["error"] <= check["tolerance"] for check in report["checks"])
    assert {"cpu", "cuda"} <= report["environment"].keys()
    timed = {kernel["name"].partition(",")[0] for kernel in report["speeds"]["kernels"]}
    assert timed == {*KERNELS, "matmul"}
    phases = {phase["name"]: phase for phase in report["source_time"]["phases"]}
    assert {"SAP", "projection", "host"} <= phases.keys()
    assert all(phase["modelled_seconds"] > 0 for phase in phases.values())
    assert phases["true residual"]["downloads"] >= 2  # of the source, and of the solution
    assert "tuning" not in report


def test_a_miscompiled_kernel_fails_by_name(monkeypatch):
    def with_wrong_stores(file):
        source = flattened_source(file)
        return source.replace("value.im);", "-value.im);") if file == "laplacian" else source

    assert with_wrong_stores("laplacian") != flattened_source("laplacian")
    monkeypatch.setattr(cpu_module, "flattened_source", with_wrong_stores)
    result = rho("doctor", "--backend", "cpu", status=1)
    assert "FAILED Laplacian" in result.stdout
    assert "ok     SAP cycle" in result.stdout
    assert "Speed" not in result.stdout
    assert "Do not use the cpu backend" in result.stderr


def test_the_environment_is_reported_even_when_no_backend_works(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    report = json.loads(rho("doctor", "--backend", "cpu", "--json", status=1).stdout)
    assert not report["passed"]
    assert "no-such-compiler" in report["environment"]["cpu"]
    assert "no-such-compiler" in report["fault"]


def test_a_lattice_too_small_to_time_is_refused():
    assert "4 or more" in rho("doctor", "--lattice", "2x4x4x4", status=2).stderr


class Careless(CpuBackend):
    """Leaves out the last item of each launch of one kernel. Fresh memory is NaN."""

    def __init__(self):
        super().__init__(threads=1)
        self.victim, self.launched = None, set()

    def empty(self, shape, dtype):
        array = super().empty(shape, dtype)
        array.view(np.uint8).fill(0xFF)
        return array

    def kernel(self, file, name, real, lanes=1):
        kernel = super().kernel(file, name, real, lanes)

        def launch(count, *arguments):
            self.launched.add(name)
            kernel(count - (name == self.victim), *arguments)

        return launch


@cache
def careless_backend_and_first_checks():
    backend, first = Careless(), {}
    for check in checks.CHECKS:
        assert all(result.passed for result in check(Sample(backend, backend.lane_choices[0])))
        first = dict.fromkeys(backend.launched, check) | first
    return backend, first


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kernel", KERNELS)
def test_one_item_left_out_by_any_kernel_is_noticed(monkeypatch, kernel):
    backend, first_checks = careless_backend_and_first_checks()
    assert kernel in first_checks, f"add a check of {kernel} to rhogpu/doctor"
    monkeypatch.setattr(checks, "CHECKS", [first_checks[kernel]])
    monkeypatch.setattr(backend, "victim", kernel)
    results = checks.run_checks(Sample(backend, backend.lane_choices[0]))
    assert not all(result.passed for result in results)
