import json
from dataclasses import replace

import h5py
import numpy as np
import pytest

import rhogpu
from rhogpu.analysis.ensemble import analyse_ensemble
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.errors import RhoError
from rhogpu.pipeline.results import weight_problems
from rhogpu.settings.run_file import load_run
from rhogpu.storage.correlator_file import write_correlators
from support.runs import rho
from support.sampling import biased_ensemble, tilted
from support.synthetic_correlators import noisy_matrix, synthetic_ensemble
from support.weight_files import ms1_bytes, write_table

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.RhoWarning", "error::RuntimeWarning")

COUNT, ENERGY = 120, 0.4
NUMBERS = 4 * np.arange(1, COUNT + 1)


@pytest.fixture(scope="module")
def biased():
    rng = np.random.default_rng(0)
    u, weights = biased_ensemble(rng, COUNT)
    return tilted(noisy_matrix(rng, [ENERGY, 1.2], [[1, 1]], COUNT), u, 0.02), weights


def ground(data, **options):
    return rhogpu.energies(data, **options)["levels"][0]


@pytest.mark.parametrize("options", [{}, {"bin_size": 3}, {"resampling": "bootstrap"}])
def test_the_true_energy_needs_the_weights(biased, options):
    data, weights = biased
    right, wrong = ground(data, weights=weights, **options), ground(data, **options)
    assert abs(right["energy"] - ENERGY) < 3 * right["error"]
    assert abs(wrong["energy"] - ENERGY) > 4 * wrong["error"]


def test_equal_weights_change_nothing_and_zeros_leave_configurations_out(biased):
    data, weights = biased[0], np.where(np.arange(COUNT) % 3, -7.0, 0)
    found, plain = rhogpu.energies(data, weights=weights), rhogpu.energies(data[weights != 0])
    for key in ("energy", "error"):
        assert found["levels"][0][key] == pytest.approx(plain["levels"][0][key], rel=1e-6)
    assert found["reweighting"]["effective_configurations"] == pytest.approx(80)
    assert plain["reweighting"] is None
    assert found["warnings"][0].startswith("configuration 0 is left out: its weight is zero")


def test_thresholds_count_effective_configurations(biased):
    data, few = biased[0], np.where(np.arange(COUNT) < 4, 1, 1e-5)
    found = rhogpu.energies(data, weights=few)
    assert "with their weights these count as 4" in found["unresolved"][0]["reason"]
    assert "leave 4.0 effective configurations of 120" in found["warnings"][0]
    some = ground(data, weights=np.where(np.arange(COUNT) < 20, 1, 1e-9))
    assert "regularised for 20 effective bins" in some["notes"][0]
    assert some["error"] == pytest.approx(ground(data[:20])["error"], rel=0.1)


def test_a_small_weight_excuses_an_exceptional_configuration_and_a_large_one_condemns_none(biased):
    spiked, weights = biased[0].copy(), np.ones(COUNT)
    spiked[5] *= 1000
    assert rhogpu.energies(spiked, weights=weights)["configurations"] == COUNT - 1
    weights[5] = 1e-4
    assert rhogpu.energies(spiked, weights=weights)["configurations"] == COUNT
    spiked[5], weights[5] = 2 * biased[0][5], 25
    assert rhogpu.energies(spiked, weights=weights)["configurations"] == COUNT


def test_the_checks_of_an_array_judge_the_weighted_average():
    """Half of the rows are neither Hermitian nor mirrored, and have next to no weight."""
    rng = np.random.default_rng(1)
    data = noisy_matrix(rng, [0.3, 0.7], [[1, 0.3], [0.4, 1]], 200, 32, period=32)
    data[100:, :, 0, 1] *= -1
    data[100:, 17:] *= 3
    found = rhogpu.energies(data, weights=np.repeat([1, 1e-6], 100))
    assert (found["period"], found["folded"]) == (32, True)
    assert not [warning for warning in found["warnings"] if "Hermitian" in warning]
    for level, alone in zip(found["levels"], rhogpu.energies(data[:100])["levels"], strict=True):
        assert abs(level["energy"] - alone["energy"]) < 0.3 * alone["error"]


