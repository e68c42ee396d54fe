import json

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from rhogpu.cli.main import main
from support.synthetic_correlators import noisy_matrix

DATA = noisy_matrix(np.random.default_rng(0), [0.3, 0.7], np.array([[1, 0.4], [0.3j, -1j]]), 40, 12)


def rho(*arguments):
    return CliRunner().invoke(main, ["spectrum", *map(str, arguments)], catch_exceptions=False)


def levels(*arguments):
    result = rho(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)["levels"]


@pytest.fixture
def folder(tmp_path):
    np.save(tmp_path / "a:b.npy", DATA)
    np.savez(tmp_path / "two.npz", matrix=DATA, single=DATA[:, :, 0, 0].real)
    with h5py.File(tmp_path / "file.h5", "w") as file:
        file["rho/000"] = DATA
        file["rho/000"].attrs["operators"] = ["quarks", "pions"]
        file["compound"] = DATA.view([("re", float), ("im", float)])
    return tmp_path


@pytest.mark.parametrize(
    "name", ["a:b.npy", "two.npz:matrix", "file.h5:/rho/000", "file.h5:compound"]
)
def test_each_kind_of_file_gives_the_levels_ascending(folder, name):
    for level, energy in zip(levels(folder / name), (0.3, 0.7), strict=True):
        assert abs(level["energy"] - energy) < 3.5 * level["error"] < 0.03


def test_choices_are_obeyed(folder):
    options = ("--t0", 2, "--window", "3:9", "--form", "one-exp")
    for level in levels(folder / "a:b.npy", *options):
        assert (level["t0"], level["fit"]["window"], level["left_out"]) == (2, [3, 9], 0)
        assert (level["energy"], level["statistical"]) == (
            level["fit"]["energy"],
            level["fit"]["error"],
        )
    single = levels(folder / "two.npz:single")[0]["energy"]
    for operator in ("quarks", "0"):
        (level,) = levels(folder / "file.h5:rho/000", "--operators", operator)
        assert level["energy"] == pytest.approx(single)


@pytest.mark.parametrize(("form", "period"), [("three-exp", None), ("three-cosh", 40)])
def test_three_states_can_be_asked_for(tmp_path, form, period):
    rng, overlaps = np.random.default_rng(0), np.array([[1, 1, 1.5]])
    data = noisy_matrix(rng, [0.3, 0.7, 1.4], overlaps, 200, 20, 0.003, period=period)
    np.save(tmp_path / "three.npy", data)
    options = ["--form", form, "--window", "1:19", *(["--period", period] if period else [])]
    (level,) = levels(tmp_path / "three.npy", *options)
    assert (level["fit"]["form"], level["fit"]["states"]) == (form, 3)
    assert abs(level["energy"] - 0.3) < 3.5 * level["error"] < 0.01


def test_table_says_that_the_covariance_was_regularised(folder):
    assert "Level 1: covariance regularised for 40 bins" in rho(folder / "a:b.npy").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.npy:x"], "there is no file"),
        (["two.npz"], "from: matrix, single"),
        (["file.h5:rho"], "has no correlator 'rho'"),
        (["a:b.npy:x"], "holds one array"),
        (["text.csv"], "has no rows of numbers"),
        (["cut.npy"], "cannot read"),
        (["cut.npz"], "cannot read"),
        (["pickled.npy"], "holds no plain numbers"),
        (["few.npy"], "too few configurations"),
        (["a:b.npy", "--window", "9:3"], "FIRST:LAST"),
        (["a:b.npy", "--window", "3:30"], "outside the usable times"),
        (["a:b.npy", "--t0", "11"], "t0 = 11 must be from 0 to 10"),
        (["a:b.npy", "--form", "one-cosh"], "needs a period"),
    ],
)
def test_bad_input_is_named(folder, arguments, message):
    (folder / "text.csv").write_text("a,b,c\n")
    (folder / "cut.npy").write_bytes((folder / "a:b.npy").read_bytes()[:500])
    (folder / "cut.npz").write_bytes((folder / "two.npz").read_bytes()[:500])
    np.save(folder / "pickled.npy", np.array([{}]))
    np.save(folder / "few.npy", DATA[:3])
    result = rho(folder / arguments[0], *arguments[1:])
    assert result.exit_code != 0
    assert message in result.stderr
    assert not result.stdout


def test_jpsi_agrees_with_pyerrors(shared):
    ground = levels(shared / "data" / "jpsi_4x4.npy", "--period", 64)[0]
    assert ground["energy"] == pytest.approx(1.0209, abs=0.0026)
    assert ground["error"] == pytest.approx(0.0026, rel=0.35)


@pytest.mark.parametrize(("first", "end"), [(1, 64), (0, 15), (1, 20)])
def test_parts_of_the_jpsi_data(shared, tmp_path, first, end):
    np.save(tmp_path / "part.npy", np.load(shared / "data" / "jpsi_4x4.npy")[:, first:end])
    ground = levels(tmp_path / "part.npy", "--period", 64, "--first-time", first)[0]
    assert abs(ground["energy"] - 1.0209) < 2 * ground["error"] < 0.015
