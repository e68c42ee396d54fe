import pytest

from rhogpu.cores import thread_count


@pytest.mark.parametrize(
    ("omp", "slurm", "threads"), [("", "", 64), ("", "8", 8), ("", "128", 64), ("12,2", "8", 12)]
)
def test_an_unbound_slurm_task_keeps_to_its_cores(monkeypatch, omp, slurm, threads):
    monkeypatch.setenv("OMP_NUM_THREADS", omp)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    assert thread_count(64) == threads