def test_the_command_matches_rows_to_an_openqcd_file(biased, tmp_path):
    data, weights = biased[0], np.abs(biased[1])
    np.save(rows := tmp_path / "rows.npy", data)
    lnr = np.random.default_rng(2).standard_normal((2, 4 * COUNT, 1, 1))
    lnr[1, NUMBERS - 1, 0, 0] = -np.log(weights)
    (file := tmp_path / "a=b.ms1.dat").write_bytes(ms1_bytes("2.x", range(1, 4 * COUNT + 1), lnr))
    options = "spectrum", rows, "--weights", file, "--weight-factors", 1, "--configs", "4:480:4"
    found = json.loads(rho(*options, "--json").stdout)["levels"][0]
    assert found["energy"] == pytest.approx(ground(data, weights=weights)["energy"], rel=1e-7)
    effective = weights.sum() ** 2 / (weights**2).sum()
    assert f"Reweighted: {effective:.1f} effective configurations" in rho(*options).stdout
    for configs in (NUMBERS, range(4, 481, 4), (4, 480, 4)):
        assert ground(data, weights=file, weight_factors=[1], configs=configs) == found


def test_rows_without_numbers_take_a_file_of_their_own_length_with_a_warning(biased, tmp_path):
    data, weights = biased
    found = rhogpu.energies(data, weights=write_table(tmp_path / "w", NUMBERS, weights))
    assert "120 configurations of" in found["warnings"][0]
    assert found["levels"][0] == ground(data, weights=weights)
    np.savetxt(tmp_path / "rows", np.column_stack([NUMBERS, data[..., 0, 0]]))
    shuffled = write_table(tmp_path / "shuffled", NUMBERS[::-1], weights[::-1])
    assert ground(tmp_path / "rows", weights=shuffled) == found["levels"][0]
    for rows, file in ((data[1:], tmp_path / "w"), (data, shuffled)):
        with pytest.raises(RhoError, match=r"ambiguous\. Give the numbers with --configs"):
            rhogpu.energies(rows, weights=file)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"configs": "8:484:4"}, "no weight for configuration 484"),
        ({"configs": "4:476:4"}, "119 numbers for 120 rows"),
        ({"configs": "4:481:4"}, "whole number of steps"),
        ({"configs": "4:480:0"}, "whole number of steps"),
        ({"configs": "0:99999999999"}, "at most"),
        ({"configs": [4] * COUNT}, "two rows are configuration 4"),
        ({"weight_factors": [0, 0]}, "none twice"),
        ({"weight_factors": [1]}, "no factor 1"),
        ({"resampled": "jackknife"}, "resampled means"),
        ({"weights": None, "weight_factors": [0]}, "no file of weights"),
        ({"weights": "absent"}, "cannot read the file of weights absent"),
        ({"weights": np.ones(7)}, "7 weights for 120 rows"),
        ({"weights": [1, np.nan] * 60}, "no finite weight for configuration 1"),
        ({"weights": [1, -1] * 60}, "the weights cancel"),
        ({"weights": [0] * COUNT}, "its weight is zero"),
    ],
)
def test_refusals(biased, tmp_path, options, cause):
    file = write_table(tmp_path / "w", NUMBERS, biased[1])
    with pytest.raises(RhoError, match=cause):
        rhogpu.energies(biased[0], **{"weights": file} | options)


