"""Runs whose operators hold strange quarks."""

import shutil

import h5py
import numpy as np
import pytest

import rhogpu
from rhogpu.gauge.formats import write_nersc
from rhogpu.storage.checkpoint import read_header
from support.fields import opened, random_links
from support.launch import on_mpi
from support.runs import deviation, rho, stamps, write_field, write_run

ONE = {"files": "configs/cfg.1"}
STRANGE = {"strange_kappa": 0.1}
DILUTED = {"noises": 4, "loop_noises": 1, "mode_interlace": 1, "time_interlace": 2}
KAON = """
[[operators.channels]]
name = "kaon/000"
operators = [{ name = "K", matrix = "g5", flavour = "kaon" }]
"""
K_PI = """
[[operators.channels]]
name = "kstar/001"

[[operators.channels.operators]]
name = "V"
matrix = "gz"
flavour = "kaon"
momentum = [0, 0, 1]

[[operators.channels.operators]]
name = "P"
isospin = 0.5
mesons = [{ matrix = "g5", flavour = "kaon", momentum = [0, 0, 1] }, { matrix = "g5" }]
"""
PI_PI = """
[[operators.channels]]
name = "pipi2/000"
operators = [{ name = "P", isospin = 2, mesons = [{ matrix = "g5" }, { matrix = "g5" }] }]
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


@pytest.mark.parametrize("method", [pytest.param("exact", marks=pytest.mark.slow), "stochastic"])
def test_two_ranks_add_kaons_to_a_run_and_find_what_one_does(method, tmp_path):
    """With K-Kbar, both flavours have lines within a slice, which the source's rank must send."""
    whole, split = tmp_path / "whole", tmp_path / "split"
    write_field(whole / "configs" / "cfg.1", 1)
    tables = {"solver": {"method": "bicgstab"}}
    if method == "stochastic":
        tables |= {"stochastic": DILUTED, "distillation": {"source_times": [2]}}
    rho("contract", write_run(whole, **tables))
    run = write_run(whole, quark=STRANGE, operators={"kaon_pairs": True}, **tables)
    run.write_text(run.read_text() + K_PI)
    before = stamps(shutil.copytree(whole, split), "cfg*/*/*.h5")
    rho("contract", run)
    on_mpi(2, "contract", split / "run.toml", "--split=2")
    assert before
    assert stamps(split, "cfg*/*/*.h5") == before
    found, expected = stored(split), stored(whole)
    assert found.keys() == expected.keys() > {"kaon/001", "kstar/001"}
    for name, matrix in expected.items():
        assert deviation(found[name].data, matrix.data) < 1e-7, name


def test_with_equal_masses_the_kpi_basis_gives_pions_and_the_rho(tmp_path):
    """K+ pi+ has half of the diagrams of pi+ pi+, since its two antiquarks cannot be exchanged."""
    write_field(tmp_path / "configs" / "cfg.1", 1)
    tables = {"distillation": {"source_times": [1]}, "solver": {"method": "bicgstab"}}
    rho("contract", write_run(tmp_path, **tables))
    light = stored(tmp_path)
    for path in tmp_path.glob("out/**/correlators.h5"):
        path.unlink()
    run = write_run(tmp_path, quark={"strange_kappa": 0.11}, operators={"basis": "kpi"}, **tables)
    run.write_text(run.read_text() + PI_PI)
    rho("contract", run)
    found = {name: matrix.data for name, matrix in stored(tmp_path).items()}
    assert deviation(found["kaon/000"], light["pion/000"].data) < 1e-10
    assert deviation(found["kpi1/000_T1u"], light["rho/000"].data) < 1e-10
    assert deviation(2 * found["kpi3/000_A1g"], found["pipi2/000"]) < 1e-10


ACTIONS = {
    "p+a": {"boundary": "p+a"},
    "open": {"boundary": "open", "clover": "exponential", "cf": 1.1},
    "anisotropic": {"xi0": 2.0, "nu": 1.2, "csw_time": 0.8},
}
SPLIT = [pytest.param(way, marks=pytest.mark.slow) for way in ("split", "split stochastic")]


@pytest.mark.parametrize("name", ACTIONS)
@pytest.mark.parametrize("way", ["whole", *SPLIT])
def test_the_kpi_basis_with_each_action(name, way, tmp_path):
    """Python's solves take the strange quark for a light one, and so share no flavour's path."""
    action, links = {"boundary": "antiperiodic"} | ACTIONS[name], random_links((4, 4, 4, 4), 1)
    links = opened(links) if name == "open" else links
    write_nersc(tmp_path / "cfg.1", links)
    quark, output = action | {"strange_mass": 1.2}, {"keep_perambulators": False}
    tables = {"gauge": {"files": "cfg.1"}, "operators": {"basis": "kpi"}, "output": output}
    if "stochastic" in way:  # fully diluted, and so exact
        tables["stochastic"] = DILUTED | {"mode_interlace": 2, "time_interlace": len(links)}
    run = write_run(tmp_path, quark=quark, **tables)  # on one mode, the pairs of T1u would vanish
    if "split" in way:
        on_mpi(2, "contract", run, "--split=2")
    else:
        rho("contract", run)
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
