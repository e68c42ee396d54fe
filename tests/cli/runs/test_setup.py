"""The solver is planned for the action, and for the solves that its own process has to do."""

import pytest

import rhogpu
from rhogpu.storage.checkpoint import read_header
from support.fields import random_links
from support.runs import rho, write_run


class PlannedError(Exception):
    pass


@pytest.fixture
def plan_of(monkeypatch):
    """The plan with which a call would set a solver up."""

    def stop(backend, links, action, plan, **_):
        raise PlannedError(plan)

    def find(function, *arguments, **keywords):
        with pytest.raises(PlannedError) as planned:
            function(*arguments, **keywords)
        return planned.value.args[0]

    for module in ("distillation.perambulator", "api.solver"):
        monkeypatch.setattr(f"rhogpu.{module}.Solver", stop)
    return find


def test_a_process_counts_only_its_own_missing_solves(finished, plan_of):
    for time in (0, 1, 2):
        (finished / f"out/cfg.1/perambulators/t00{time}.h5").unlink()
    run = write_run(finished, gauge={"files": "configs/cfg.1"})
    options = [(), ("--shard=0/2",), ("--shard=1/2",)]
    assert [plan_of(rho, "perambulate", run, *o).solves_to_come for o in options] == [24, 16, 8]


@pytest.mark.parametrize(
    ("setup", "shard", "chosen"),
    [("auto", "0/1", "thorough"), ("auto", "0/4", "quick"), ("thorough", "0/4", "thorough")],
)
def test_the_set_up_that_is_printed_is_the_one_that_is_made(
    fresh, monkeypatch, setup, shard, chosen
):
    monkeypatch.setattr("rhogpu.solver.plan.THOROUGH_FROM", 16)  # two source times
    tables = {"gauge": {"files": "configs/cfg.1"}, "distillation": {"source_times": [0, 1]}}
    run = write_run(fresh, solver={"setup": setup}, **tables)
    printed = rho("perambulate", run, "--shard", shard).stderr
    made = read_header(fresh / "out/cfg.1/perambulators/t000.h5").record["solver"]
    assert f"{chosen} set-up" in made
    assert f"Solver: {made}" in printed


def test_python_passes_on_the_count_and_the_choice(plan_of):
    links = random_links((4, 4, 4, 4), 0)
    problem = links, rhogpu.eigenvectors(links, 2, backend="cpu"), 0.12
    plan = plan_of(rhogpu.perambulators, *problem, source_times=[0, 1, 3], backend="cpu")
    assert (plan.solves_to_come, plan.settings.setup) == (48, "auto")
    for call in ((rhogpu.perambulators, *problem), (rhogpu.DiracSolver, links, 0.12)):
        assert plan_of(*call, setup="thorough", backend="cpu").recipe.name == "thorough"
        with pytest.raises(rhogpu.RhoError, match="auto, quick, thorough"):
            plan_of(*call, setup="slow", backend="cpu")


def test_the_choice_of_blocks_always_knows_the_anisotropy(fresh, plan_of, monkeypatch):
    seen, action = [], {"kappa": 0.11, "xi0": 3.0, "nu": 1.5}
    monkeypatch.setattr("rhogpu.solver.plan.choose_block", lambda dims, xi: seen.append(xi))
    links = rhogpu.read_gauge(fresh / "configs" / "cfg.1").links
    modes = rhogpu.eigenvectors(links, 1, backend="cpu")
    plan_of(rhogpu.DiracSolver, links, **action, backend="cpu")
    plan_of(rhogpu.perambulators, links, modes, **action, backend="cpu")
    plan_of(rho, "perambulate", write_run(fresh, quark=action))
    assert set(seen) == {2}
