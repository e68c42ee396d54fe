"""`rho analyze run.toml` compares the correlators with the gauge files, or says that it cannot."""

import shutil

import pytest

from rhogpu.errors import RhoError, RhoWarning
from rhogpu.pipeline.collect import current_correlators
from rhogpu.settings.run_file import load_run
from support.runs import rho, stamps, write_field, write_run

NAMED = [f"configs/cfg.{number}" for number in (1, 2, 3)]


@pytest.mark.parametrize("files", ["configs/*", NAMED])
def test_absent_gauge_files_skip_the_check_aloud(finished, files):
    shutil.rmtree(finished / "configs")
    before = stamps(finished)
    with pytest.warns(RhoWarning, match="not checked .* absent: cfg.1, cfg.2, cfg.3"):
        current_correlators(load_run(write_run(finished, gauge={"files": files})))
    assert stamps(finished) == before


def test_one_absent_gauge_file_does_not_cost_its_correlators(finished):
    (finished / "configs" / "cfg.2").unlink()
    before = stamps(finished)
    with pytest.warns(RhoWarning, match="not checked .* absent: cfg.2"):
        current_correlators(load_run(write_run(finished, gauge={"files": NAMED})))
    assert stamps(finished) == before


def test_the_files_that_are_present_are_still_checked(finished):
    write_field(finished / "configs" / "cfg.2", seed=9)
    run = write_run(finished, gauge={"files": ["configs/*", "elsewhere/*"]})
    assert "cfg.2 has changed" in rho("analyze", run, status=1).stderr


def test_a_fault_of_the_survey_is_not_swallowed(finished):
    run = write_run(finished, gauge={"files": "configs"})
    assert "configs is a folder" in rho("analyze", run, status=1).stderr


def test_an_unreadable_gauge_file_stops_the_analysis_of_its_correlators(finished):
    for path in (finished / "configs").iterdir():
        path.write_bytes(path.read_bytes()[:-8])
    before = stamps(finished)
    stderr = rho("analyze", finished / "run.toml", status=1).stderr
    assert "holds cfg.1, which cannot be checked" in stderr
    assert stamps(finished) == before


def test_an_unusable_file_that_was_never_contracted_is_only_named(finished):
    (finished / "configs" / "notes").write_text("beta = 5.7")
    with pytest.warns(RhoWarning) as caught:
        current_correlators(load_run(finished))
    assert "configs/notes" in str(caught[0].message)


def test_missing_correlators_name_the_command_that_makes_them(fresh):
    with pytest.raises(RhoError, match="rho contract") as caught:
        current_correlators(load_run(fresh))
    assert isinstance(caught.value, FileNotFoundError)
