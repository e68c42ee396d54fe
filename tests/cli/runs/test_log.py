"""What a job writes to its log."""

import contextlib
import os
import pty
import re
import subprocess
import sys

import pytest

from rhogpu.cli.log import Log
from rhogpu.errors import RhoWarning
from support.runs import damage_data, rho, write_run

ONE = {"gauge": {"files": "configs/cfg.1"}, "distillation": {"source_times": [0, 2]}}
CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def test_one_line_for_each_configuration(fresh, monkeypatch):
    monkeypatch.setattr("rhogpu.cli.progress._SECONDS_BETWEEN_LINES", 0)
    lines = rho("contract", fresh / "run.toml").output.splitlines()
    starts = ["Backend:", "Solver:", "cfg.1:", "cfg.2:", "cfg.3:", f"{fresh}/out/correlators.h5"]
    assert [line.split()[0] for line in lines] == starts
    for part in ("2 eigenvectors", "4 source times", "32 solves", "correlator matrices", "2 to go"):
        assert part in lines[2]


def test_v_adds_each_source_time_and_its_timers(fresh):
    said = rho("perambulate", write_run(fresh, **ONE), "-v").stderr
    lines = re.findall(r"cfg.1: source time (\d): 8 solves(.*)", said)
    assert [time for time, _ in lines] == ["0", "2"]
    for phase in ("SAP", "coarse solve", "restriction", "GCR", "true residual", "projection"):
        assert all(re.search(rf"{phase} [\d.e-]+ s", rest) for _, rest in lines)
    assert "smearing" in said
    assert "set-up" in said
    assert ", iteration " not in said


def test_vv_adds_each_iteration_and_may_stand_before_the_command(fresh):
    said = rho("-vv", "perambulate", write_run(fresh, **ONE), "--backend=cpu").stderr
    true = [float(r) for r in re.findall(r"true residual, iteration \d+: (\S+)", said)]
    assert true.count(1) == 2
    assert true[-1] <= 1e-10
    assert said.count("GCR, iteration 1:") == len(true) - 2
    assert "coarse solve, iteration" not in said


def test_warnings_of_one_kind_come_once_with_their_count(fresh):
    for path in (fresh / "configs").iterdir():
        path.write_bytes(path.read_bytes() + b"tail")
    said = rho("eigensolve", fresh / "run.toml").stderr
    (warning,) = (line for line in said.splitlines() if line.startswith("Warning"))
    assert "cfg.1: 4 bytes after the links were ignored. The same goes for 2 more" in warning


def test_v_shows_each_warning(finished):
    for path in finished.glob("out/cfg.1/perambulators/*.h5"):
        damage_data(path, "perambulator")
    assert rho("perambulate", finished / "run.toml", "-v").stderr.count("is damaged") == 4


def test_a_long_job_does_not_keep_a_warning_to_itself(monkeypatch, capsys):
    clock, log = [0.0], Log()
    monkeypatch.setattr("rhogpu.cli.log.time.monotonic", lambda: clock[0])
    for clock[0] in (0, 20, 40, 60, 80):
        warning = RhoWarning(f"at {clock[0]} s")
        warning.kind = "tick"
        log.add(warning)
        log.show_overdue()
    assert capsys.readouterr().err.startswith("Warning: at 0 s. The same goes for 2 more.")
    log.show_all()
    assert capsys.readouterr().err.startswith("Warning: 2 more of the kind 'tick'")


def test_a_log_has_no_control_characters(fresh):
    (fresh / "configs" / "bad\x1b[2J\r").touch()
    run = write_run(fresh, output={"directory": "out\x1b[1m"})
    command = [sys.executable, "-m", "rhogpu.cli", "contract", run, "--backend=cpu"]
    inherited = os.environ | {"FORCE_COLOR": "1", "TERM": "xterm"}
    result = subprocess.run(command, env=inherited, stdout=-1, stderr=subprocess.STDOUT)
    log = result.stdout.decode()
    assert r"bad\x1b[2J\r" in log
    assert r"out\x1b[1m" in log
    assert not CONTROL.search(log)


def on_a_terminal(streams, *arguments):
    screen, terminal = pty.openpty()
    ends = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    ends |= dict.fromkeys(streams, terminal)
    command, shown = [sys.executable, "-m", "rhogpu.cli", *arguments], b""
    with subprocess.Popen(command, env=os.environ | {"TERM": "xterm"}, **ends) as process:
        os.close(terminal)
        with contextlib.suppress(OSError):  # the other end has closed
            while part := os.read(screen, 4096):
                shown += part
    os.close(screen)
    assert process.returncode == 0
    return shown


def test_a_terminal_gets_a_bar(fresh):
    run = write_run(fresh, **ONE)
    assert b"\x1b[" in on_a_terminal(["stdout", "stderr"], "eigensolve", run, "--backend=cpu")


@pytest.mark.parametrize("streams", [["stdout", "stderr"], ["stdout"]], ids=["user", "srun -u"])
def test_bold_type_is_for_a_users_terminal_alone(tmp_path, streams):
    (table := tmp_path / "levels.csv").write_text(
        "dx,dy,dz,irrep,energy,error\n0,0,0,T1u,0.51,0.004"
    )
    shown = on_a_terminal(streams, "phase-shift", table, "--L=16", "--m-pi=0.1673(16)")
    assert b"T1u" in shown
    assert (b"\x1b[1m" in shown) == ("stderr" in streams)
