"""The strange quark as a second unit of solves."""

import json
import shutil

import h5py
import numpy as np
import pytest

from rhogpu.storage.checkpoint import read_header
from support.runs import rho, stamps, write_run

ONE = {"files": "configs/cfg.1"}
STRANGE = "out/cfg.1/perambulators/strange"


def with_strange(folder, **quark):
    return write_run(folder, gauge=ONE, quark=quark or {"strange_kappa": 0.1})


@pytest.fixture(scope="module")
def added(reference, tmp_path_factory):
    folder = shutil.copytree(reference, tmp_path_factory.mktemp("strange") / "run")
    before = stamps(folder, "cfg*/**/*.h5")
    waiting = json.loads(rho("status", with_strange(folder), "--json").stdout)
    return folder, before, waiting, rho("contract", folder / "run.toml")


@pytest.fixture
def both(added, tmp_path):
    return shutil.copytree(added[0], tmp_path / "both")


def test_adding_it_to_a_finished_run_solves_only_for_it(added):
    folder, before, waiting, result = added
    after = stamps(folder, "cfg*/**/*.h5")
    assert before.items() < after.items()
    assert {str(path.parent) for path in after.keys() - before} == {STRANGE}
    assert "cfg.1: 4 strange source times" in result.stdout
    assert {unit: n for unit, n in waiting["needed"]["units"].items() if n} == {
        "strange set-up": 1,
        "strange perambulator": 4,
    }
    (row,) = waiting["configurations"]
    assert (row["perambulators"], row["strange"]["missing_source_times"]) == (4, [0, 1, 2, 3])
    assert "4/4, strange 4/4" in rho("status", folder / "run.toml").stdout


def test_it_is_the_light_perambulator_of_that_mass(added, fresh):
    rho("perambulate", write_run(fresh, gauge=ONE, quark={"kappa": 0.1}), "--shard", "1/4")
    (light,) = fresh.glob("out/cfg.1/perambulators/*.h5")
    with h5py.File(light) as expected, h5py.File(added[0] / STRANGE / light.name) as found:
        np.testing.assert_allclose(found["perambulator"], expected["perambulator"], atol=1e-9)
    header = read_header(added[0] / STRANGE / light.name)
    assert (header.format_version, "kappa" in header.parameters) == (3, False)


def test_its_mass_for_its_kappa_or_leaving_it_out_repeats_nothing(both):
    before = stamps(both)
    rho("contract", with_strange(both, strange_mass=1.0))
    rho("contract", write_run(both, gauge=ONE))
    assert stamps(both) == before


def test_another_strange_mass_is_refused_and_spares_the_light_solves(both):
    before, run = stamps(both, "cfg*/perambulators/*.h5"), with_strange(both, strange_mass=1.5)
    message = rho("contract", run, status=1).stderr
    assert "quark.strange_mass was 1.0 and is now 1.5" in message
    assert "delete each perambulators/strange folder" in message
    shutil.rmtree(both / STRANGE)
    rho("contract", run)
    assert stamps(both, "cfg*/perambulators/*.h5") == before


def test_another_light_mass_is_refused_and_spares_the_strange_solves(both):
    before = stamps(both, "cfg*/perambulators/strange/*.h5")
    run = with_strange(both, kappa=0.105, strange_kappa=0.1)
    assert "delete each perambulators/*.h5 and corr" in rho("contract", run, status=1).stderr
    for path in [*both.glob("out/*/perambulators/*.h5"), *both.glob("out/**/correlators.h5")]:
        path.unlink()
    assert "strange" not in rho("contract", run).stdout
    assert stamps(both, "cfg*/perambulators/strange/*.h5") == before


def test_a_file_of_the_other_flavour_is_not_taken(both):
    shutil.copy(both / STRANGE / "t001.h5", both / "out/cfg.1/perambulators")
    assert "t001.h5 is not of the light quark" in rho("perambulate", both / "run.toml").stderr
    assert read_header(both / "out/cfg.1/perambulators/t001.h5").parameters["kappa"] == 0.11


def test_both_flavours_are_exported(both):
    rho("export", both / "run.toml")
    exported = np.load(both / "out/export/cfg.1.strange.perambulator.npy")
    with h5py.File(both / STRANGE / "t000.h5") as file:
        assert np.array_equal(exported[0], file["perambulator"])


@pytest.mark.parametrize(
    ("quark", "words"),
    [
        ({"strange_kappa": 0.1, "strange_mass": 1.0}, "strange_kappa or strange_mass, not both"),
        ({"strange_kappa": -0.07}, "write strange_mass = -0.07 in place of strange_kappa"),
        ({"strange_mass": -2.0, "xi0": 4.0}, "for the strange quark, a mass of -2"),
    ],
)
def test_a_bad_strange_mass_is_refused(fresh, quark, words):
    assert words in rho("status", with_strange(fresh, **quark), status=1).stderr


def test_exchanged_flavours_get_a_warning(fresh):
    assert "lighter than the light" in rho("status", with_strange(fresh, strange_kappa=0.12)).stderr


def test_a_solve_that_fails_names_the_strange_mass(reference, tmp_path):
    folder = shutil.copytree(reference, tmp_path / "run")
    run = write_run(folder, gauge=ONE, quark={"strange_kappa": 0.1}, solver={"max_iterations": 1})
    assert "Check that strange_kappa is below" in rho("perambulate", run, status=1).stderr
