"""Each large array is hashed once, and a perambulator is written while the next is solved."""

import errno
import os
import signal
import threading
from collections import Counter

import pytest

from rhogpu.distillation.perambulator import Perambulators
from rhogpu.errors import ConvergenceError
from rhogpu.pipeline.stages import Stages
from rhogpu.storage import checkpoint
from support.runs import damage_data, deviation, matrices, rho, write_run

PATIENCE = 60  # seconds, which only a failing test spends


@pytest.fixture
def run(fresh):
    return write_run(fresh, gauge={"files": "configs/cfg.1"}, solver={"method": "bicgstab"})


@pytest.fixture
def hashed(monkeypatch):
    """How often each array of eigenvectors and each perambulator is hashed."""
    counts, numbers_hash = Counter(), checkpoint.numbers_hash

    def counted(parts):
        found = numbers_hash(parts := list(parts))
        counts.update([found] * (parts[0].ndim >= 5))
        return found

    monkeypatch.setattr(checkpoint, "numbers_hash", counted)
    return counts


def written(run):
    return sorted(path.name for path in run.parent.glob("out/cfg.1/perambulators/*"))


def while_writing_the_first(monkeypatch, event, write=lambda: None):
    """`event` happens as the second source time starts. The first's write waits for that."""
    reached, save, compute = threading.Event(), Stages._save, Perambulators.compute

    def held(*arguments):
        assert reached.wait(PATIENCE)
        write()
        return save(*arguments)

    def solve(solver, source, progress):
        if source == 1:
            reached.set()
            event()
        return compute(solver, source, progress)

    monkeypatch.setattr(Stages, "_save", held)
    monkeypatch.setattr(Perambulators, "compute", solve)


def test_a_job_hashes_what_it_writes_once(run, hashed):
    rho("contract", run)
    assert list(hashed.values()) == [1] * 5


def test_a_later_job_hashes_what_it_reads_once(run, hashed):
    rho("perambulate", run, "--shard", "0/2")
    hashed.clear()
    rho("contract", run)
    assert list(hashed.values()) == [1] * 5


def test_a_file_that_changes_during_the_job_is_hashed_again(run, reference, monkeypatch):
    contract, once = Stages.contract, [run.parent / "out/cfg.1/perambulators/t000.h5"]

    def after_damage(*arguments):
        while once:
            damage_data(once.pop(), "perambulator")
        contract(*arguments)

    monkeypatch.setattr(Stages, "contract", after_damage)
    assert "t000.h5 is damaged" in rho("contract", run).stderr
    assert deviation(matrices(run.parent)["rho/001"], matrices(reference)["rho/001"][:1]) < 1e-7


def test_the_solves_do_not_wait_for_a_write(run, monkeypatch):
    seen = []
    while_writing_the_first(monkeypatch, lambda: seen.append("second source time"))
    assert "4 source times" in rho("perambulate", run).stdout
    assert (len(seen), len(written(run))) == (1, 4)


def test_a_signal_waits_for_the_write(run, monkeypatch):
    while_writing_the_first(monkeypatch, lambda: signal.raise_signal(signal.SIGTERM))
    assert "1 source time," in rho("perambulate", run, status=128 + signal.SIGTERM).stdout
    assert written(run) == ["t000.h5"]


def test_a_signal_after_the_solves_keeps_them_too(run, monkeypatch):
    record = Stages._solve_record

    def signalled(*arguments):
        signal.raise_signal(signal.SIGTERM)
        return record(*arguments)

    monkeypatch.setattr(Stages, "_solve_record", signalled)
    rho("perambulate", run, status=128 + signal.SIGTERM)
    assert written(run) == ["t000.h5"]


def fail_to_converge():
    raise ConvergenceError("no convergence")


def test_a_failed_solve_waits_for_the_write(run, monkeypatch):
    while_writing_the_first(monkeypatch, fail_to_converge)
    assert "no convergence" in rho("perambulate", run, status=1).stderr
    assert written(run) == ["t000.h5"]


@pytest.mark.parametrize(
    "event", [lambda: None, fail_to_converge, lambda: signal.raise_signal(signal.SIGTERM)]
)
def test_a_failed_write_stops_the_job_with_its_cause(run, monkeypatch, event):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    while_writing_the_first(monkeypatch, event, lambda: monkeypatch.setattr(os, "fsync", full))
    result = rho("perambulate", run, status=1)
    assert "t000.h5: No space left on device" in result.stderr.splitlines()[-1]
    assert "source time" not in result.stdout
    assert written(run) == []
