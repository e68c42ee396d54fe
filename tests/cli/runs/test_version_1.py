"""Files of each format version, which every later release must open and carry on from.

Never write them again: add a folder for each new format version.
"""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rhogpu import read_correlators
from rhogpu.analysis.physics import channel_kind, pair_operators
from rhogpu.operators.stored import migrated
from rhogpu.storage import correlator_file
from rhogpu.storage.checkpoint import describe_checkpoint, read_header
from support.runs import deviation, matrices, rho, stamps

SAMPLES = Path(__file__).parent / "version_1"
# With users' channels. One configuration is contracted, and the other half solved.
UNFINISHED = SAMPLES.with_name("version_1_unfinished")
VERSION_2 = SAMPLES.with_name("version_2") / "correlators.h5"
# With open boundaries, the exponential clover term and links for the Laplacian alone.
OPEN = SAMPLES.with_name("version_2_open")
# With a strange quark and a K-pi channel.
STRANGE = SAMPLES.with_name("version_3_strange")
# With a [stochastic] table, and an isoscalar for its loops.
STOCHASTIC = SAMPLES.with_name("version_3_stochastic")


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path / "study")


def test_each_kind_verifies():
    found = [describe_checkpoint(path) for path in SAMPLES.glob("**/*.h5")]
    kinds = {"eigenvectors", "perambulator", "correlators", "energies", "wilson_loops"}
    assert {header["kind"] for header in found} == kinds
    assert {header["format_version"] for header in found} == {1}


def test_the_correlators_read_back():
    correlators = read_correlators(SAMPLES / "out" / "correlators.h5")
    rho_110 = correlators.channels["rho/110"]
    assert correlators.configs == ("cfg.0001.nersc",)
    assert correlators.parameters["dims"] == [2, 2, 2, 2]
    assert rho_110.operators == ("O1n", "O2n", "O3n", "O4n", "O5n", "O6n")
    assert (rho_110.momentum, rho_110.irrep, rho_110.isospin) == ((1, 1, 0), "A1", 1)
    assert np.all(correlators.profile.psi > 0)


def test_nothing_is_made_again(study):
    before = stamps(study)
    rho("contract", study / "run.toml")
    assert stamps(study) == before


def test_old_and_new_perambulators_contract_together(study):
    for path in [*study.glob("out/**/correlators.h5"), *study.glob("out/**/t001.h5")]:
        path.unlink()
    kept = stamps(study)
    rho("contract", study / "run.toml")
    assert kept.items() < stamps(study).items()
    found = matrices(study)
    for name, old in matrices(SAMPLES).items():  # some operators vanish in so small a box
        np.testing.assert_allclose(found[name], old, rtol=0, atol=1e-10 * abs(old).max())


def test_an_unfinished_run_is_finished_without_repeating_anything(tmp_path):
    study = shutil.copytree(UNFINISHED, tmp_path / "study")
    kept = stamps(study, "cfg*/**/*.h5")
    rho("contract", study / "run.toml")
    now = stamps(study, "cfg*/**/*.h5")
    assert kept.items() < now.items()
    assert {path.name for path in now.keys() - kept.keys()} == {"t001.h5", "correlators.h5"}
    versions = {path.name: read_header(study / path).format_version for path in now.keys() - kept}
    assert versions == {"t001.h5": 1, "correlators.h5": 2}
    found, expected = (read_correlators(p) for p in (study / "out/correlators.h5", VERSION_2))
    assert found.configs == expected.configs == ("cfg.0001.nersc", "cfg.0002.nersc")
    for name, matrix in expected.channels.items():
        assert replace(found.channels[name], data=None) == replace(matrix, data=None)
        size = abs(matrix.data).max()
        np.testing.assert_allclose(found.channels[name].data, matrix.data, atol=1e-10 * size)