def test_gvar_and_pyerrors_get_the_reweighted_samples(biased, tmp_path):
    """pyerrors' own reweighting of the effective mass fluctuates as our energy does."""
    pyerrors, (data, weights) = pytest.importorskip("pyerrors"), biased
    level = ground(data, weights=weights, configs=NUMBERS, save=tmp_path / "e.h5")
    with h5py.File(tmp_path / "e.h5") as file:
        np.testing.assert_allclose(file["weights"], weights / weights.mean())
        effective = weights.sum() ** 2 / (weights**2).sum()
        assert file["samples"].attrs["effective_bins"] == round(effective)
    assert rhogpu.to_gvar(tmp_path / "e.h5")["level 1"].sdev == pytest.approx(level["error"])
    ours = rhogpu.to_pyerrors(tmp_path / "e.h5", "E")["level 1"]
    assert (ours.value, ours.dvalue) == pytest.approx((level["energy"], level["error"]))
    columns = weights, data[:, 5, 0, 0], data[:, 12, 0, 0]
    w, *slices = (pyerrors.Obs([column], ["E"], [NUMBERS.tolist()]) for column in columns)
    early, late = pyerrors.reweight(w, slices)
    assert np.corrcoef(np.log(early / late).deltas["E"], ours.deltas["E"])[0, 1] > 0.9


@pytest.fixture(scope="module")
def replicas():
    names = tuple(f"Ar{replica}n{number}" for replica in (0, 1) for number in range(1, 21))
    study = replace(synthetic_ensemble(0, 40, {}, moving_pions=False), configs=names)
    return study, np.random.default_rng(3).lognormal(0, 0.4, 40)


def test_a_run_with_two_replicas(replicas, tmp_path):
    study, weights = replicas
    write_correlators(path := tmp_path / "out/correlators.h5", study)
    files = [write_table(tmp_path / f"r{r}", range(1, 21), weights[20 * r :][:20]) for r in (0, 1)]
    plain = '[gauge]\nfiles = "*"\n[quark]\nkappa = 0.1\n[analysis]\n'
    (run := tmp_path / "run.toml").write_text(
        plain + 'weights = { "*r0n*" = "r0", "*r1n*" = "r1" }'
    )
    effective = f"{weights.sum() ** 2 / (weights**2).sum():.1f} effective configurations"
    assert effective in rho("analyze", path, "--settings", run).stdout
    assert effective in (path.parent / "report.html").read_text()
    results = json.loads((path.parent / "results.json").read_text())
    assert results["configurations"]["weights"] == dict(zip(study.configs, weights, strict=True))
    pion = study.channels["pion/000"].data[..., 0, 0].real
    shown = results["channels"]["pion/000"]["correlators"][0]["value"]
    np.testing.assert_allclose(shown, np.average(pion, 0, weights))
    np.testing.assert_allclose(
        results["profile"]["value"], np.average(study.profile.psi, 0, weights)
    )
    options = "--weights", f"*r0n*={files[0]}", "--weights", f"*r1n*={files[1]}"
    assert effective in rho("spectrum", f"{path}:pion/000", "--operators", 0, *options).stdout

    def fingerprint():
        with h5py.File(path.parent / "energies.h5") as file:
            return file.attrs["fingerprint"]

    assert weight_problems(load_run(run), study.configs) == []
    assert "no weight for configuration Ar1n21" in weight_problems(load_run(run), ["Ar1n21"])[0]
    write_table(tmp_path / "r1", range(1, 21), np.ones(20))
    assert "made with other weights" in weight_problems(load_run(run), study.configs)[0]
    before = fingerprint()
    rho("analyze", path, "--settings", run)
    assert fingerprint() != before
    assert weight_problems(load_run(run), study.configs) == []
    run.write_text(plain)
    assert "made with other weights" in weight_problems(load_run(run), study.configs)[0]


def test_weights_stay_with_their_configurations_when_some_are_left_out(replicas, tmp_path):
    study, weights = replicas
    pion = study.channels["pion/000"]
    data = pion.data.copy()
    data[3, 4] = np.nan
    study = replace(study, channels={"pion/000": replace(pion, data=data)})
    file = write_table(tmp_path / "w", study.configs[1:], weights[1:])
    with pytest.raises(RhoError, match="no weight for configuration Ar0n1"):
        analyse_ensemble(study, AnalysisSettings(weights=file))
    found = analyse_ensemble(study, AnalysisSettings(weights=file, exclude=["Ar0n1"]))
    kept = np.delete(weights, [0, 3])
    np.testing.assert_allclose(found.resampling.weights, kept / kept.mean())
