"""Runs whose operators hold strange quarks."""

import shutil

import h5py
import numpy as np
import pytest

import rhogpu
from rhogpu.gauge.formats import write_nersc
from rhogpu.storage.checkpoint import read_header
from support.fields import opened, random_links
from support.runs import deviation, rho, stamps, write_run

ONE = {"files": "configs/cfg.1"}
STRANGE = {"strange_kappa": 0.1}
KAON = """
[[operators.channels]]
name = "kaon/000"
operators = [{ name = "K", matrix = "g5", flavour = "kaon" }]
"""


def with_kaon(folder, **quark):
    run = write_run(folder, gauge=ONE, quark=quark)
    run.write_text(run.read_text() + KAON)
    return run


def stored(folder):
    return rhogpu.read_correlators(folder / "out" / "correlators.h5").channels


@pytest.fixture(scope="module")
def added(reference, tmp_path_factory):
    folder = shutil.copytree(reference, tmp_path_factory.mktemp("kaon") / "run")
    before, run = stamps(folder, "cfg*/perambulators/*.h5"), with_kaon(folder, **STRANGE)
    early = rho("analyze", run, status=1).stderr
    rho("contract", run)
    return folder, before, early


def test_a_kaon_is_added_to_a_finished_run_without_a_light_solve(added, reference):
    folder, before, early = added
    assert "before the operators with strange quarks were added" in early
    assert stamps(folder, "cfg*/perambulators/*.h5") == before
    found = stored(folder)
    assert found["kaon/000"].contents["K"].is_kaon
    for name, matrix in stored(reference).items():
        assert deviation(found[name].data, matrix.data[:1]) < 1e-10
    versions = [read_header(f / "out/correlators.h5").format_version for f in (reference, folder)]
    assert versions == [2, 3]


def test_no_finished_channel_is_dropped_unasked(finished):
    before = stamps(finished)
    run = write_run(finished, quark=STRANGE, operators={"basis": "kpi"})
    assert "delete each correlators.h5" in rho("contract", run, status=1).stderr
    assert stamps(finished) == before


def test_the_kaon_depends_on_the_strange_mass(added, tmp_path):
    folder = shutil.copytree(added[0], tmp_path / "run")
    shutil.rmtree(folder / "out/cfg.1/perambulators/strange")
    assert "1 of 1" in rho("contract", folder / "run.toml").stderr  # they are not wanted back
    for command in ("contract", "analyze"):
        message = rho(command, with_kaon(folder, strange_kappa=0.09), status=1).stderr
        assert "quark.strange_kappa was 0.1 and is now 0.09" in message
    assert "Add strange_kappa or strange_mass" in rho("status", with_kaon(folder), status=1).stderr


ACTIONS = {
    "p+a": {"boundary": "p+a"},
    "open": {"boundary": "open", "clover": "exponential", "cf": 1.1},
    "anisotropic": {"xi0": 2.0, "nu": 1.2, "csw_time": 0.8},
}


@pytest.mark.parametrize("name", ACTIONS)
def test_the_kpi_basis_with_each_action(name, tmp_path):
    """Python's solves take the strange quark for a light one, and so share no flavour's path."""
    action, links = {"boundary": "antiperiodic"} | ACTIONS[name], random_links((4, 4, 4, 4), 1)
    links = opened(links) if name == "open" else links
    write_nersc(tmp_path / "cfg.1", links)
    quark, output = action | {"strange_mass": 1.2}, {"keep_perambulators": False}
    tables = {"gauge": {"files": "cfg.1"}, "operators": {"basis": "kpi"}, "output": output}
    rho("contract", write_run(tmp_path, quark=quark, distillation={"widths": {"n": 1}}, **tables))
    assert not list(tmp_path.glob("out/**/t0*.h5"))

    with h5py.File(tmp_path / "out/cfg.1/eigenvectors.h5") as file:
        modes = rhogpu.Eigenvectors(file["eigenvalues"][()], file["eigenvectors"][()])
    light, strange = (
        rhogpu.perambulators(links, modes, **mass, **action, tolerance=1e-10, backend="cpu")
        for mass in ({"kappa": 0.11}, {"mass": 1.2})
    )
    expected = rhogpu.correlators(links, modes, light, strange=strange, basis="kpi", backend="cpu")
    found = stored(tmp_path)
    assert found.keys() == expected.keys()
    for channel, matrix in found.items():
        scale = abs(expected[channel].data).max(axis=(1, 2), keepdims=True)
        assert np.all(abs(matrix.data[0] - expected[channel].data) < 1e-6 * scale), channel
    assert (found["kpi3/110_B1"].isospin, found["pion/000"].isospin) == (1.5, 1)
