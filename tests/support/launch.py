"""Commands on real MPI ranks."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

from support.runs import LAUNCHER, LOCAL

_PROGRAM = """
import os, signal, sys
sys.path.insert(0, {tests!r})
rank = int(os.environ["PMI_RANK"])
def say(line):
    os.write(2, line.encode() + bytes([10]))  # at once, so that no other rank's comes between
from rhogpu.cli.main import main
{before}
try:
    main()
finally:
    {after}
"""


def start_ranks(count, *arguments, before="", after="pass", backend="cpu"):
    """`before` and the line `after` are Python, which each runs with its `rank` and `say`."""
    tests = str(Path(__file__).parents[1])
    program = _PROGRAM.format(tests=tests, before=textwrap.dedent(before), after=after)
    command = [LAUNCHER, "-n", count, sys.executable, "-c", program, *arguments]
    return subprocess.Popen(
        [*map(str, command), f"--backend={backend}"],
        env=os.environ | LOCAL | {"OMP_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def on_mpi(count, *arguments, status=0, **options):
    """A `status` of None stands for any but 0: a launcher that kills ranks reports as it likes."""
    process = start_ranks(count, *arguments, **options)
    stdout, stderr = process.communicate()
    assert process.returncode == status if status is not None else process.returncode, stderr
    assert "Timeout" not in stdout + stderr
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)
