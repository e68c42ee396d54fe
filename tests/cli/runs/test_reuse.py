"""What is done is kept, and what does not belong together is never mixed."""

import shutil

import h5py
import numpy as np
import pytest

from rhogpu.storage import memo
from rhogpu.storage.checkpoint import FORMAT_VERSIONS, new_checkpoint, open_checkpoint
from support.runs import (
    assert_same_correlators,
    config_names,
    damage_data,
    deviation,
    make_study,
    matrices,
    rho,
    stamps,
    write_field,
    write_run,
)


@pytest.mark.parametrize("command", ["eigensolve", "perambulate", "contract"])
def test_a_moved_folder_is_reused(finished, command):
    before = stamps(finished)
    solver = {"tolerance": 1e-6, "method": "bicgstab", "setup": "thorough"}
    harmless = {"analysis": {"bin_size": 2}, "solver": solver}
    assert "3 of 3" in rho(command, write_run(finished, **harmless)).stderr
    assert stamps(finished) == before


def test_added_configurations_come_in_natural_order(finished):
    before = stamps(finished, "cfg*/**/*.h5")
    write_field(finished / "configs" / "cfg.10", 10)
    rho("contract", finished / "run.toml")
    assert config_names(finished) == ["cfg.1", "cfg.2", "cfg.3", "cfg.10"]
    assert before.items() < stamps(finished).items()


def test_a_second_stream_with_the_same_names(finished, reference):
    before = stamps(finished, "cfg*/**/*.h5")
    write_field(finished / "more" / "cfg.1", 11)
    run = write_run(finished, gauge={"files": ["configs/*", "more/*"]})
    assert "configs/cfg.1" not in rho("contract", run).stdout
    assert config_names(finished) == ["configs/cfg.1", "cfg.2", "cfg.3", "more/cfg.1"]
    assert before.items() < stamps(finished).items()
    found, expected = matrices(finished)["rho/000"], matrices(reference)["rho/000"]
    assert np.array_equal(found[:3], expected)
    assert deviation(found[3], expected[0]) > 1e-3
    before = stamps(finished, "*/**/eigenvectors.h5")
    rho("contract", write_run(finished, gauge={"files": "more/*"}))
    assert np.array_equal(matrices(finished)["rho/000"], found[3:])
    assert stamps(finished, "*/**/eigenvectors.h5") == before


def test_added_source_times_reuse_the_solves(fresh, reference):
    result = rho("contract", write_run(fresh, distillation={"source_times": [2, 0]}))
    assert "Warning" in result.stderr
    assert matrices(fresh)["rho/000"].shape == (3, 4, 5, 5)  # no pi-pi operator
    before = stamps(fresh, "*/perambulators/*.h5")
    assert len(before) == 6
    run = write_run(fresh)
    assert "source_times was [0, 2]" in rho("analyze", run, status=1).stderr
    rho("contract", run)
    assert before.items() < stamps(fresh).items()
    assert_same_correlators(fresh, reference)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"quark": {"kappa": 0.12}}, "quark.kappa was 0.11 and is now 0.12"),
        ({"quark": {"kappa": None, "mass": 0.5}}, "quark.mass was 0.54545454545455 and is now 0.5"),
        ({"quark": {"clover": "exponential"}}, 'quark.clover was "standard" and is now "expon'),
        ({"quark": {"xi0": 2, "nu": 1.1}}, "xi0 was 1.0 and is now 2.0; quark.nu was 1.0 and is"),
        ({"quark": {"csw_time": 0.9}}, 'quark.csw_time was "that of csw" and is now 0.9'),
        ({"distillation": {"stout_steps": 0}}, 'distillation.stout_steps was "unset" and is now 0'),
        ({"quark": {"csw": 1.5}}, "quark.csw was 1.0 and is now 1.5"),
        ({"quark": {"boundary": "p+a"}}, 'quark.boundary was "antiperiodic" and is now "p+a"'),
        ({"gauge": {"smearing": "hyp"}}, 'gauge.smearing was "none" and is now "hyp"'),
        ({"distillation": {"widths": {"n": 3}}}, "distillation.widths was 2 and is now 3"),
        ({"distillation": {"widths": {"n": 2, "w": 1}}}, 'and is now {"n": 2, "w": 1}'),
        ({"solver": {"tolerance": 1e-12}}, "solver.tolerance was 1e-10 and is now 1e-12"),
        ({"operators": {"basis": "extended"}}, 'operators.basis was "paper" and is now "extended"'),
    ],
)
def test_a_changed_setting_is_refused(finished, change, words):
    write_field(finished / "configs" / "cfg.0", 9)  # not even this one is started
    before, run = stamps(finished), write_run(finished, **change)
    for command in ("contract", "analyze"):
        message = rho(command, run, status=1).stderr
        assert words in message
        assert "output.directory" in message
    assert words in rho("status", run).stdout
    assert stamps(finished) == before


def test_the_remedy_for_changed_widths_keeps_the_solves(finished):
    before = stamps(finished, "*/perambulators/*.h5")
    run = write_run(finished, distillation={"widths": {"n": 2, "w": 1}})
    assert "delete each correlators.h5" in rho("contract", run, status=1).stderr
    for path in finished.glob("out/**/correlators.h5"):
        path.unlink()
    rho("contract", run)
    assert before.items() < stamps(finished).items()
    with h5py.File(finished / "out" / "correlators.h5") as file:
        assert file["rho/000"].shape == (3, 4, 11, 11)
        assert file["profile/psi"].shape[:2] == (3, 2)


