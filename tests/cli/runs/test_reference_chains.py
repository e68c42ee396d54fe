"""The whole chain against a separate plain implementation."""

import json
import tomllib

import h5py
import numpy as np
import pytest

import rhogpu
from support.launch import on_mpi
from support.runs import deviation, matrices, rho, write_run


def run_chain(command, folder, shared, chain, gauge=None, boundary=None, rho=rho):
    settings = json.loads(str(chain["parameters"]))
    gauge = gauge or settings["gauge"]
    quark = {key: settings[key] for key in ("kappa", "csw", "boundary")}
    run = write_run(
        folder,
        gauge={"files": str(shared / "data" / "gauge" / gauge), "smearing": settings["smearing"]},
        quark=quark | ({"boundary": boundary} if boundary else {}),
        distillation={"widths": settings["widths"]},
        solver={"tolerance": 1e-12},
    )
    rho(command, run)
    return folder / "out" / gauge


def assert_matrices_match(folder, chain, tolerance):
    names = [key.removesuffix("/operators") for key in chain if key.endswith("/operators")]
    found = matrices(folder)
    assert sorted(found) == sorted(names)
    with h5py.File(folder / "out" / "correlators.h5") as file:
        for name in names:
            assert list(file[name].attrs["operators"]) == list(chain[f"{name}/operators"])
            assert deviation(found[name], chain[name][None]) < tolerance, name


@pytest.mark.parametrize("name", ["chain_pa", "chain_antiperiodic"])
def test_contract_reproduces_every_entry(name, shared, tmp_path):
    chain = np.load(shared / "reference" / f"{name}.npz")
    made = run_chain("contract", tmp_path, shared, chain)
    assert_matrices_match(tmp_path, chain, 1e-6)
    with h5py.File(made / "eigenvectors.h5") as file:
        np.testing.assert_allclose(file["eigenvalues"], chain["eigenvalues"], rtol=1e-9)
        plaquette = json.loads(file.attrs["record"])["smeared_plaquette"]
        assert plaquette == pytest.approx(chain["smeared_plaquette"], rel=1e-9)

    if name == "chain_pa":
        (folder := tmp_path / "antiperiodic").mkdir()
        made = run_chain("perambulate", folder, shared, chain, boundary="antiperiodic")
    norms = []
    for path in sorted((made / "perambulators").glob("*.h5")):
        with h5py.File(path) as file:
            norms.append(np.sum(abs(file["perambulator"][()]) ** 2, axis=(1, 2, 3, 4)))
            assert 0 < file["residuals"][()].max() <= 1e-12
            assert file["iterations"][()].min() >= 1
    np.testing.assert_allclose(np.transpose(norms), chain["perambulator_norm2"], rtol=1e-6)


def copy_run_file(name, shared, tmp_path):
    text = (shared / "reference" / f"{name}.toml").read_text()
    files = tomllib.loads(text)["gauge"]["files"]
    (run := tmp_path / "run.toml").write_text(text.replace(files, f"{shared}/reference/{files}"))
    return run


@pytest.mark.parametrize("name", ["chain_open", "chain_anisotropic"])
def test_contract_reproduces_other_actions(name, shared, tmp_path):
    assert "Warning" not in rho("contract", copy_run_file(name, shared, tmp_path)).stderr
    assert_matrices_match(tmp_path, np.load(shared / "reference" / f"{name}.npz"), 1e-6)


@pytest.mark.parametrize(
    "name", ["chain_pa", pytest.param("chain_antiperiodic", marks=pytest.mark.slow)]
)
def test_two_ranks_reproduce_every_entry(name, shared, tmp_path):
    def split(*arguments):
        assert "Split: 2 ranks" in on_mpi(2, *arguments, "--split=2").stderr

    chain = np.load(shared / "reference" / f"{name}.npz")
    run_chain("contract", tmp_path, shared, chain, rho=split)
    assert_matrices_match(tmp_path, chain, 1e-6)


@pytest.mark.cuda
@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "name"), [("pinned", "chain_antiperiodic"), ("direct", "chain_pa")]
)
def test_two_emulated_gpus_reproduce_every_entry(path, name, shared, tmp_path):
    def split(*arguments):
        before = f"from support.emulation.gpu_rank import *; gpu = GpuRank({path == 'direct'})"
        options = {"before": before, "after": "say(f'Path: {gpu.paths}.')", "backend": "cuda"}
        said = on_mpi(2, *arguments, "--split=2", **options).stderr
        assert said.count("Backend: cuda") == said.count(f"Path: {path}.") == 2

    chain = np.load(shared / "reference" / f"{name}.npz")
    run_chain("contract", tmp_path, shared, chain, rho=split)
    assert_matrices_match(tmp_path, chain, 1e-6)


@pytest.mark.parametrize(
    ("name", "ranks"),
    [("chain_open", 3), pytest.param("chain_anisotropic", 2, marks=pytest.mark.slow)],
)
def test_a_split_reproduces_other_actions(name, ranks, shared, tmp_path):
    run = copy_run_file(name, shared, tmp_path)
    assert "Warning" not in on_mpi(ranks, "contract", run, f"--split={ranks}").stderr
    assert_matrices_match(tmp_path, np.load(shared / "reference" / f"{name}.npz"), 1e-6)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_contract_reproduces_kaons_and_k_pi(ranks, shared, tmp_path):
    text = (shared / "reference" / "chain_kpi.toml").read_text()
    (run := tmp_path / "run.toml").write_text(text.replace('"../', f'"{shared}/'))
    result = rho("contract", run) if ranks == 1 else on_mpi(ranks, "contract", run, "--split=2")
    assert "Warning" not in result.stderr
    chain = np.load(shared / "reference" / "chain_kpi.npz")
    found = rhogpu.read_correlators(tmp_path / "out" / "correlators.h5")
    for name, isospin in {"kaon/000": 0.5, "kstar/001": 0.5, "kpi3/001": 1.5}.items():
        matrix = found.channels[name]
        assert (list(matrix.operators), matrix.isospin) == (
            list(chain[f"{name}/operators"]),
            isospin,
        )
        assert deviation(matrix.data, chain[name][None]) < 1e-6, name


@pytest.mark.parametrize("method", ["deflated", "bicgstab"])
def test_a_complete_set_of_modes_gives_openqcds_pion(method, shared, tmp_path):
    cases = json.loads((shared / "reference" / "openqcd_open_pion.json").read_text())["cases"]
    (case,) = (case for case in cases if "source_slice" in case)
    run = write_run(
        tmp_path,
        gauge={"files": str(shared / case["file"])},
        quark={"kappa": case["kappa"], "csw": case["csw"], "cf": case["cF"], "boundary": None},
        distillation={"widths": {"n": 192}, "margin": 1, "source_times": [case["source_slice"]]},
        operators={"basis": "pion"},
        solver={"tolerance": 1e-13, "method": method},
    )
    rho("contract", run)
    found = rhogpu.read_correlators(tmp_path / "out" / "correlators.h5")
    source, expected = case["source_slice"] - 1, case["C"][1:-1]
    np.testing.assert_allclose(found.bulk_pion[0, source], expected, rtol=1e-10)
    forward = expected[source:] + [np.nan] * source
    np.testing.assert_allclose(found.channels["pion/000"].data[0, :, 0, 0], forward, rtol=1e-10)


def test_the_gauge_fixed_copy_gives_the_same_correlators(shared, tmp_path):
    chain = np.load(shared / "reference" / "chain_pa.npz")
    run_chain("contract", tmp_path, shared, chain, gauge="milc_l4448_gf.milc")
    assert_matrices_match(tmp_path, chain, 1e-4)
