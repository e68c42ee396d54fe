"""Seconds a solve in this install and in another, timed in turn.

PYTHON is the other install's interpreter. Each install makes its own set-up, in a process that
stays alive, and they then solve the same batch of noise sources on one time slice by turns. The
speed-up is the median over the turns, with each solve bearing its share of the set-up. GAUGE
is any gauge file; without one, a field is generated.
"""

import contextlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from harness import Bench, field_options, require

import click
import numpy as np

WORKER = Path(__file__).with_name("installs_worker.py")


def answer(worker: subprocess.Popen[str], request: str) -> dict[str, Any]:
    print(request, file=worker.stdin, flush=True)
    if not (line := worker.stdout.readline()):
        raise click.ClickException(f"the solver of {worker.args[0]} failed")
    return json.loads(line)


@click.command(help=__doc__)
@click.argument("python", type=click.Path(exists=True, dir_okay=False))
@field_options
@click.option("--kappa", default=0.1270, show_default=True)
@click.option("--method", type=click.Choice(["deflated", "bicgstab"]), default="deflated")
@click.option("--turns", type=click.IntRange(1), default=5, show_default=True)
@click.option("--boundary", type=click.Choice(["antiperiodic", "p+a"]), default="antiperiodic")
@click.option("--solves", default=24576, show_default=True, help="How many share a set-up.")
def main(
    bench: Bench, python: str, kappa: float, method: str, turns: int, boundary: str, solves: int
) -> None:
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        np.save(links := Path(scratch) / "links.npy", bench.links())
        case = kappa, method, bench.backend.name, boundary, solves
        arguments = [str(part) for part in (WORKER, links, *case)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = {
            name: stack.enter_context(subprocess.Popen([interpreter, "-I", *arguments], **pipes))
            for name, interpreter in (("other", python), ("this", sys.executable))
        }
        rows = {name: {"install": name} | answer(w, "set up") for name, w in workers.items()}
        seconds: dict[str, list[float]] = {name: [] for name in workers}
        for turn in range(turns):
            for name in sorted(workers, reverse=turn % 2 == 1):  # neither is always first
                seconds[name].append(answer(workers[name], "solve")["seconds"])
        total = {name: np.add(seconds[name], rows[name]["set-up s"] / solves) for name in rows}
        for name, row in rows.items():
            row |= answer(workers[name], "check")
            require(row["residual"] <= 1e-8, f"the residual is {row['residual']:.1e}")
            row["s a solve"], row["fastest"] = np.median(seconds[name]), min(seconds[name])
            row["speed-up"] = np.median(total["other"] / total[name])
    bench.report("installs", list(rows.values()))


if __name__ == "__main__":
    main()