def test_a_changed_gauge_file_is_refused_though_its_size_and_time_are_kept(finished, monkeypatch):
    monkeypatch.setattr(memo, "_SETTLED_AFTER_SECONDS", -1)
    run, gauge = finished / "run.toml", finished / "configs" / "cfg.2"
    rho("contract", run)
    assert list(finished.glob("out/.cache/*"))
    shutil.copystat(gauge, other := write_field(finished / "other", 20))
    shutil.copy2(other, gauge)
    for command in ("eigensolve", "contract", "analyze"):
        assert f"the gauge file {gauge} has changed" in rho(command, run, status=1).stderr


@pytest.mark.parametrize(
    ("name", "dataset"),
    [
        ("cfg.2/eigenvectors.h5", "eigenvectors"),
        ("cfg.2/perambulators/t001.h5", "perambulator"),
        ("cfg.2/correlators.h5", "rho/110"),
        ("correlators.h5", "pion/000"),
    ],
)
@pytest.mark.parametrize("truncate", [False, True])
def test_a_damaged_checkpoint_is_named_and_made_again(finished, reference, name, dataset, truncate):
    before, path = stamps(finished), finished / "out" / name
    if truncate:
        path.write_bytes(path.read_bytes()[:3000])
    else:
        damage_data(path, dataset)
    assert f"{path} is damaged" in rho("inspect", path, status=1).stderr
    assert f"{path} is damaged" in rho("status", finished / "run.toml").stdout
    assert f"{path} is damaged" in rho("contract", finished / "run.toml").stderr
    rho("inspect", path)
    changed = [key for key, stamp in stamps(finished).items() if stamp != before[key]]
    assert changed == [path.relative_to(finished)]
    assert_same_correlators(finished, reference)


def test_damage_that_the_cache_hides_is_found_on_use(finished, reference, monkeypatch):
    monkeypatch.setattr("rhogpu.pipeline.store.recall", lambda *_: True)
    damage_data(path := finished / "out/cfg.1/perambulators/t002.h5", "perambulator")
    for stale in ("out/correlators.h5", "out/cfg.1/correlators.h5"):
        (finished / stale).unlink()
    assert f"{path} is damaged" in rho("contract", finished / "run.toml").stderr
    assert_same_correlators(finished, reference)


def test_perambulators_are_never_contracted_with_other_vectors(finished, reference):
    path = finished / "out" / "cfg.1" / "eigenvectors.h5"
    with (
        open_checkpoint(path) as (header, old),
        new_checkpoint(path, header.kind, header.parameters, header.inputs) as new,
    ):
        new.record = header.record
        for name in header.hashes:
            data = old[name][()]
            if name == "eigenvectors":
                data[1::2, 0] *= 1j  # as good a basis, but not the perambulators'
            new.add(name, data, **{k: v for k, v in old[name].attrs.items() if k != "sha256"})
    for stale in ("out/correlators.h5", "out/cfg.1/correlators.h5"):
        (finished / stale).unlink()
    assert "made from other eigenvectors" in rho("contract", finished / "run.toml").stderr
    assert_same_correlators(finished, reference, 1e-7)


def test_a_perambulator_under_another_name_is_not_used(finished):
    folder = finished / "out" / "cfg.1" / "perambulators"
    shutil.copy(folder / "t000.h5", folder / "t001.h5")
    assert "holds source time 0, not 1" in rho("perambulate", finished / "run.toml").stderr


def test_a_newer_format_is_refused_and_left_alone(finished):
    newer = FORMAT_VERSIONS["eigenvectors"] + 1
    with h5py.File(finished / "out" / "cfg.3" / "eigenvectors.h5", "r+") as file:
        file.attrs["format_version"] = newer
    before = stamps(finished)
    assert f"format version {newer}" in rho("contract", finished / "run.toml", status=1).stderr
    assert stamps(finished) == before


def test_single_precision_and_deletion(tmp_path, reference):
    run = make_study(tmp_path, 3, output={"perambulator_precision": "single"})
    rho("perambulate", run)
    with h5py.File(tmp_path / "out/cfg.1/perambulators/t000.h5") as file:
        assert file["perambulator"].dtype == np.complex64
    assert 'was "single"' in rho("contract", write_run(tmp_path), status=1).stderr
    write_run(tmp_path, output={"perambulator_precision": "single", "keep_perambulators": False})
    rho("contract", run)
    assert_same_correlators(tmp_path, reference, 1e-4)
    assert not stamps(tmp_path, "*/perambulators/*")
    before = stamps(tmp_path)
    rho("perambulate", run)
    rho("contract", run)
    assert stamps(tmp_path) == before


def test_correlators_of_other_configurations_are_not_analysed(finished):
    write_field(finished / "other" / "new.1", 30)
    run = write_run(finished, gauge={"files": "other/*"})
    assert "does not list: cfg.1, cfg.2, cfg.3" in rho("analyze", run, status=1).stderr


def test_the_run_file_and_correlators_are_enough_to_analyse(finished):
    shutil.rmtree(finished / "configs")
    for folder in finished.glob("out/cfg*"):
        shutil.rmtree(folder)
    changed = write_run(finished, quark={"kappa": 0.1})
    assert "quark.kappa" in rho("analyze", changed, status=1).stderr
    rho("analyze", write_run(finished))
    assert (finished / "out" / "results.json").exists()
