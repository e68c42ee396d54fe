"""Kills, signals, time limits, full disks and rival jobs."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time

import pytest

from rhogpu.pipeline.stages import Stages
from rhogpu.storage.checkpoint import describe_checkpoint
from support.runs import assert_same_correlators, rho, stamps, start_rho, write_run


def wait_until(condition, process):
    while process.is_alive() and not condition():
        time.sleep(0.001)


def assert_all_sound(folder):
    for path in folder.glob("out/**/*.h5"):
        describe_checkpoint(path)


def test_killed_again_and_again(fresh, reference):
    run, log, rng = fresh / "run.toml", fresh / "log", random.Random(1)
    kills, kept = 0, {}
    while True:
        log.write_bytes(b"")
        process = start_rho("run", run, log=log)
        # Moments are counted from the job's own progress, so a slow machine meets the same ones.
        if kills % 2:
            old = set(fresh.glob("out/**/.*.partial"))
            wait_until(lambda old=old: set(fresh.glob("out/[!.]*/**/.*.partial")) - old, process)
        else:
            wait_until(lambda: b"Backend" in log.read_bytes(), process)
        process.join(rng.uniform(0, 0.003 if kills % 2 else 0.004 * 1.12**kills))
        process.kill()
        process.join()
        assert process.exitcode in (0, -signal.SIGKILL), log.read_text()
        assert_all_sound(fresh)
        assert kept.items() <= stamps(fresh).items()
        kept = stamps(fresh, "cfg*/**/*.h5")
        kills += 1
        if (fresh / "out" / "correlators.h5").exists():
            break
    assert kills >= 10
    process = start_rho("run", run, log=log)
    wait_until((fresh / "out" / "results.json").exists, process)  # and so during the report
    process.kill()
    process.join()
    rho("run", run)
    assert_same_correlators(fresh, reference)
    assert json.loads((fresh / "out" / "results.json").read_text())
    assert "</html>" in (fresh / "out" / "report.html").read_text()
    assert not list(fresh.glob("out/cfg*/**/*.partial"))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGUSR1])
def test_a_signal_stops_cleanly(fresh, reference, number):
    process = start_rho("contract", fresh / "run.toml", log=fresh / "log")
    wait_until(lambda: list(fresh.glob("out/cfg.1/perambulators/*.h5")), process)
    os.kill(process.pid, number)
    process.join()
    log = (fresh / "log").read_text()
    assert process.exitcode == 128 + number, log
    assert f"Stopped by {number.name}" in log
    assert "Traceback" not in log
    assert not list(fresh.glob("out/**/*.partial"))
    rho("contract", fresh / "run.toml")
    assert_same_correlators(fresh, reference)


def test_the_time_limit_stops_before_a_unit_that_would_not_finish(fresh, reference, monkeypatch):
    clock = [0.0]
    solve = Stages._record

    def takes_100_seconds(*arguments):
        clock[0] += 100
        return solve(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: clock[0])
        patch.setattr(Stages, "_record", takes_100_seconds)
        result = rho("contract", fresh / "run.toml", "--time-limit", "6:30", status=75)
        assert "time limit" in result.stderr
        assert clock[0] == 300  # the eigenvectors and two source times
        # The next job knows from the files that a source time takes too long.
        rho("contract", fresh / "run.toml", "--time-limit", "90", status=75)
        assert len(stamps(fresh)) == 3
    rho("contract", fresh / "run.toml", "--time-limit", "10h")
    assert_same_correlators(fresh, reference)


def test_a_quota_on_the_size_of_files(fresh, reference):
    log = fresh / "log"
    sizes = {path.stat().st_size for path in reference.glob("out/**/*.h5")}
    for largest in (2000, max(sizes) - 3000):
        process = start_rho("contract", fresh / "run.toml", log=log, largest_file=largest)
        process.join()
        assert process.exitcode == 1
        assert "Free some disk space" in log.read_text().splitlines()[-1]
        assert not list(fresh.glob("out/**/*.partial"))
        assert_all_sound(fresh)
        log.unlink()
    rho("contract", fresh / "run.toml")
    assert_same_correlators(fresh, reference)


def test_a_disk_that_really_fills(fresh, reference):
    """A small file system, in a mount namespace that only this test sees."""
    (fresh / "out").mkdir()
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = "mount -t tmpfs -o size=160k tmpfs out"
    if not shutil.which("unshare") or subprocess.call([*private, mount], cwd=fresh):
        pytest.skip("this machine gives no private mount namespace")
    script = f'{mount} && "$0" -m rhogpu.cli contract run.toml --backend cpu; s=$?; cp -a out kept'
    command = [*private, f"{script}; exit $s", sys.executable]
    result = subprocess.run(command, cwd=fresh, capture_output=True, text=True)
    assert result.returncode == 1
    assert "No space left on device" in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr
    (fresh / "kept").replace(fresh / "out")
    assert (kept := stamps(fresh))
    rho("contract", fresh / "run.toml")
    assert kept.items() < stamps(fresh).items()
    assert_same_correlators(fresh, reference)


@pytest.mark.parametrize("keep", [True, False])
def test_two_jobs_on_one_folder(fresh, reference, keep):
    run = write_run(fresh, output={"keep_perambulators": keep})
    jobs = [start_rho("contract", run, log=fresh / "log") for _ in range(2)]
    for job in jobs:
        job.join()
    assert [job.exitcode for job in jobs] == [0, 0], (fresh / "log").read_text()
    assert_all_sound(fresh)
    assert_same_correlators(fresh, reference)
