"""`rho generate`."""

from pathlib import Path
from typing import get_args

import click

from rhogpu.backend import select_backend
from rhogpu.gauge.ensemble import recorded_plaquette, write_ensemble
from rhogpu.gauge.heatbath import SEPARATION, THERMALISATION
from rhogpu.gauge.observables import GaugeBoundary, existing_plaquettes

from .extents import Extents
from .options import backend_option
from .progress import progress_bar
from .text import printable


@click.command(context_settings={"show_default": True})
@click.option("--lattice", type=Extents(), required=True, help="Extents, as 8x8x8x16.")
@click.option("--beta", type=float, required=True, help="The coupling 6/g^2.")
@click.option(
    "--boundary", type=click.Choice(get_args(GaugeBoundary)), default="periodic", help="In time."
)
@click.option(
    "--anisotropy",
    metavar="XI0",
    default=1.0,
    help="The bare anisotropy: temporal plaquettes have beta XI0, and spatial ones beta / XI0.",
)
@click.option("--count", type=click.IntRange(1, 100_000), default=1, help="Configurations.")
@click.option("--seed", type=int, default=1, help="The same seed gives the same ensemble.")
@click.option(
    "--out",
    "folder",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    default="configs",
    help="Folder for the NERSC files.",
)
@click.option("--thermalisation", default=THERMALISATION, help="Sweeps before the first file.")
@click.option("--separation", default=SEPARATION, help="Sweeps between two files.")
@click.option("--threads", type=click.IntRange(1, 4096), help="CPU threads.  [default: all cores]")
@backend_option
def generate(
    lattice: tuple[int, ...],
    beta: float,
    boundary: GaugeBoundary,
    anisotropy: float,
    count: int,
    seed: int,
    folder: Path,
    thermalisation: int,
    separation: int,
    threads: int | None,
    backend: str,
) -> None:
    """Generate a quenched Wilson ensemble.

    A sweep is one heatbath pass and four of overrelaxation. Repeat the command to carry on after
    an interruption, or with a larger --count to extend the ensemble.
    """
    chosen = select_backend(backend, threads=threads)
    click.echo(f"Backend: {chosen.name} ({chosen.description})", err=True)
    with progress_bar("heatbath", count) as advance:
        paths = write_ensemble(
            chosen,
            folder,
            lattice,
            beta,
            count,
            seed,
            thermalisation=thermalisation,
            separation=separation,
            boundary=boundary,
            anisotropy=anisotropy,
            progress=advance,
        )
    plaquettes = [recorded_plaquette(path) for path in paths]
    for path, plaquette in zip(paths, plaquettes, strict=True):
        click.echo(f"{printable(click.format_filename(path))}  plaquette {plaquette:.6f}")
    mean = sum(plaquettes) / count
    click.echo(f"Mean plaquette: {mean:.6f}")
    if boundary == "open":
        existing = mean / existing_plaquettes(boundary, lattice[3]).mean()
        click.echo(f"That counts absent plaquettes as zero. Mean of the others: {existing:.6f}")
