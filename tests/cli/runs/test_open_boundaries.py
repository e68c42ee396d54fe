"""Runs on fields with open boundaries, from the run file to correlators.h5."""

import json
import shutil

import h5py
import numpy as np
import pytest

import rhogpu
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.reference import dirac_matrix
from support.fields import opened, random_links
from support.runs import config_names, deviation, matrices, rho, stamps, write_field, write_run

DIMS = (3, 3, 3, 8)

QUARK = {"kappa": 0.11, "cf": 1.2, "clover": "exponential"}


def open_run(folder, quark=(), distillation=(), **tables):
    quark = QUARK | {"boundary": None} | dict(quark)
    distillation = {"stout_steps": 2} | dict(distillation)
    return write_run(folder, quark=quark, distillation=distillation, **tables)


def field(seed):
    return opened(random_links(DIMS, seed))


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("open")
    (folder / "configs").mkdir()
    for seed in (1, 2):
        rhogpu.write_nersc(folder / "configs" / f"cfg.{seed}", field(seed))
    rho("contract", open_run(folder))
    return folder


@pytest.fixture
def study(done, tmp_path):
    return shutil.copytree(done, tmp_path / "study")


def correlators(folder):
    return rhogpu.read_correlators(folder / "out" / "correlators.h5")


def test_the_field_decides_the_boundary_and_files_hold_the_bulk(done):
    found = correlators(done)
    wanted = {"boundary": "open", "margin": 2, "source_times": "all", **QUARK}
    assert wanted.items() <= found.parameters.items()
    assert found.channels["rho/001"].data.shape == (2, 4, 6, 6)
    names = sorted(path.name for path in done.glob("out/cfg.1/perambulators/*"))
    assert names == ["t002.h5", "t003.h5", "t004.h5", "t005.h5"]
    means = [found.bulk_pion.diagonal(t, 1, 2).mean(axis=1) for t in range(4)]
    np.testing.assert_allclose(found.channels["pion/000"].data[..., 0, 0].T, means)
    np.testing.assert_allclose(found.bulk_pion, found.bulk_pion.mT, rtol=1e-8)  # g5 hermiticity


def test_exported_files_have_every_slice_and_agree_with_a_dense_inverse(study):
    rho("export", study / "run.toml")
    vectors = np.load(study / "out/export/cfg.1.eigenvector.npy")
    values = np.load(study / "out/export/cfg.1.eigenvalue.npy")
    inside = [2 <= t < 6 for t in range(8)]
    assert (
        vectors.any(axis=(1, 2, 3, 4, 5)).tolist() == np.isfinite(values[:, 0]).tolist() == inside
    )
    dirac = dirac_matrix(field(1), QuarkAction(**QUARK), antiperiodic=False).toarray()
    basis = np.einsum("tmxa,ts,ij->txiasjm", vectors.reshape(8, 2, 27, 3), np.eye(8), np.eye(4))
    basis = basis.reshape(len(dirac), -1)
    dense = (basis.conj().T @ np.linalg.solve(dirac, basis)).reshape((8, 4, 2) * 2)
    dense = np.einsum("timsjn->stijmn", dense)
    for source in range(2, 6):
        tau = np.load(study / f"out/export/cfg.1.t00{source}.perambulator.npy")
        np.testing.assert_allclose(tau, np.roll(dense[source], -source, 0), atol=1e-9)


def test_times_that_no_source_reaches_are_nan(study):
    whole, solves = correlators(study).bulk_pion, stamps(study, "*/perambulators/*.h5")
    run = open_run(study, distillation={"source_times": [3, 4]})
    assert "pi-pi loops" in rho("contract", run).stderr
    assert stamps(study, "*/perambulators/*.h5") == solves
    found = correlators(study)
    whole[:, [0, 3]] = np.nan
    np.testing.assert_array_equal(found.bulk_pion, whole)
    pion = whole[0]
    expected = [(pion[1, 1] + pion[2, 2]) / 2, (pion[1, 2] + pion[2, 3]) / 2, pion[1, 3], np.nan]
    np.testing.assert_allclose(found.channels["pion/000"].data[0, :, 0, 0], expected)
    assert all(np.isnan(matrix[:, 3]).all() for matrix in matrices(study).values())


def test_shards_share_the_bulk_and_status_counts_it(study, done):
    shutil.rmtree(study / "out")
    run = open_run(study, gauge={"files": "configs/cfg.1"})
    needed = json.loads(rho("status", run, "--json").stdout)["needed"]
    assert needed["units"]["perambulator"] == 4
    rho("contract", run, "--shard", "1/2")
    (row,) = json.loads(rho("status", run, "--json").stdout)["configurations"]
    assert (row["source_times"], row["missing_source_times"]) in ((4, [2, 4]), (4, [3, 5]))
    rho("contract", run, "--shard", "0/2")
    assert deviation(matrices(study)["rho/110"], matrices(done)["rho/110"][:1]) < 1e-10
    used = sum(path.stat().st_size for path in study.glob("out/cfg.1/*/*.h5"))
    assert used < needed["disk_bytes"]


def test_the_analysis_needs_no_gauge_file(study):
    shutil.rmtree(study / "configs")
    assert "which are absent" in rho("analyze", study / "run.toml").stderr
    wider = open_run(study, distillation={"margin": 1})
    assert "distillation.margin was 2 and is now 1" in rho("analyze", wider, status=1).stderr
    assert "leaves none" in rho("analyze", open_run(study, (), {"margin": 4}), status=1).stderr


