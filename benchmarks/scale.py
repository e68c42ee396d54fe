"""`rho scale` on a generated 12^4 ensemble at beta = 5.7, against the literature.

There r0/a = 2.92 and the plaquette is 0.5492. The result must be within 5%, with a statistical
error below 2%. The ensemble takes 1.2 GB and a few minutes.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import output_option, report, require

import click
import numpy as np

from rhogpu.backend import select_backend
from rhogpu.cli.options import backend_option
from rhogpu.cli.progress import progress_bar
from rhogpu.gauge.ensemble import recorded_plaquette, write_ensemble
from rhogpu.statistics.resampling import make_resampling

R0, PLAQUETTE = 2.92, 0.5492
BIN_SIZE = 2
RUN_FILE = f"""
gauge.files = "configs/*.nersc"
quark.kappa = 0.125
scale.bin_size = {BIN_SIZE}
"""


@click.command(help=__doc__)
@click.option("--count", default=100, show_default=True)
@click.option("--seed", default=1, show_default=True)
@click.option("--keep", type=click.Path(path_type=Path), help="A folder to keep the ensemble in.")
@backend_option
@output_option
def main(count: int, seed: int, keep: Path | None, backend: str, output: Path | None) -> None:
    device = select_backend(backend)
    with tempfile.TemporaryDirectory() as scratch:
        folder = keep or Path(scratch)
        with progress_bar("heatbath", count) as advance:
            paths = write_ensemble(
                device,
                folder / "configs",
                (12,) * 4,
                5.7,
                count,
                seed,
                separation=5,
                progress=advance,
            )
        plaquettes = np.array([recorded_plaquette(path) for path in paths])
        (folder / "run.toml").write_text(RUN_FILE)
        command = [sys.executable, "-m", "rhogpu.cli", "scale", folder, "--backend", backend]
        found = json.loads(subprocess.check_output([*command, "--json"]))
    resampling = make_resampling(count, bin_size=5)
    means = resampling.means(plaquettes)
    error = float(resampling.error(means))
    rows = [{"quantity": "plaquette", "value": means[0], "error": error, "literature": PLAQUETTE}]
    rows += [
        {"quantity": f"r0/a, {name}", **fit["r0_over_a"], "literature": R0}
        | {key: fit[key] for key in ("chi2", "dof")}
        for name, fit in found["fits"].items()
        if fit["r0_over_a"]
    ]
    for row in rows:
        row["deviation, %"] = 100 * (row["value"] / row["literature"] - 1)
    report("scale", rows, output, device)
    r0 = found["r0_over_a"]
    require(abs(means[0] - PLAQUETTE) < 4 * np.hypot(error, 5e-5), "the plaquette is off")
    require(abs(r0["value"] / R0 - 1) < 0.05, "r0/a is off by more than 5%")
    require(r0["error"] / r0["value"] < 0.02, "the error of r0/a is above 2%")


if __name__ == "__main__":
    main()
