import json
import shutil
from pathlib import Path

import pytest

from rhogpu.errors import RhoError
from rhogpu.gauge.ensemble import write_ensemble
from rhogpu.scale.scale_file import read_spacing
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.correlator_file import CorrelatorSet
from support.released import assert_kept, json_keys
from support.runs import damage_data, make_study, rho, stamps, write_run


def scale(run, *options, status=0):
    return rho("scale", run, "--backend", "cpu", *options, status=status)


def spacing_in(folder, hashes=None, missing=(), **analysis):
    """For correlators of the fields with these hashes: by default, those of the scale."""
    if hashes is None:
        hashes = json.loads((folder / "scale.json").read_text())["inputs"]["configurations"]
    header = {"inputs": {"configurations": hashes}, "record": {"missing": missing}}
    return read_spacing(folder, CorrelatorSet(tuple(hashes), {}, {}, **header), **analysis)


@pytest.fixture(scope="module")
def measured(cpu, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scale")
    write_ensemble(cpu, folder / "configs", (8,) * 4, 5.7, 8, 1, thermalisation=20, separation=3)
    scale(write_run(folder))
    return folder


@pytest.fixture
def study(measured, tmp_path):
    return shutil.copytree(measured, tmp_path / "study")


def test_a_small_ensemble_gives_roughly_the_literatures_r0(measured):
    found = json.loads((measured / "out" / "scale.json").read_text())
    assert_kept("scale.json", json_keys(found))
    r0, spacing = found["r0_over_a"], found["spacing"]
    assert r0["value"] == pytest.approx(2.92, rel=0.15)
    assert spacing["value"] == pytest.approx(0.48 / r0["value"])
    assert spacing["error"] / spacing["value"] == pytest.approx(r0["error"] / r0["value"])
    assert spacing_in(measured / "out") == (Estimate(spacing["value"], spacing["error"]), [])


def test_a_spacing_from_other_fields_is_refused_or_named(study):
    out = study / "out"
    ours = json.loads((out / "scale.json").read_text())["inputs"]["configurations"]
    first, *rest = ours
    with pytest.raises(RhoError, match=r"another gauge field named cfg\.0001\.nersc"):
        spacing_in(out, {first: "another hash"})
    assert spacing_in(out, {f"a/{name}": ours[name] for name in ours})[1] == []
    assert spacing_in(out, {first: ours[first]}, missing=rest)[1] == []
    assert "7 of its 8" in spacing_in(out, {first: ours[first]})[1][0]
    shutil.copy(Path(__file__).parent / "runs" / "version_2" / "correlators.h5", out)
    document = json.loads((out / "scale.json").read_text())
    document["inputs"]["configurations"] = {f"other.{n}": ours[n] for n in ours}
    (out / "scale.json").write_text(json.dumps(document))
    result = rho("analyze", out / "correlators.h5", "--json")
    assert "8 of its 8 gauge fields are not among" in result.stderr
    assert "scale.json" in json.loads(result.stdout)["warnings"][0]
    document["anisotropy"]["value"] = 3.5
    document["inputs"]["weights"] = {"other.1": 1, "other.2": 2}
    (out / "scale.json").write_text(json.dumps(document))
    warnings = rho("analyze", out / "correlators.h5").stderr
    assert "measured with the anisotropy 3.5, but the analysis has 1" in warnings
    assert "other reweighting factors" in warnings


def test_new_fit_settings_reuse_the_loops(study):
    before = stamps(study)
    settings = {"r0_fm": 0.5, "times": [1, 3], "continuum_distances": [1, 4], "bin_size": 2}
    run = write_run(study, scale=settings, analysis={"exclude": ["cfg.0001.nersc"]})
    found = json.loads(scale(run, "--json").stdout)
    assert stamps(study) == before
    assert found == json.loads((study / "out" / "scale.json").read_text())
    assert (len(found["configs"]), found["bins"], found["potential"][0]["times"]) == (7, 3, [1, 3])
    assert found["fits"]["continuum"]["distances"] == [1, 2, 3, 4]
    assert found["spacing"]["value"] * found["r0_over_a"]["value"] == pytest.approx(0.5)


def test_other_smearing_weights_do_not(study):
    before = json.loads((study / "out" / "scale.json").read_text())["potential"][0]["value"]
    excluded = [f"cfg.000{n}.nersc" for n in range(4, 9)]
    scale_table, analysis = {"alpha": [0, 0, 0], "times": [1, 2]}, {"exclude": excluded}
    scale(write_run(study, scale=scale_table, analysis=analysis))
    thin = json.loads((study / "out" / "scale.json").read_text())["potential"][0]["value"]
    assert thin > 2 * before


def test_reweighting_reuses_the_loops_and_is_recorded(study):
    out, before = study / "out", stamps(study)
    plain = spacing_in(out)[0]
    weights = {f"cfg.000{n}.nersc": 1 + n % 2 for n in range(1, 9)}
    assert "other reweighting factors" in spacing_in(out, weights=weights)[1][0]
    rows = [f"{n} {1 + n % 2}\n" for n in range(1, 9)]
    (study / "weights.txt").write_text("".join(rows))
    run = write_run(study, analysis={"weights": "weights.txt"})
    assert "they count as 7.2" in scale(run).stdout
    assert stamps(study) == before
    spacing, warnings = spacing_in(out, weights=weights)
    assert not warnings
    assert spacing != plain
    assert "other reweighting factors" in spacing_in(out)[1][0]
    (study / "weights.txt").write_text("".join(rows[:-1]))
    assert "cfg.0008.nersc" in scale(run, status=1).stderr


def test_a_scale_file_from_before_anisotropy_and_weights_is_isotropic_and_unweighted(study):
    out = study / "out"
    before, document = spacing_in(out), json.loads((out / "scale.json").read_text())
    del document["anisotropy"], document["inputs"]["weights"]
    (out / "scale.json").write_text(json.dumps(document))
    assert spacing_in(out, anisotropy=Estimate(1, 0)) == before
    assert "with the anisotropy 1, but" in spacing_in(out, anisotropy=Estimate(3.4, 0.1))[1][0]


def test_a_damaged_checkpoint_is_measured_again(study):
    before = spacing_in(study / "out")
    damage_data(min((study / "out" / "wilson_loops").iterdir()), "wilson_loops")
    result = scale(study / "run.toml")
    assert "Measuring the loops of cfg.000" in result.stderr
    assert "fm for r0 = 0.48 fm, from the corrected fit" in result.stdout
    assert spacing_in(study / "out") == before


def test_bad_and_repeated_files_are_left_out_and_named(study):
    before = spacing_in(study / "out")
    shutil.copy(study / "configs" / "cfg.0001.nersc", study / "configs" / "copy")
    (study / "configs" / "void").touch()
    assert "leaves out copy, void" in scale(study / "run.toml", status=1).stderr
    assert spacing_in(study / "out") == before


def test_a_failed_fit_withdraws_the_earlier_spacing(study):
    for path in sorted((study / "configs").iterdir())[3:]:
        path.unlink()
    run = write_run(study, scale={"alpha": [0, 0, 0], "times": [3, 4]})
    assert "no spacing" in scale(run, status=1).stderr
    spacing, (warning,) = spacing_in(study / "out")
    assert spacing is None
    assert "holds no spacing" in warning


def test_a_small_lattice_is_refused_before_any_work(tmp_path):
    assert "4x4x4x4 lattice is too small" in scale(make_study(tmp_path, 2), status=1).stderr
    assert not stamps(tmp_path)
    assert spacing_in(tmp_path / "out", {}) == (None, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "damaged"),
        ("[]", "damaged"),
        ('{"format_version": 1, "spacing": {"value": NaN, "error": 0}}', "damaged"),
        ('{"format_version": 2}', "newer"),
    ],
)
def test_an_unusable_scale_file_is_named(tmp_path, text, cause):
    (tmp_path / "scale.json").write_text(text)
    with pytest.raises(RhoError, match=f"scale.json .*{cause}"):
        spacing_in(tmp_path, {})