@pytest.mark.parametrize(
    ("quark", "distillation", "words"),
    [
        ({"boundary": "p+a", "cf": None}, {}, 'is "p+a", but the gauge field has open boundaries'),
        ({}, {"margin": 4}, "distillation.margin: a margin of 4 at each end leaves none of 8"),
        ({}, {"source_times": [1, 3]}, "has 1, but with a margin of 2, the bulk of a 3x3x3x8"),
        ({}, {"margin": 1}, "distillation.margin was 2 and is now 1"),
        ({"cf": None}, {}, "quark.cf was 1.2 and is now 1.0"),
        ({"clover": None}, {}, 'quark.clover was "exponential" and is now "standard"'),
        ({}, {"stout_steps": None}, 'distillation.stout_steps was 2 and is now "unset"'),
        ({}, {"stout_rho": 0.12}, "distillation.stout_rho was 0.1 and is now 0.12"),
    ],
)
def test_refusals_come_before_any_work(study, quark, distillation, words):
    before = stamps(study)
    assert words in rho("contract", open_run(study, quark, distillation), status=1).stderr
    assert stamps(study) == before


def test_defaults_may_be_spelt_out(study):
    before = stamps(study)
    quark = {"boundary": "open", "xi0": 1, "csw_time": 1.0, "kappa": None, "mass": 6 / 11}
    distillation = {"margin": 2, "stout_rho": 0.1, "source_times": [2, 3, 4, 5]}
    rho("contract", open_run(study, quark, distillation))
    assert stamps(study) == before


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"quark": {"boundary": "open"}}, 'is "open", but the gauge field is periodic'),
        ({"quark": {"boundary": None, "cf": 1.1}}, "quark.cf belongs to open boundaries"),
        ({"quark": {"boundary": None}, "distillation": {"margin": 1}}, "margin belongs to open"),
    ],
)
def test_periodic_fields_refuse_the_keys_of_open_ones(fresh, table, words):
    assert words in rho("eigensolve", write_run(fresh, **table), status=1).stderr
    assert not stamps(fresh)


def test_a_periodic_field_among_open_ones_is_refused_by_name(study):
    write_field(study / "configs" / "cfg.0", 7, DIMS)
    stderr = rho("contract", study / "run.toml", status=1).stderr
    assert "cfg.0 has periodic time boundaries, unlike the open ones of cfg.1" in stderr
    assert config_names(study) == ["cfg.1", "cfg.2"]


@pytest.mark.parametrize("quark", [{"clover": None}, {}, {"clover": None, "boundary": "open"}])
def test_the_default_smearing_is_doubted_once_however_the_action_shows(study, quark):
    shutil.rmtree(study / "out")
    run = open_run(study, quark, gauge={"smearing": None})
    assert rho("status", run).stderr.count("gauge.smearing is not given") == 1
    assert "Warning" not in rho("status", open_run(study, quark)).stderr


def test_the_laplacians_own_links_outlast_a_change_of_the_others(study):
    run = open_run(study, gauge={"smearing": "stout"})
    assert "2 of 2 configurations are done" in rho("eigensolve", run).stderr
    stderr = rho("perambulate", run, status=1).stderr
    assert 'gauge.smearing was "none" and is now "stout"' in stderr
    assert "delete each perambulators folder" in stderr


def test_python_gives_the_runs_correlators(done):
    links, expected = field(1), matrices(done)["rho/001"][0]
    smooth = rhogpu.smear(links, "stout", stout_steps=2, stout_spatial=True, backend="cpu")
    modes = rhogpu.eigenvectors(smooth, 2, backend="cpu")
    taus = rhogpu.perambulators(links, modes, **QUARK, tolerance=1e-10, backend="cpu")
    assert list(taus) == [1, 2, 3, 4, 5, 6]
    assert taus[3].any(axis=(1, 2, 3, 4)).tolist() == [False, *[True] * 6, False]
    found = rhogpu.correlators(smooth, modes, taus, backend="cpu")
    assert deviation(found["rho/001"].data, expected) < 1e-7

    folder, pion = done / "out" / "cfg.1", {"basis": "pion", "backend": "cpu"}
    with (
        h5py.File(folder / "eigenvectors.h5") as v,
        h5py.File(folder / "perambulators/t003.h5") as t,
    ):
        stored = type(modes)(v["eigenvalues"][()], v["eigenvectors"]), {3: t["perambulator"]}
        found = rhogpu.correlators(smooth, *stored, margin=2, **pion)["pion/000"].data[:, 0, 0]
        with pytest.raises(rhogpu.RhoError, match="with a margin of 1"):
            rhogpu.correlators(smooth, *stored, margin=1, **pion)
    np.testing.assert_allclose(found, [*correlators(done).bulk_pion[0, 1, 1:], np.nan])
    with pytest.raises(rhogpu.RhoError, match=r"must lie in 2\.\.5, not \[1\]"):
        rhogpu.correlators(smooth, modes, {1: taus[1]}, **pion)
    with pytest.raises(rhogpu.RhoError, match="has open boundaries"):
        rhogpu.perambulators(links, modes, mass=0.5, boundary="p+a", backend="cpu")
