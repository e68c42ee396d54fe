"""MPI ranks and shards. Three configurations on two processes: one each, and one split."""

import os
import re
import subprocess
import sys

import pytest

from support.runs import (
    LAUNCHER,
    LOCAL,
    assert_same_correlators,
    config_names,
    rho,
    stamps,
    write_run,
)


def two_ranks(*arguments, on_rank_1="pass"):
    program = (
        "import os\nfrom rhogpu.cli.main import main\n"
        f"if os.environ['PMI_RANK'] == '1':\n    {on_rank_1}\nmain()"
    )
    command = [LAUNCHER, "-n", "2", sys.executable, "-c", program, *arguments, "--backend=cpu"]
    return subprocess.run(command, env=os.environ | LOCAL, capture_output=True, text=True)


def test_two_ranks_give_the_one_process_result_despite_a_bad_file(fresh, reference):
    (fresh / "configs" / "cfg.0").touch()
    result = two_ranks("run", fresh / "run.toml")
    assert result.returncode == 1, result.stderr
    assert result.stderr.count("1 of the configurations failed") == 1
    assert_same_correlators(fresh, reference)
    assert (fresh / "out" / "results.json").exists()
    work = [" ".join(m) for m in re.findall(r"(.*cfg...) .*?(\d source times)", result.stdout)]
    assert sorted(work) == [
        "[rank 0] cfg.1: 4 source times",
        "[rank 0] cfg.3: 2 source times",
        "[rank 1] cfg.2: 4 source times",
        "[rank 1] cfg.3: 2 source times",
    ]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("os.environ['CXX'] = 'no-such-compiler'", "no-such-compiler"),
        ("import rhogpu.pipeline.stages as s; s.lowest_modes = lambda *_: 1 / 0", "ZeroDivision"),
    ],
)
def test_a_failure_on_one_rank_ends_the_job(fresh, fault, words):
    result = two_ranks("eigensolve", fresh / "run.toml", on_rank_1=fault)
    assert result.returncode != 0
    assert words in result.stderr
    assert "Timeout" not in result.stderr + result.stdout


@pytest.mark.parametrize(("options", "first"), [("", 0), ("Share(1, 3), split=2", 2)])
def test_each_rank_takes_its_own_device_and_half_the_cores(options, first):
    program = (
        "from rhogpu.parallel.team import join_team\n"
        "from rhogpu.parallel.sharing import Share\n"
        f"with join_team({options}) as team:\n"
        "    places = team.exchange((team.device, team.ranks_on_node, team.threads))\n"
        "    print(places, end='') if team.leads else None"
    )
    environment = {k: v for k, v in os.environ.items() if k != "OMP_NUM_THREADS"} | LOCAL
    command = [LAUNCHER, "-n", "2", sys.executable, "-c", program]
    printed = subprocess.check_output(command, env=environment, text=True)
    threads = max(1, len(os.sched_getaffinity(0)) // 2)
    assert printed == str([(first, 2, threads), (first + 1, 2, threads)])


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_launcher_without_mpi4py_says_so(fresh, monkeypatch, variable):
    monkeypatch.setenv(variable, "2")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert "rhogpu[mpi]" in rho("perambulate", fresh / "run.toml", status=1).stderr
    assert not stamps(fresh)


@pytest.mark.parametrize("shards", [("0/2", "1/2"), ("1/2", "2/2")])
def test_two_shards_give_the_one_process_result(fresh, reference, shards):
    first = rho("run", fresh / "run.toml", "--shard", shards[0])
    assert "The analysis waits for" in first.stderr
    assert len(config_names(fresh)) == 1
    assert len(stamps(fresh, "*/perambulators/*.h5")) == 6
    rho("contract", fresh / "run.toml", "--shard", shards[1])
    assert_same_correlators(fresh, reference)


def test_more_shards_than_source_times(fresh):
    run = write_run(fresh, gauge={"files": "configs/cfg.1"}, distillation={"source_times": [1, 3]})
    for shard in (2, 1, 0):
        rho("perambulate", run, "--shard", f"{shard}/3")
    assert sorted(path.name for path in stamps(fresh)) == ["eigenvectors.h5", "t001.h5", "t003.h5"]
