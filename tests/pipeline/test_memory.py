"""Every estimate of memory against a measured peak: never below it, and not far above."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest

from rhogpu.contraction.evaluate import correlators
from rhogpu.contraction.plan import plan_contractions
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.dirac.action import QuarkAction
from rhogpu.distillation.dilution import Dilution, Noise, StochasticSettings
from rhogpu.distillation.eigensolver import eigensolver_footprint, lowest_modes
from rhogpu.distillation.perambulator import Perambulators, plan_at_width
from rhogpu.doctor.contraction_checks import every_diagram
from rhogpu.errors import RhoWarning
from rhogpu.gauge.formats import write_nersc
from rhogpu.gauge.heatbath import Chain, generate_ensemble
from rhogpu.lattice.box import Box
from rhogpu.operators.bases import channels
from rhogpu.operators.settings import OperatorSettings
from rhogpu.pipeline.layout import Task, at_batch
from rhogpu.pipeline.provenance import Stage
from rhogpu.pipeline.workload import Workload
from rhogpu.settings.run_file import load_run
from rhogpu.solver.settings import SolverSettings
from support.fields import opened, random_complex, random_links, unit_links
from support.runs import rho, write_field, write_run
from support.solving import spoil_polynomials
from support.two_memories import TwoMemories


@pytest.fixture(scope="module")
def shared_backend():
    return TwoMemories()


@pytest.fixture
def backend(shared_backend):
    shared_backend.max_teams, shared_backend.memory_share = 1, None
    return shared_backend


def noise(*shape):
    return random_complex(np.random.default_rng(0), shape)


def assert_bounds(host, device, peaks, within):
    assert peaks.host <= host <= within * peaks.host
    assert peaks.device <= device <= within * peaks.device


@pytest.mark.parametrize(
    ("dims", "method", "boundary", "modes"),
    [
        ((8, 8, 8, 8), "deflated", "p+a", 1),
        ((4, 4, 4, 8), "deflated", "periodic", 2),
        ((6, 6, 6, 6), "deflated", "p+a", 2),
        ((6, 6, 6, 8), "bicgstab", "p+a", 2),
        ((7, 7, 7, 5), "bicgstab", "periodic", 2),
    ],
)
def test_solver(backend, dims, method, boundary, modes):
    backend.max_teams = 432  # an A100's
    box, settings = Box(dims, boundary), SolverSettings(0.01, method, batch=8)
    inputs = random_links(dims, 0), noise(dims[3], modes, *dims[2::-1], 3), QuarkAction(0.1)
    with backend.measuring() as peaks:
        Perambulators(backend, *inputs, box, settings).compute(0)
    plan = plan_at_width(box, modes, settings, 8)
    assert_bounds(plan.host_bytes, plan.device_bytes, peaks, within=1.3)


@pytest.mark.parametrize("lanes", [8, pytest.param(4, marks=pytest.mark.slow)])
def test_a_thorough_set_up_and_a_fall_back_within_a_solve(backend, monkeypatch, lanes):
    # As many low modes as a large lattice has
    monkeypatch.setattr("rhogpu.solver.polynomial._LOW_DEGREE", 0)
    monkeypatch.setattr("rhogpu.solver.low_modes._BLOCKS_FOR_A_SET", 4)
    backend.max_teams, dims = 432, (4, 4, 4, 8)
    box, settings = Box(dims, "p+a"), SolverSettings(0.01, batch=lanes, setup="thorough")
    inputs = random_links(dims, 0), noise(8, 1, 4, 4, 4, 3), QuarkAction(0.1)
    Perambulators(backend, *inputs, box, settings).compute(0)  # loads the kernels
    with backend.measuring() as peaks:
        perambulators = Perambulators(backend, *inputs, box, settings)
        spoil_polynomials(perambulators.solver)
        with pytest.warns(RhoWarning, match="robust"):
            perambulators.compute(0)
    assert "robust" in perambulators.description
    plan = plan_at_width(box, 1, settings, lanes)
    assert_bounds(plan.host_bytes, plan.device_bytes, peaks, within=1.3)


@pytest.mark.parametrize(
    ("extent", "modes", "free"),
    [(8, 2, False), (8, 21, True), (7, 32, False), (4, 48, False), (8, 160, False)],
)
def test_eigensolver(backend, extent, modes, free):
    dims = (extent, extent, extent, 1)
    links = unit_links(dims) if free else random_links(dims, 0)
    with backend.measuring() as peaks:
        lowest_modes(backend, links[0], modes)
    # It allows for widenings that these fields do not need.
    assert_bounds(*eigensolver_footprint(dims[:3], modes), peaks, within=8)


@pytest.mark.parametrize(
    ("dims", "modes", "basis", "teams"),
    [
        ((4, 4, 4, 4), 24, "paper", 432),
        ((8, 8, 8, 2), 16, "paper", 1),
        ((4, 4, 4, 4), 24, "pion", 1),
        ((4, 4, 4, 4), 24, "every diagram", 432),
        ((4, 4, 4, 2), 24, "kpi", 1),
    ],
)
def test_contractions(backend, dims, modes, basis, teams):
    backend.max_teams, slices = teams, dims[3]
    measured = [every_diagram(dims, modes)]
    if basis != "every diagram":
        measured = channels(OperatorSettings(basis=basis), {"n": modes, "w": modes // 2}, dims)
    if basis == "kpi":
        measured = [channel for channel in measured if channel.name.endswith("001_E")]
    plan, tau = plan_contractions(measured, Box(dims)), noise(slices, 4, 4, modes, modes)
    inputs = random_links(dims, 0), np.ones((slices, modes)), noise(slices, modes, *dims[2::-1], 3)
    lines = [QuarkLine(lambda _, *t: tau[t].copy(), range(slices), f) for f in plan.flavours]
    with backend.measuring() as peaks:
        correlators(backend, plan, *inputs, lines)
    assert_bounds(*plan.footprint, peaks, within=4)
    assert plan.footprint.device < 1.5 * peaks.device


@pytest.mark.parametrize(
    ("modes", "basis", "noises", "interlace"),
    [
        (24, "paper", 4, 4),
        (48, "pion", 9, 2),
        (8, "every diagram", 5, 8),
        (48, "every diagram", 4, 1),
    ],
)
def test_stochastic_contractions(backend, modes, basis, noises, interlace):
    box = Box(dims := (4, 4, 4, 2))
    measured = [every_diagram(dims, modes)]
    if basis != "every diagram":
        measured = channels(OperatorSettings(basis=basis), {"n": modes, "w": modes // 2}, dims)
    dilution = Dilution(
        StochasticSettings(noises=noises, mode_interlace=interlace), modes, box.bulk
    )
    plan = plan_contractions(measured, box, dilution=dilution)
    inputs = random_links(dims, 0), np.ones((2, modes)), noise(2, modes, *dims[2::-1], 3)
    phi, loops = noise(2, 4, 4, modes, noises * interlace), noise(4, 4, modes, 2 * interlace)
    line = QuarkLine(
        lambda _, *sink: phi[sink].copy(),
        [0, 1],
        "light",
        Noise(dilution, ""),
        lambda _: loops.copy(),
    )
    with backend.measuring() as peaks:
        correlators(backend, plan, *inputs, line)
    assert_bounds(*plan.footprint, peaks, within=4)


def test_heatbath(backend):
    dims, sweeps = (8, 8, 8, 4), {"thermalisation": 1, "separation": 1}
    with backend.measuring() as peaks:
        for _ in generate_ensemble(backend, dims, 5.7, 2, 1, **sweeps):
            pass
    assert_bounds(*Chain(dims, 5.7, 1).footprint, peaks, within=1.2)


def study(folder, dims, modes, method):
    write_field(folder / "configs" / "cfg.1", 1, dims)
    return write_run(
        folder,
        gauge={"smearing": "nhyp"},
        quark={"kappa": 0.05, "boundary": "p+a"},
        distillation={"widths": {"n": modes}, "source_times": [0]},
        operators={"basis": "pion"},
        solver={"tolerance": 0.01, "method": method, "batch": 8},
    )


@pytest.mark.parametrize(
    ("dims", "modes", "method"),
    [((8, 8, 8, 16), 1, "bicgstab"), ((4, 4, 4, 8), 40, "deflated")],
    ids=["mostly links", "mostly modes"],
)
def test_each_command_on_a_device(backend, tmp_path, monkeypatch, dims, modes, method):
    monkeypatch.setattr("rhogpu.pipeline.job.select_backend", lambda *_, **__: backend)
    run = study(tmp_path, dims, modes, method)
    workload = Workload(load_run(run), Box(dims, "p+a"))
    rho("contract", "--help")  # the imports
    for stage in Stage:
        backend.memory_share = None
        with backend.measuring() as peaks:
            rho(stage.name.lower(), run)
        host = at_batch(Task.whole(workload, stage), 1, 8).peak.host
        assert peaks.host <= host <= 8 * peaks.host, stage
        assert peaks.device <= at_batch(Task.whole(workload, Stage.CONTRACT), 1, 8).peak.device


def test_open_boundaries_and_two_smearings_on_a_device(backend, tmp_path, monkeypatch):
    monkeypatch.setattr("rhogpu.pipeline.job.select_backend", lambda *_, **__: backend)
    box = Box((8, 8, 8, 12), "open")
    write_nersc(tmp_path / "cfg.1", opened(random_links(box.dims, 1)))
    run = write_run(
        tmp_path,
        gauge={"files": "cfg.1", "smearing": "stout"},
        quark={"kappa": 0.09, "boundary": "open"},
        distillation={"widths": {"n": 1}, "source_times": [4], "stout_steps": 1},
        operators={"basis": "pion"},
        solver={"tolerance": 0.01, "method": "bicgstab", "batch": 8},
    )
    workload = Workload(load_run(run), box)
    rho("contract", "--help")
    with backend.measuring() as peaks:
        rho("contract", run)
    host, device, _ = at_batch(Task.whole(workload, Stage.CONTRACT), 1, 8).peak
    assert_bounds(host, device, peaks, within=3)


def test_status_and_plan_cover_the_whole_process_on_the_cpu(tmp_path):
    dims = (8, 8, 8, 16)
    run = study(tmp_path, dims, 2, "bicgstab")
    needed = json.loads(rho("status", run, "--json").stdout)["needed"]
    # A child's own high-water mark: ru_maxrss would start from that of this process.
    program = (
        "from rhogpu.cli.main import main; main(standalone_mode=False); "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    if not os.path.exists("/proc/self/status"):
        pytest.skip("this system has no /proc")
    command = [sys.executable, "-c", program, "contract", run, "--backend=cpu"]
    peak = 1024 * int(subprocess.check_output(command).split()[-1])
    estimate = needed["host_bytes"] + needed["solver_bytes_by_batch"]["8"]
    assert 7700 * math.prod(dims) < peak <= estimate
    planned = json.loads(rho("plan", run, "--json").stdout)
    if planned["backend"] == "cpu":
        assert peak <= 1e9 * (planned["device_gb"] + planned["host_gb"]) < 1.5 * peak
