"""One configuration with the paper's settings, through the `rho` command.

The eigensolve is done whole, the perambulators for one source time, and the contractions for a few
pairs of times; the cost of the whole configuration is extrapolated from those. GAUGE is any gauge
file; without one, a field is generated.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import Bench, field_options, peak_gb, require, thin_field, timed

import click
import h5py
import numpy as np
from contractions import time_contractions

from rhogpu.gauge.formats import write_nersc
from rhogpu.gauge.smearing import Smearing, smear

RUN_FILE = """
gauge = {{ files = "field.nersc", smearing = "{smearing}" }}
quark = {{ kappa = {kappa}, boundary = "{boundary}" }}
distillation = {{ widths = {{ n = {modes} }}, source_times = [0] }}
solver = {{ setup = "thorough" }}  # as for all the source times
"""


def rho(stage: str, run_file: Path, backend: str) -> tuple[float, float]:
    """Seconds, and the peak of host memory in GB."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "rhogpu.cli", stage, str(run_file), f"--backend={backend}"]
    process = subprocess.Popen(command, stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    require(status == 0, f"rho {stage} failed")
    return time.perf_counter() - started, peak_gb(usage)


def read_solves(folder: Path) -> dict[str, float]:
    """What `rho perambulate` recorded, once its equal-time block is seen to be g5-Hermitian."""
    with h5py.File(next(folder.glob("out/*/perambulators/*.h5"))) as file:
        tau, record = file["perambulator"][0], json.loads(file.attrs["record"])
        require(file["residuals"][()].max() <= 1e-8, "a residual exceeds the tolerance")
    signed = np.array([1, 1, -1, -1])[:, None, None, None] * tau
    error = abs(signed - signed.conj().transpose(1, 0, 3, 2)).max()
    require(error < 1e-6, f"the perambulator breaks g5-hermiticity by {error:.1e}")
    return record


@click.command(help=__doc__)
@field_options
@click.option("--kappa", default=0.1270, show_default=True)
@click.option("--modes", type=click.IntRange(3), default=96, show_default=True)
@click.option(
    "--boundary",
    type=click.Choice(["p+a", "antiperiodic", "periodic"]),
    default="p+a",
    show_default=True,
)
def main(bench: Bench, kappa: float, modes: int, boundary: str) -> None:
    device = bench.backend
    thin = thin_field(device, bench.gauge, bench.size)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_nersc(folder / "field.nersc", thin)
        run_file = folder / "run.toml"
        settings = {
            "smearing": bench.smearing,
            "kappa": kappa,
            "boundary": boundary,
            "modes": modes,
        }
        run_file.write_text(RUN_FILE.format(**settings))
        eigensolve_seconds, eigensolve_gb = rho("eigensolve", run_file, device.name)
        _, perambulate_gb = rho("perambulate", run_file, device.name)
        solves = read_solves(folder)
    # nHYP is timed even for a field that is used as it is.
    smearing_seconds, smeared = timed(device, lambda: smear(device, thin, Smearing("nhyp")))
    contractions = time_contractions(device, smeared, "paper", modes)
    rows = [
        {"part": "nHYP smearing", "seconds": smearing_seconds},
        {"part": "rho eigensolve", "seconds": eigensolve_seconds, "peak GB": eigensolve_gb},
        {"part": "deflation set-up", "seconds": solves["setup_seconds"]},
        {
            "part": f"{len(thin) * solves['solves']} solves, extrapolated",
            "seconds": len(thin) * solves["seconds"],
            "peak GB": perambulate_gb,
            "s a solve": solves["seconds_per_solve"],
            "iterations": solves["mean_iterations"],
        },
        {"part": "contractions, extrapolated", "seconds": contractions["seconds"]},
    ]
    total = sum(row["seconds"] for row in rows)
    rows.append({"part": "one configuration, extrapolated", "seconds": total})
    rows = [row | {"%": 100 * row["seconds"] / total} for row in rows]
    bench.report("configuration", rows)


if __name__ == "__main__":
    main()
