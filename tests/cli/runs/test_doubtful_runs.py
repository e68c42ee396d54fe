"""Runs that compute without a fault, but not what their user meant."""

import json
import shutil

import pytest

import rhogpu
from rhogpu.contraction.evaluate import correlators
from rhogpu.contraction.noisy_line import noisy_line
from rhogpu.contraction.plan import plan_contractions
from rhogpu.distillation.dilution import Dilution, Noise, StochasticSettings
from rhogpu.lattice.box import Box
from rhogpu.operators.bases import channels
from rhogpu.operators.quark_mass import negative_mass_warning
from rhogpu.operators.settings import OperatorSettings
from rhogpu.operators.stored import stored_matrix
from rhogpu.storage.correlator_file import CorrelatorSet
from support.fields import opened
from support.runs import rho, stamps, write_run

DIMS = (4, 4, 4, 8)


@pytest.fixture(scope="module")
def fields():
    return list(rhogpu.generate(DIMS, 5.7, 3, seed=1, backend="cpu"))


def study(folder, fields, **tables):
    (folder / "configs").mkdir(exist_ok=True)
    for number, links in enumerate(fields, 1):
        rhogpu.write_nersc(folder / "configs" / f"cfg.{number}", links)
    return write_run(folder, **{"gauge": {"smearing": "nhyp"}} | tables)


@pytest.mark.parametrize(("kappa", "beyond"), [(0.125, False), (0.16, True)])
def test_kappa_beyond_its_critical_value(tmp_path, fields, kappa, beyond):
    cheap = {"distillation": {"source_times": [0]}, "operators": {"basis": "pion"}}
    run = study(tmp_path, fields[:2], quark={"kappa": kappa}, solver={"tolerance": 1e-5}, **cheap)
    assert ("beyond its critical value" in rho("contract", run).stderr) == beyond
    warnings = json.loads(rho("analyze", run, "--json").stdout)["warnings"]
    assert any("beyond its critical value" in warning for warning in warnings) == beyond


@pytest.mark.parametrize(
    ("kappa", "scheme", "seeds", "beyond"),
    [(0.125, {"noises": 2, "mode_interlace": 1}, 20, False), (0.16, {}, 1, True)],
    ids=["the least dilution", "the default"],
)
def test_stochastic_noise_is_not_taken_for_a_negative_mass(
    cpu, fields, kappa, scheme, seeds, beyond
):
    links, box = rhogpu.smear(fields[0], "nhyp", backend="cpu"), Box(DIMS, "p+a")
    modes = rhogpu.eigenvectors(links, 12, backend="cpu")
    tau = rhogpu.perambulators(links, modes, kappa, source_times=[0], tolerance=1e-4, backend="cpu")
    pion = channels(OperatorSettings(basis="pion"), {"n": 12}, DIMS)[0]
    for seed in range(seeds):
        dilution = Dilution(StochasticSettings(seed=seed, **scheme), 12, box.bulk)
        plan = plan_contractions([pion], box, dilution=dilution)
        line = noisy_line(tau.get, [0], Noise(dilution, "a field"))
        data = correlators(cpu, plan, links, modes.values, modes.vectors, line)[pion.name]
        matrices = {pion.name: stored_matrix(pion, data[None])}
        found = CorrelatorSet(("cfg.1",), matrices, dilution.settings.model_dump())
        assert bool(negative_mass_warning(found)) == beyond


@pytest.mark.parametrize(("mass", "beyond"), [(0.0, False), (-0.9, True)])
def test_a_mass_beyond_its_critical_value_with_open_boundaries(tmp_path, fields, mass, beyond):
    """The source is late, so that half of the correlator is NaN."""
    tables = {
        "quark": {"kappa": None, "mass": mass, "boundary": None},
        "distillation": {"source_times": [4], "margin": 1},
        "operators": {"basis": "pion"},
        "solver": {"tolerance": 1e-4},
    }
    stderr = rho("contract", study(tmp_path, [opened(fields[0])], **tables)).stderr
    assert (f"(mass = {mass:g}) lies beyond its critical value" in stderr) == beyond


