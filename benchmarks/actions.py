"""What an iteration costs with open boundaries, the exponential clover term and anisotropy.

GAUGE serves the plain and the exponential action. The open field is smeared with nHYP, and the
anisotropic one has the Hadron Spectrum Collaboration's smearing and action. All have one size, and
any that is not given is generated. Each case solves one batch of Laplacian-mode sources.
"""

from pathlib import Path

from harness import Bench, field_options, thin_field, timed

import click
import numpy as np
from batch import Batch

from rhogpu.dirac.action import QuarkAction, hopping_parameter
from rhogpu.gauge.smearing import Smearing, smear
from rhogpu.lattice.geometry import format_extents
from rhogpu.solver.settings import SolverSettings

HADSPEC_SMEARING = Smearing("stout", stout_steps=2, stout_rho=0.14, stout_spatial=True)
HADSPEC_ACTION = {"csw": 1.589327, "xi0": 4.3, "nu": 1.265, "csw_time": 0.902784}
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command(help=__doc__)
@field_options
@click.option("--open", "open_file", type=FILE)
@click.option("--anisotropic", "anisotropic_file", type=FILE)
@click.option("--kappa", default=0.1270, show_default=True)
@click.option("--mass", default=-0.03, show_default=True, help="On the anisotropic field.")
@click.option("--turns", type=click.IntRange(1), default=5, show_default=True)
def main(
    bench: Bench,
    open_file: Path | None,
    anisotropic_file: Path | None,
    kappa: float,
    mass: float,
    turns: int,
) -> None:
    device, plain = bench.backend, bench.links()
    size = plain.shape[1]
    opened = thin_field(device, open_file, size, boundary="open")
    anisotropic = thin_field(device, anisotropic_file, size, anisotropy=3.118)
    cases = {
        "plain": (plain, QuarkAction(kappa)),
        "exponential": (plain, QuarkAction(kappa, clover="exponential")),
        "open": (smear(device, opened, Smearing()), QuarkAction(kappa)),
        "anisotropic": (
            smear(device, anisotropic, HADSPEC_SMEARING),
            QuarkAction(hopping_parameter(None, mass), **HADSPEC_ACTION),
        ),
    }
    rows = {name: {"case": name} for name in cases}
    for name in ("open", "anisotropic"):
        batch = Batch(device, *cases[name], SolverSettings(method="bicgstab"))
        batch.warm_up()
        seconds, iterations = timed(device, batch.solve)
        batch.check()
        rows[name] |= {"bicgstab s": seconds / batch.lanes, "bicgstab its": iterations.mean()}
    batches = {name: Batch(device, *case, SolverSettings()) for name, case in cases.items()}
    for batch in batches.values():
        batch.warm_up()
    # Taking turns gives each the same share of a drifting machine.
    runs = [{name: timed(device, b.solve) for name, b in batches.items()} for _ in range(turns)]
    costs = {name: np.array([run[name][0] / run[name][1].max() for run in runs]) for name in cases}
    for name, batch in batches.items():
        batch.check()
        rows[name] |= {
            "blocks": format_extents(batch.plan.block),
            "s a solve": np.median([run[name][0] for run in runs]) / batch.lanes,
            "iterations": runs[0][name][1].mean(),
            "an iteration against plain": np.median(costs[name] / costs["plain"]),
        }
    bench.report("actions", list(rows.values()))


if __name__ == "__main__":
    main()
