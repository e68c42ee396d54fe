"""init, status, export and demo, and what the stages print and write."""

import json
import subprocess
import sys

import h5py
import numpy as np
import pytest
from scipy.sparse.linalg import splu

from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.reference import dirac_matrix
from rhogpu.gauge.formats import read_gauge
from support.runs import matrices, rho, stamps, write_field, write_run


def status(folder):
    return json.loads(rho("status", folder / "run.toml", "--json").stdout)


def test_perambulate_prints_and_records_its_times(fresh):
    run = write_run(fresh, gauge={"files": "configs/cfg.1"}, distillation={"source_times": [3]})
    printed = rho("perambulate", run).stdout
    path = fresh / "out/cfg.1/perambulators/t003.h5"
    with h5py.File(path) as file:
        record = json.loads(file.attrs["record"])
        assert file["perambulator"].shape == (4, 4, 4, 2, 2)
        assert file["iterations"].shape == file["residuals"].shape == (1, 4, 2)
        assert record["largest_residual"] == file["residuals"][()].max() <= 1e-10
    assert record["seconds_per_solve"] == record["seconds"] / 8
    assert f"set-up {record['setup_seconds']:.2f} s" in printed
    assert f"{record['seconds_per_solve']:.3g} s a solve" in printed
    assert json.loads(rho("inspect", path, "--json").stdout)["record"] == record


def test_run_on_one_configuration_says_why_there_is_no_analysis(finished):
    result = rho("run", write_run(finished, gauge={"files": "configs/cfg.1"}))
    assert "no analysis" in result.stderr


def test_status_foresees_the_disk_space(fresh, reference):
    before = status(fresh)
    assert not (fresh / "out").exists()
    assert [row["missing_source_times"] for row in before["configurations"]] == [[0, 1, 2, 3]] * 3
    used = sum(path.stat().st_size for path in reference.glob("out/**/*.h5"))
    assert used <= before["needed"]["disk_bytes"] <= 2 * used
    assert "unknown" in rho("status", fresh / "run.toml").stdout


def test_status_takes_its_times_from_finished_work(finished):
    assert status(finished)["needed"]["seconds"] == status(finished)["needed"]["disk_bytes"] == 0
    write_field(finished / "configs" / "cfg.4", 4)
    found = status(finished)
    assert [row["state"] for row in found["configurations"]] == ["done"] * 3 + ["missing"]
    assert found["needed"]["units"]["perambulator"] == 4
    assert found["needed"]["seconds"] > 0
    assert not found["needed"]["untimed"]


def test_export_has_the_documented_layout(fresh):
    gauge = write_field(fresh / "small" / "a", 5, (2, 2, 4, 4))
    run = write_run(fresh, gauge={"files": "small/a"})
    assert "rho perambulate" in rho("export", run, status=1).stderr
    rho("contract", run)
    rho("export", run)
    vectors = np.load(fresh / "out/export/a.eigenvector.npy")
    tau = np.load(fresh / "out/export/a.perambulator.npy")
    assert vectors.shape == (4, 2, 4, 2, 2, 3)
    assert np.load(fresh / "out/export/a.eigenvalue.npy").shape == (4, 2)

    dirac = dirac_matrix(read_gauge(gauge).links, QuarkAction(0.11, 1.0), antiperiodic=True)
    inverse = splu(dirac.tocsc()).solve(np.eye(dirac.shape[0], dtype=complex))
    v = vectors.reshape(4, 2, 16, 3)
    propagator = inverse.reshape(4, 16, 4, 3, 4, 16, 4, 3)
    dense = np.einsum("tmxa,txiasyjb,snyb->stijmn", v.conj(), propagator, v, optimize=True)
    for source in range(4):
        np.testing.assert_allclose(tau[source], np.roll(dense[source], -source, 0), atol=1e-9)
    pion = np.sum(abs(tau) ** 2, axis=(2, 3, 4, 5)).mean(axis=0)
    np.testing.assert_allclose(matrices(fresh)["pion/000"][0, :, 0, 0], pion)

    rho("export", write_run(fresh, gauge={"files": "small/a"}, distillation={"source_times": [3]}))
    assert np.array_equal(np.load(fresh / "out/export/a.t003.perambulator.npy"), tau[3])


def test_analyze_imports_no_backend(finished):
    program = (
        "import sys; from rhogpu.cli.main import main; main(standalone_mode=False); "
        "assert 'rhogpu.backend' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program, "analyze", finished / "run.toml"], check=True)
    assert (finished / "out" / "report.html").exists()


@pytest.mark.parametrize("text", ["", "[quark]\nkappa = 0.1\n"])
def test_demo_leaves_a_users_run_file_alone(tmp_path, text):
    (tmp_path / "run.toml").write_text(text)
    assert "--out" in rho("demo", "--out", tmp_path, status=1).stderr
    assert (tmp_path / "run.toml").read_text() == text
    assert not stamps(tmp_path)