@pytest.mark.parametrize(("kind", "sign"), [("nhyp", "U(3)"), ("hyp", "plaquette is 0.9")])
def test_links_that_are_smeared_already(tmp_path, fields, kind, sign):
    smeared = [rhogpu.smear(fields[0], kind, backend="cpu")]
    stderr = rho("eigensolve", study(tmp_path, smeared)).stderr
    assert "cfg.1 seems to be smeared already" in stderr
    assert sign in stderr
    assert "Warning" not in rho("status", study(tmp_path, smeared, gauge={})).stderr


def test_a_field_of_another_coupling_is_named(tmp_path, fields):
    assert "Warning" not in rho("status", study(tmp_path, fields)).stderr
    mixed = [*fields, *rhogpu.generate(DIMS, 6.3, 1, seed=2, backend="cpu")]
    (warning,) = json.loads(rho("status", study(tmp_path, mixed), "--json").stdout)["warnings"]
    assert warning.startswith("the plaquette of cfg.4 is 0.6")
    assert warning in rho("eigensolve", tmp_path / "run.toml").stderr
    run = study(tmp_path, mixed, analysis={"exclude": ["cfg.4"]})
    assert "Warning" not in rho("status", run).stderr


def test_anisotropic_fields_need_their_action(tmp_path):
    options = "--lattice=4x4x4x8 --beta=5.7 --anisotropy=2.5 --thermalisation=20 --backend=cpu"
    rho("generate", *options.split(), "--out", tmp_path / "configs")
    assert "seem to be anisotropic" in rho("status", write_run(tmp_path)).stderr
    assert "Warning" not in rho("status", write_run(tmp_path, quark={"xi0": 2.5})).stderr


def test_a_missing_weight_is_named_before_the_solves(fresh):
    (fresh / "weights.txt").write_text("1 1.0\n3 0.9\n")
    run = write_run(fresh, analysis={"weights": "weights.txt"})
    (problem,) = json.loads(rho("status", run, "--json").stdout)["problems"]
    assert "cfg.2" in problem
    assert f"the analysis will be refused: {problem}" in rho("eigensolve", run).stderr


def test_variables_are_expanded(fresh, monkeypatch):
    fields = shutil.move(fresh / "configs", fresh / "b[5.7]")
    monkeypatch.setenv("FIELDS", str(fields))
    monkeypatch.setenv("SCRATCH", str(fresh / "scratch"))
    paths = {"gauge": {"files": "${FIELDS}/cfg.[12]"}, "output": {"directory": "$SCRATCH/a$$b"}}
    rho("eigensolve", write_run(fresh, **paths))
    assert len(list(fresh.glob("scratch/a$b/*/eigenvectors.h5"))) == 2
    monkeypatch.setenv("SCRATCH", "")
    assert "$SCRATCH is not set" in rho("eigensolve", fresh / "run.toml", status=1).stderr
    monkeypatch.delenv("FIELDS")
    assert "${FIELDS} is not set" in rho("status", fresh / "run.toml", status=1).stderr
    assert not list(fresh.glob("$*"))


def test_work_in_a_folder_named_like_a_variable_is_kept(finished):
    before = stamps(finished)
    (finished / "out").rename(finished / "$SCRATCH")
    run = write_run(finished, output={"directory": "$SCRATCH"})
    assert "a folder named $SCRATCH exists" in rho("contract", run).stderr
    (finished / "$SCRATCH").rename(finished / "out")
    assert stamps(finished) == before


def test_a_dollar_sign_that_starts_no_variable_gets_no_warning(fresh):
    (fresh / "out$1").mkdir()
    assert "Warning" not in rho("status", write_run(fresh, output={"directory": "out$1"})).stderr


@pytest.mark.parametrize("command", ["run", "status", "analyze"])
@pytest.mark.parametrize("directory", ["out", "out/study"])
def test_a_dangling_link_is_named(fresh, command, directory):
    (fresh / "out").symlink_to("purged/out")
    stderr = rho(command, write_run(fresh, output={"directory": directory}), status=1).stderr
    assert f"{fresh / 'out'} is a symbolic link to purged/out, which does not exist" in stderr


def test_other_dangling_links_are_named(fresh):
    (fresh / "configs" / "cfg.4").symlink_to("archive/cfg.4")
    assert "symbolic link to archive/cfg.4" in rho("status", fresh / "run.toml").stdout
    (fresh / "new").symlink_to("new")
    assert "new is a symbolic link to new" in rho("init", fresh / "new", status=1).stderr
