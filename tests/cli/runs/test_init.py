"""The run file of each family of ensembles."""

import json
import re
import tomllib

import numpy as np
import pytest

from rhogpu import read_correlators
from rhogpu.dirac.action import QuarkAction
from rhogpu.settings.run_file import Run, load_run
from support.runs import rho

ANSWERS = {
    "kappa": "0.137",
    "mass": "-0.084",
    "csw": "1.9",
    "cf": "1.0",
    "widths": "{ n = 8 }",
    "stout_steps": "20",
    "stout_rho": "0.1",
    "weights": '"run.ms1.dat"',
}


def filled_in(folder, family, **answers):
    rho("init", folder, "--like", family)
    path, answers = folder / "run.toml", ANSWERS | answers
    path.write_text(
        re.sub(r'(\w+) = "FILL IN"', lambda m: f"{m[1]} = {answers[m[1]]}", path.read_text())
    )
    return load_run(path)


@pytest.mark.parametrize("option", [(), ("--like", "paper")])
def test_init_writes_the_defaults_and_overwrites_nothing(tmp_path, option):
    rho("init", tmp_path / "new", *option)
    minimal = Run(gauge={"files": "configs/*.nersc"}, quark={"kappa": 0.1283, "boundary": "p+a"})
    assert load_run(tmp_path / "new").model_dump() == minimal.model_dump()
    (path := tmp_path / "new" / "run.toml").write_text("mine")
    assert "exists" in rho("init", path.parent, *option, status=1).stderr
    assert path.read_text() == "mine"


@pytest.mark.parametrize(
    ("family", "keys"),
    [
        ("cls", "kappa csw cf widths stout_steps weights"),
        ("OpenLat", "kappa csw widths stout_steps stout_rho weights"),
        ("hadspec", "mass widths"),
    ],
)
def test_what_is_left_to_the_user_is_refused_by_line(tmp_path, family, keys):
    assert "FILL IN" in rho("init", tmp_path, "--like", family).stdout
    lines = (tmp_path / "run.toml").read_text().splitlines()
    stderr = rho("status", tmp_path / "run.toml", status=1).stderr
    named = re.findall(r"line (\d+): \w+\.(\w+): not filled in", stderr)
    assert [key for _, key in named] == keys.split()
    assert all(lines[int(number) - 1].startswith(f"{key} = ") for number, key in named)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("family", "clover", "boundary"),
    [("cls", "standard", "open"), ("openlat", "exponential", "antiperiodic")],
)
def test_the_dirac_operator_of_openqcd_takes_thin_links(tmp_path, family, clover, boundary):
    run = filled_in(tmp_path, family)
    assert run.action == QuarkAction(0.137, 1.9, clover=clover)
    assert (run.quark.boundary, run.smearing.kind) == (boundary, "none")
    assert run.laplacian_smearing.stout_steps == 20


@pytest.mark.filterwarnings("error")
def test_hadspec_has_the_action_of_the_reference(tmp_path, shared):
    run = filled_in(tmp_path, "hadspec")
    tables = tomllib.loads((shared / "reference" / "chain_anisotropic.toml").read_text())
    tables["quark"]["mass"] = -0.084
    reference = Run(**tables)
    assert (run.quark, run.smearing) == (reference.quark, reference.smearing)
    assert run.laplacian_smearing == reference.laplacian_smearing


def results_on_generated_fields(folder, options, family, source_times, **answers):
    """From `rho generate` to the report, on six fields."""
    chain = "--beta=5.7 --count=6 --thermalisation=10 --separation=2 --backend=cpu"
    rho("generate", *f"{chain} {options}".split(), "--out", folder / "configs")
    run = filled_in(folder, family, widths="{ n = 2 }", **answers).path
    text = run.read_text().replace('times = "all"', f"times = {source_times}")
    run.write_text(
        text.replace('basis = "paper"', 'basis = "pion"') + '[solver]\nmethod = "bicgstab"\n'
    )
    rho("run", run)
    results = json.loads((folder / "out" / "results.json").read_text())
    assert len(results["configurations"]["used"]) == 6
    return results, (folder / "out" / "report.html").read_text()


def assert_pion_decays_as_fitted(folder, results, early, late, weights=None):
    data = read_correlators(folder / "out" / "correlators.h5").channels["pion/000"].data
    pion = np.average(data[..., 0, 0].real, 0, weights)
    plateau = np.log(pion[early] / pion[late]) / (late - early)
    assert abs(results["pion"]["mass"] - plateau) < 3 * results["pion"]["mass_error"] < plateau


def test_an_open_reweighted_ensemble_reaches_its_report(tmp_path):
    weights = np.array([0.8, 1.0, 1.1, 1.3, 0.9, 1.2])
    np.savetxt(tmp_path / "weights.txt", np.c_[1:7, weights], "%g")
    answers = {"kappa": 0.125, "csw": 1.5, "stout_steps": 4, "weights": '"weights.txt"'}
    options = "--lattice=4x4x4x16 --boundary=open"
    results, page = results_on_generated_fields(tmp_path, options, "cls", [4, 5], **answers)
    assert "<h2>Open boundaries</h2>" in page
    assert results["boundary"]["sources"] == [2] * 7 + [1]
    assert list(results["configurations"]["weights"].values()) == weights.tolist()
    assert not results["channels"]["pion/000"]["folded"]
    assert_pion_decays_as_fitted(tmp_path, results, 3, 6, weights)


def test_an_anisotropic_ensemble_reaches_its_report(tmp_path):
    options = "--lattice=4x4x4x24 --anisotropy=2.8"
    results, page = results_on_generated_fields(tmp_path, options, "hadspec", [0], mass=0.2)
    assert "<h2>Pion</h2>" in page
    assert (results["parameters"]["xi0"], results["anisotropy"]["source"]) == (4.3, "fit")
    assert_pion_decays_as_fitted(tmp_path, results, 5, 8)
