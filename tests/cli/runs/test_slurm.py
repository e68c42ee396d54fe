"""The scripts of docs/cluster.md."""

import re
from pathlib import Path

import pytest

from support.runs import assert_same_correlators
from support.slurm import under_slurm

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).parents[3] / "docs" / "cluster.md").read_text()
RANKS, ARRAY = re.findall(r"```bash\n(#!.*?)```", PAGE, re.DOTALL)
ONE_NODE = "--nodes=1 --ntasks-per-node=2 --gpus-per-node=2"


def logs(folder):
    text = "".join(path.read_bytes().decode() for path in folder.glob("slurm-*.out"))
    assert text.replace("\n", "").isprintable()
    return text


def test_ranks(fresh, reference):
    (fresh / "job").write_text(RANKS)
    assert under_slurm(fresh, f"sbatch -Q --wait {ONE_NODE} job; echo $?") == "0\n", logs(fresh)
    assert "[rank 1] cfg.2" in logs(fresh)
    assert (fresh / "tasks").read_text() == "8 0,1\n" * 2
    assert_same_correlators(fresh, reference)


def test_an_array_whose_tasks_are_submitted_in_parts(fresh, reference):
    (fresh / "job").write_text(ARRAY)
    script = "for part in 0,1,3-7 2; do sbatch -Q --wait --array=$part job; echo $?; done"
    assert under_slurm(fresh, script) == "0\n0\n", logs(fresh)
    assert set((fresh / "tasks").read_text().splitlines()) == {"8 0", "8 1"}
    assert_same_correlators(fresh, reference)


@pytest.mark.parametrize(
    ("job", "size", "cancel", "name"),
    [(RANKS, ONE_NODE, "", "SIGTERM"), (ARRAY, "--array=0", "--signal=USR1", "SIGUSR1")],
    ids=["scancel", "signal"],
)
def test_slurms_signals_stop_a_job_cleanly(fresh, job, size, cancel, name):
    (fresh / "job").write_text(job)
    # The job then has far more to do than it can finish before the signal comes.
    run = fresh / "run.toml"
    run.write_text(run.read_text().replace("n = 2", "n = 96"))
    script = f"""
    sbatch -Q --wait {size} job & waiting=$!
    for _ in $(seq 1000); do ls out/*/eigenvectors.h5 &> /dev/null && break; sleep 0.1; done
    scancel {cancel} 1; wait $waiting
    """
    under_slurm(fresh, script)
    assert f"Stopped by {name}" in logs(fresh)
    assert "Traceback" not in logs(fresh)
    assert not list(fresh.glob("out/**/*.partial"))
