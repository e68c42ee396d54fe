"""`rho scale` with open boundaries and with anisotropy."""

import json
import shutil

import numpy as np
import pytest

from rhogpu.gauge import reference
from rhogpu.gauge.ensemble import write_ensemble
from rhogpu.gauge.formats import read_gauge, write_nersc
from rhogpu.gauge.smearing import Smearing, smear
from support.fields import opened, random_links
from support.runs import rho, stamps, write_run


def scale(run, status=0):
    result = rho("scale", run, "--backend", "cpu", status=status)
    path = run.parent / "out" / "scale.json"
    return result, json.loads(path.read_text()) if path.exists() else None


def test_loops_of_open_fields_stay_in_the_bulk(cpu, tmp_path):
    (tmp_path / "configs").mkdir()
    fields = [opened(random_links((8, 8, 8, 8), seed, spread=10)) for seed in range(2)]
    for number, links in enumerate(fields):
        write_nersc(tmp_path / "configs" / f"cfg.{number}", links)
    smeared = [smear(cpu, links, Smearing("hyp")) for links in fields]
    for margin, given in ((2, None), (1, 1)):
        run = write_run(
            tmp_path, quark={"boundary": None}, distillation={"margin": given, "source_times": None}
        )
        result, found = scale(run, status=1)  # random links have no potential
        assert f"keep {margin} slices away" in result.stdout
        plain = [reference.wilson_loops(opened(u[margin:-margin]), 1, 2) for u in smeared]
        loops = np.array(found["wilson_loops"]["value"])
        assert loops.shape == (4, 3 if margin == 2 else 4)
        assert np.abs(loops[:1, :2] - np.mean(plain, axis=0)).max() < 1e-12


@pytest.fixture(scope="module")
def anisotropic(cpu, tmp_path_factory):
    """Klassen's formula (hep-lat/9803010) gives xi = 2 for this coupling and xi0."""
    folder = tmp_path_factory.mktemp("anisotropic")
    chain = {"thermalisation": 15, "separation": 2, "anisotropy": 1.655}
    write_ensemble(cpu, folder / "configs", (8, 8, 8, 16), 5.7, 8, 1, **chain)
    return folder, *scale(write_run(folder))


@pytest.fixture
def study(anisotropic, tmp_path):
    return shutil.copytree(anisotropic[0], tmp_path / "study")


def test_anisotropy_is_recognised_and_measured(anisotropic):
    _, result, found = anisotropic
    xi = found["anisotropy"]
    assert xi["source"] == "loops"
    assert abs(xi["value"] - 2) < 3 * xi["error"] + xi["systematic"]
    assert "from the Wilson loops" in result.stdout
    assert "a_s = " in result.stdout
    assert found["potential"][0]["times"] == [round(2 * xi["value"]), 8]


def test_the_setting_overrides_the_loops_and_is_checked_against_them(anisotropic, study):
    before, measured = stamps(study), anisotropic[2]
    _, found = scale(write_run(study, analysis={"anisotropy": "2.00(2)"}))
    assert found["anisotropy"] == {"value": 2, "error": 0.02, "systematic": None, "source": "given"}
    assert not any("Wilson loops give" in warning for warning in found["warnings"])
    fit = {name: p["value"] for name, p in found["fits"][found["fit"]]["parameters"].items()}
    r0 = found["r0_over_a"]["value"]
    assert 2 * (fit["sigma"] * r0**2 - fit["B"]) == pytest.approx(1.65)
    assert abs(r0 - measured["r0_over_a"]["value"]) < 3 * measured["r0_over_a"]["error"]
    result, _ = scale(write_run(study, analysis={"anisotropy": "1"}))
    assert "analysis.anisotropy is 1, but the Wilson loops give" in result.stderr
    assert stamps(study) == before


def test_without_a_measurement_the_setting_is_asked_for(cpu, study):
    shutil.rmtree(study / "out")
    for number, path in enumerate(sorted((study / "configs").iterdir())):
        if number < 2:
            write_nersc(path, smear(cpu, read_gauge(path).links, Smearing("nhyp")))
        else:
            path.unlink()
    result, found = scale(write_run(study), status=1)
    assert found is None
    assert (
        "seem to be smeared, which spoils a measurement. Give it under [analysis]" in result.stderr
    )


def test_spatially_smeared_links_are_taken_as_isotropic_with_a_warning(cpu, tmp_path):
    (tmp_path / "configs").mkdir()
    smearing = Smearing("stout", stout_steps=3, stout_spatial=True)
    for seed in range(2):
        links = smear(cpu, random_links((8, 8, 8, 8), seed, spread=10), smearing)
        write_nersc(tmp_path / "configs" / f"cfg.{seed}", links)
    result, found = scale(write_run(tmp_path), status=1)  # random links have no potential
    assert found["anisotropy"]["source"] == "isotropic"
    assert "The spacing takes a_t = a_s" in result.stderr
