import json
import subprocess
import sys

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

import rhogpu
from rhogpu.cli.main import main
from rhogpu.cli.tables import print_table
from rhogpu.cli.text import printable
from rhogpu.report.tables import Column, Table
from rhogpu.storage.correlator_file import write_correlators
from support.synthetic_correlators import M_RHO, PAPER_FRAMES, G, synthetic_ensemble

# Importing either fails, and there is no compiler on an empty PATH.
LAPTOP = (
    "import sys; sys.modules['cupy'] = sys.modules['rhogpu.backend.compiler'] = None;"
    "from rhogpu.cli.main import main; main()"
)


def rho(*arguments):
    return CliRunner().invoke(main, ["analyze", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("laptop")
    frames = {name: PAPER_FRAMES[name] for name in ("rho/001", "rho/110")}
    write_correlators(folder / "correlators.h5", synthetic_ensemble(0, 40, frames, False))
    command = [sys.executable, "-c", LAPTOP, "analyze", "correlators.h5", "--spacing=0.1239(13)"]
    environment = {"PATH": "", "HOME": str(folder), "OMP_NUM_THREADS": "1"}
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return folder, run.stdout, json.loads((folder / "results.json").read_text())


def test_resonance_from_the_correlators_alone_with_no_compiler(analysed):
    folder, printed, results = analysed
    fit = results["scattering"]["resonance"]
    assert abs(fit["g"] - G) < 3.5 * fit["g_error"]
    assert abs(fit["mass"] - M_RHO) < 3.5 * fit["mass_error"]
    assert results["spacing"] == {"value": 0.1239, "error": 0.0013}
    assert results["configurations"]["used"] == [f"cfg.{index}" for index in range(40)]
    assert printed.startswith("Used 40 configurations: cfg.0, cfg.1")
    assert "a m_rho = " in printed
    assert (folder / "report.html").exists()


def test_resampled_energies_give_the_reported_errors(analysed):
    folder, _, results = analysed
    levels = [level for channel in results["channels"].values() for level in channel["levels"]]
    with h5py.File(folder / "energies.h5") as file:
        assert file["labels"].asstr()[1] == "rho/001 level 1"
        assert file["energy"][()].tolist() == [level["energy"] for level in levels]
        samples = file["samples"][()]
        covariance = np.cov(samples.T, ddof=0) * 40 * file["samples"].attrs["variance_factor"]
        np.testing.assert_allclose(file["covariance"], covariance, rtol=1e-8)
        errors = np.hypot(np.sqrt(np.diag(covariance)), file["systematic"])
    np.testing.assert_allclose(errors, [level["error"] for level in levels])


def test_settings_come_from_a_run_file_and_options_override_them(tmp_path):
    write_correlators(tmp_path / "c.h5", synthetic_ensemble(0, 20, {}, False))
    (tmp_path / "run.toml").write_text(
        '[gauge]\nfiles = "absent/*"\n[quark]\nkappa = 0.1283\n'
        '[analysis]\nbin_size = 4\nexclude = ["cfg.0"]\n'
        '[[analysis.fits]]\nchannel = "pion/000"\nwindow = [8, 14]\nform = "one-cosh"\n'
    )
    options = ("--settings", tmp_path / "run.toml", "--bin-size", 1, "--out", tmp_path / "other")
    results = json.loads(rho(tmp_path / "c.h5", *options, "--json").stdout)
    assert results == json.loads((tmp_path / "other" / "results.json").read_text())
    assert results["resampling"]["bins"] == 19
    assert results["channels"]["pion/000"]["levels"][0]["fit"]["window"] == [8, 14]


def test_bad_input_is_named(tmp_path):
    path = tmp_path / "correlators.h5"
    write_correlators(path, synthetic_ensemble(0, 1, {}, False))
    assert "too few configurations" in rho(path).stderr
    assert "--spacing: 'wide' is not a number" in rho(path, "--spacing", "wide").stderr
    path.write_bytes(path.read_bytes()[:3000])
    result = rho(path)
    assert result.exit_code == 1
    assert "correlators.h5 is damaged" in result.stderr


def test_names_cannot_control_the_terminal(capsys):
    assert printable("é\x1b[2J") == "é\\x1b[2J"
    print_table(Table("levels", "Levels", [Column("note", "note")], [["repeats é\x1b[2J\r"]]))
    assert capsys.readouterr().out.endswith("repeats é\\x1b[2J\\r\n")


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        ((None, "out"), {}, "correlators must be the name of a file"),
        (("c.h5", 3), {}, "out must be the name of a file"),
        (("c.h5", "out"), {"bin_size": 0}, "bin_size: should be greater"),
        (("c.h5", "out"), {"bins": 3}, "bins: there is no such setting"),
        (("c.h5", "out"), {"spacing": -0.12}, "spacing: .* must be positive"),
        (("c.h5", "out"), {"fits": [{"channel": "a", "window": (5,)}]}, "two times"),
    ],
)
def test_python_shares_the_checks(arguments, settings, message):
    with pytest.raises(rhogpu.RhoError, match=message):
        rhogpu.analyze(*arguments, **settings)


def test_a_missing_file_is_a_rho_error_and_still_not_found(tmp_path):
    with pytest.raises(rhogpu.RhoError, match=r"correlators\.h5") as caught:
        rhogpu.analyze(tmp_path / "correlators.h5", tmp_path)
    assert isinstance(caught.value, FileNotFoundError)