@pytest.mark.parametrize("path", [UNFINISHED / "out" / "correlators.h5", VERSION_2])
def test_either_version_knows_a_users_operators(path):
    channels = read_correlators(path).channels
    mine = channels["mine/rho"]
    assert (channel_kind(mine), mine.irrep, mine.polarisation) == ("rho", "A1", (0, 0, 1))
    assert pair_operators(mine) == ("O2",)
    assert [mine.contents[name].time_reflection for name in ("O6n", "O2")] == [-1, 1]
    assert channel_kind(channels["mine/pipi2"]) == "s-wave"


def test_files_with_later_settings_have_version_2_and_are_carried_on(tmp_path):
    assert {describe_checkpoint(path)["format_version"] for path in OPEN.glob("**/*.h5")} == {2}
    study, merged = shutil.copytree(OPEN, tmp_path / "study"), Path("out/correlators.h5")
    before = stamps(study)
    rho("contract", study / "run.toml")
    assert stamps(study) == before
    for path in [*study.glob("out/**/correlators.h5"), *study.glob("out/**/t002.h5")]:
        path.unlink()
    rho("contract", study / "run.toml")
    assert {read_header(study / path).format_version for path in stamps(study)} == {2}
    found, old = read_correlators(study / merged), read_correlators(OPEN / merged)
    assert (old.parameters["boundary"], old.bulk_pion.shape) == ("open", (1, 2, 2))
    assert found.parameters == old.parameters
    np.testing.assert_allclose(found.bulk_pion, old.bulk_pion, rtol=1e-10)


def test_files_with_a_strange_quark_have_version_3_and_are_carried_on(tmp_path):
    study, merged = shutil.copytree(STRANGE, tmp_path / "study"), Path("out/correlators.h5")
    before = stamps(study)
    versions = {path: read_header(study / path).format_version for path in before}
    assert versions == {p: 3 if {"strange", "correlators.h5"} & {*p.parts} else 1 for p in before}
    rho("contract", study / "run.toml")
    assert stamps(study) == before
    for path in [*study.glob("out/**/correlators.h5"), *study.glob("out/**/strange/t001.h5")]:
        path.unlink()
    rho("contract", study / "run.toml")
    found, old = (read_correlators(folder / merged) for folder in (study, STRANGE))
    assert found.parameters == old.parameters
    found, old = found.channels["mine/kpi"], old.channels["mine/kpi"]
    assert (found.contents, old.isospin, old.irrep) == (old.contents, 0.5, "A1g")
    assert old.contents["P"].is_kaon_pion
    assert deviation(found.data, old.data) < 1e-10


def test_stochastic_files_have_version_3_and_are_carried_on_with_the_same_noise(tmp_path):
    study, merged = shutil.copytree(STOCHASTIC, tmp_path / "study"), Path("out/correlators.h5")
    before = stamps(study)
    versions = {path: read_header(study / path).format_version for path in before}
    assert versions == {path: 1 if path.name == "eigenvectors.h5" else 3 for path in before}
    rho("contract", study / "run.toml")
    assert stamps(study) == before
    for path in [*study.glob("out/**/correlators.h5"), *study.glob("out/**/*_noise1.h5")]:
        path.unlink()
    assert "2 noises" in rho("contract", study / "run.toml").stdout
    found, old = (read_correlators(folder / merged) for folder in (study, STOCHASTIC))
    assert found.parameters == old.parameters
    for name in ("pion/000", "mine/eta"):
        assert deviation(found.channels[name].data, old.channels[name].data) < 1e-10


def test_names_serve_where_a_file_records_no_operators():
    old = correlator_file.read_correlators(UNFINISHED / "out" / "correlators.h5")
    bare = {key: value for key, value in old.parameters.items() if key != "operators"}
    exact, guessed = migrated(old).channels, migrated(replace(old, parameters=bare)).channels
    assert guessed.pop("mine/rho").contents == {}
    for name, matrix in guessed.items():
        assert channel_kind(matrix) == channel_kind(exact[name])
        for operator, found in exact[name].contents.items():
            if found.products:  # some vanish in so small a box
                guess = matrix.contents[operator]
                assert guess.time_reflection == found.time_reflection
                assert guess.is_pions(2) == found.is_pions(2)
