"""What one batch asks of the host on the cuda backend, in this install and in another, in turn.

PYTHON is the other install's interpreter. No GPU is used: cuda_replay.py stands in for CuPy.
Copies and clears on the device count as launches. "With projection" is the mean over a source
time of 96 modes, with all that the host does between its solves.
"""

import contextlib
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import Bench, field_options, require

import click
import numpy as np
from installs import answer

from rhogpu.arrays import BATCHES
from rhogpu.distillation.eigensolver import lowest_modes

WORKER = Path(__file__).with_name("cuda_replay.py")
MODES = 96


@click.command(help=__doc__)
@click.argument("python", type=click.Path(exists=True, dir_okay=False))
@field_options
@click.option("--kappa", default=0.1270, show_default=True)
@click.option("--batch", type=click.Choice(BATCHES), default=32, show_default=True)
@click.option("--turns", type=click.IntRange(1), default=5, show_default=True)
def main(bench: Bench, python: str, kappa: float, batch: int, turns: int) -> None:
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        links, field = bench.links(), Path(scratch) / "field.npz"
        np.savez(field, links=links, vectors=lowest_modes(bench.backend, links[0], MODES).vectors)
        arguments = [str(part) for part in (WORKER, field, kappa, batch)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = {
            name: stack.enter_context(subprocess.Popen([interpreter, "-I", *arguments], **pipes))
            for name, interpreter in (("other", python), ("this", sys.executable))
        }
        rows = {name: {"install": name} | answer(w, "solve") for name, w in workers.items()}
        times: dict[str, list[dict[str, float]]] = {name: [] for name in workers}
        for turn in range(turns):
            for name in sorted(workers, reverse=turn % 2 == 1):  # neither is always first
                times[name].append(answer(workers[name], "replay"))
    for name, row in rows.items():
        require(row["residual"] <= 1e-8, f"the residual is {row['residual']:.1e}")
        for key, title in (("solve", "host"), ("whole", "with projection")):
            mine, other = ([turn[key] for turn in times[side]] for side in (name, "other"))
            row[f"{title} ms"] = 1e3 * np.median(mine)
            row[f"{title} / other"] = np.median(np.divide(mine, other))
    bench.report("cuda_host", list(rows.values()))


if __name__ == "__main__":
    main()
