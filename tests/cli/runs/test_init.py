"""The run file of each family of ensembles."""

import re
import tomllib

import pytest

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


def filled_in(folder, family):
    rho("init", folder, "--like", family)
    path = folder / "run.toml"
    path.write_text(
        re.sub(r'(\w+) = "FILL IN"', lambda m: f"{m[1]} = {ANSWERS[m[1]]}", path.read_text())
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
