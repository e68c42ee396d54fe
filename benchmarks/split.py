"""`rho perambulate` on one rank and on two that share the lattice, against `rho plan`.

Each case solves one source time with a batch of 8 on the CPU, and the cases take turns. With
--repeat, the field is also repeated that many times along x, y and z. GAUGE is any gauge file;
without one, a field is generated. It needs the `dev` extra, for its MPI.
"""

import json
import math
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from harness import Bench, field_options, require

import click
import h5py
import numpy as np
from ranks import ENVIRONMENT

from rhogpu.gauge.formats import write_nersc
from rhogpu.lattice.geometry import dims_of, format_extents

RUN_FILE = """
gauge = {{ files = "field.nersc", smearing = "none" }}
quark = {{ kappa = {kappa}, boundary = "antiperiodic" }}
distillation = {{ widths = {{ n = {modes} }}, source_times = [0] }}
solver = {{ batch = 8 }}
"""
# The command, which then leaves its process's peak of memory in a file.
MEASURED = """
import os, psutil, resource, sys
from rhogpu.cli.main import main
try:
    main()
finally:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if psutil.MACOS else 1024)
    with open(f"{os.getpid()}.peak", "w") as file:
        file.write(str(peak / 1e9))
"""


def rho(folder: Path, command: str, *options: str, ranks: int = 1, threads: int = 1) -> str:
    for old in folder.glob("*.peak"):
        old.unlink()
    launcher = [str(Path(sys.executable).with_name("mpiexec.gforker")), "-n", str(ranks)]
    program = [sys.executable, "-c", MEASURED, command, "run.toml", *options]
    done = subprocess.run(
        launcher * (ranks > 1) + program,
        cwd=folder,
        env=ENVIRONMENT | {"OMP_NUM_THREADS": str(threads)},
        stdout=subprocess.PIPE,
        text=True,
    )
    require(done.returncode == 0, f"rho {command} failed")
    return done.stdout


def perambulate(folder: Path, ranks: int, threads: int) -> tuple[dict[str, float], Any, Any]:
    """The figures, the perambulator, and each solve's iterations."""
    started, options = time.perf_counter(), ("--backend=cpu", f"--split={ranks}")
    rho(folder, "perambulate", *options, ranks=ranks, threads=threads)
    seconds = time.perf_counter() - started
    (path,) = folder.glob("out/*/perambulators/*.h5")
    with h5py.File(path) as file:
        record = json.loads(file.attrs["record"])
        tau, iterations = file["perambulator"][()], file["iterations"][()]
    shutil.rmtree(path.parent)
    require(record["largest_residual"] <= 1e-8, "a residual exceeds the tolerance")
    figures = {
        "command, s": seconds,
        "set-up, s": record["setup_seconds"],
        "s a solve": record["seconds_per_solve"],
        "iterations": record["mean_iterations"],
        "peak GB": max(float(peak.read_text()) for peak in folder.glob("*.peak")),
    }
    return figures, tau, iterations


def measure(folder: Path, sites: int, cases: list[tuple[int, int]], turns: int) -> list[Any]:
    """Medians over the turns. A speed-up is against the first case of the same turn."""
    rho(folder, "eigensolve", "--backend=cpu", threads=2)
    runs = [[perambulate(folder, *case) for case in cases] for _ in range(turns)]
    rows = []
    for index, (ranks, threads) in enumerate(cases):
        (_, first_tau, first_iterations), (_, tau, iterations) = runs[0][0], runs[0][index]
        require(abs(tau - first_tau).max() < 1e-6 * abs(tau).max(), "the perambulators differ")
        own, first = ([turn[i][0] for turn in runs] for i in (index, 0))
        row = {key: np.median([figures[key] for figures in own]) for key in own[0]}
        plan = json.loads(rho(folder, "plan", f"--split={ranks}", "--json"))
        row["planned GB"] = plan["device_gb"] + plan["host_gb"]
        row["ns a site and iteration"] = 1e9 * row["s a solve"] / row["iterations"] / sites
        row["iterations differ by"] = abs(iterations - first_iterations).max()
        require(row["iterations differ by"] <= 1, "the iterations differ by more than one")
        require(row["peak GB"] <= row["planned GB"], "the peak exceeds the plan")
        for name, key in (("solves", "s a solve"), ("command", "command, s")):
            ratios = [theirs[key] / mine[key] for theirs, mine in zip(first, own, strict=True)]
            row[f"speed-up of the {name}"] = np.median(ratios)
        rows.append({"ranks": ranks, "threads": threads} | row)
    return rows


@click.command(help=__doc__)
@field_options
@click.option("--kappa", default=0.1270, show_default=True)
@click.option("--modes", type=click.IntRange(1), default=6, show_default=True)
@click.option("--turns", type=click.IntRange(1), default=3, show_default=True)
@click.option("--repeat", type=click.IntRange(1), default=1, help="The larger field gets one turn.")
def main(bench: Bench, kappa: float, modes: int, turns: int, repeat: int) -> None:
    links, rows = bench.links(), []
    for copies in sorted({1, repeat}):
        with tempfile.TemporaryDirectory() as scratch:
            folder, field = Path(scratch), np.tile(links, (1, *[copies] * 3, 1, 1, 1))
            write_nersc(folder / "field.nersc", field)
            (folder / "run.toml").write_text(RUN_FILE.format(kappa=kappa, modes=modes))
            dims = dims_of(field)
            del field
            cases = [(1, 1)] * (copies == 1) + [(1, 2), (2, 1)]
            found = measure(folder, math.prod(dims), cases, turns if copies == 1 else 1)
        rows += [{"lattice": format_extents(dims)} | row for row in found]
    bench.report("split", rows)


if __name__ == "__main__":
    main()
