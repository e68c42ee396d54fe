"""`rho contract` on one process, on MPI ranks and on shards, each single-threaded.

The times are of whole commands, start-up included. It needs the `dev` extra, for its MPI.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import output_option, report, require

import click
import numpy as np

from rhogpu.backend import select_backend
from rhogpu.gauge.ensemble import write_ensemble
from rhogpu.storage.correlator_file import read_correlators

RUN_FILE = """
gauge.files = "configs/{files}"
quark = {{ kappa = 0.125, boundary = "antiperiodic" }}
distillation.widths = {{ n = 4 }}
output.directory = "{name}"
"""
ENVIRONMENT = os.environ | {
    "OMP_NUM_THREADS": "1",
    "MPIR_CVAR_CH4_NETMOD": "ucx",
    "UCX_TLS": "self,sm",
}


def contract(folder: Path, name: str, count: int = 1, files: str = "*") -> float:
    run_file = folder / f"{name}.toml"
    run_file.write_text(RUN_FILE.format(name=name, files=files))
    command = [sys.executable, "-m", "rhogpu.cli", "contract", str(run_file), "--backend=cpu"]
    launcher = str(Path(sys.executable).with_name("mpiexec.gforker"))
    commands = {
        "ranks": [[launcher, "-n", str(count), *command]],
        "shards": [[*command, f"--shard={index}/{count}"] for index in range(count)],
    }.get(name, [command])
    started = time.perf_counter()
    jobs = [subprocess.Popen(c, env=ENVIRONMENT, stdout=sys.stderr) for c in commands]
    if any([job.wait() for job in jobs]):  # noqa: C419 (wait for all)
        raise click.ClickException(f"rho contract failed for {name}")
    return time.perf_counter() - started


def difference(folder: Path, name: str) -> float:
    """From the one-process correlators, relative to each channel's largest entry."""
    found, one = (read_correlators(folder / n / "correlators.h5").channels for n in (name, "one"))
    return max(np.max(abs(found[c].data - one[c].data)) / np.max(abs(one[c].data)) for c in one)


@click.command(help=__doc__)
@click.option("--processes", default=2, show_default=True)
@click.option("--configurations", default=12, show_default=True)
@output_option
def main(processes: int, configurations: int, output: Path | None) -> None:
    backend = select_backend("cpu")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        quick = {"thermalisation": 40, "separation": 5}
        paths = write_ensemble(
            backend, folder / "configs", (8, 8, 8, 8), 5.7, configurations, 1, **quick
        )
        contract(folder, "warm-up", files=paths[0].name)  # fills the cache of compiled kernels
        counts = {"one": 1, "ranks": processes, "shards": processes}
        seconds = {name: contract(folder, name, count) for name, count in counts.items()}
        rows = [
            {
                "run": name,
                "processes": count,
                "seconds": seconds[name],
                "speed-up": seconds["one"] / seconds[name],
                "difference": float(difference(folder, name)),
            }
            for name, count in counts.items()
        ]
    require(all(row["difference"] < 1e-8 for row in rows), "the correlators differ")
    report("ranks", rows, output, backend)


if __name__ == "__main__":
    main()
