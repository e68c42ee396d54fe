"""`rho demo`."""

from importlib.resources import files
from pathlib import Path

import click

from rhogpu.backend import select_backend
from rhogpu.errors import RhoError
from rhogpu.gauge.ensemble import write_ensemble
from rhogpu.lattice.geometry import format_extents
from rhogpu.pipeline.provenance import Stage
from rhogpu.storage.atomic import write_text

from .options import backend_option
from .phase_shift import print_published_levels
from .progress import progress_bar
from .stages import run_stages

_DIMS, _BETA, _SEED = (4, 4, 4, 12), 5.5, 1


@click.command()
@click.option(
    "--out",
    "folder",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    default="demo",
    show_default=True,
    help="Folder for the ensemble, its run file and the results.",
)
@click.option(
    "--count",
    type=click.IntRange(min=2),
    default=16,
    show_default=True,
    help="Configurations to generate.",
)
@backend_option
def demo(folder: Path, count: int, backend: str) -> None:
    """Run the whole chain on a small generated ensemble, then on the paper's published levels."""
    run_file = folder / "run.toml"
    settings = (files("rhogpu.settings") / "demo.toml").read_text("utf-8")
    if run_file.exists() and run_file.read_bytes() != settings.encode():
        raise RhoError(
            f"{run_file} is not the demo's run file. Use `rho run {run_file}`, or another --out."
        )
    click.echo(f"Part 1: {count} quenched {format_extents(_DIMS)} fields at beta = {_BETA}\n")
    write_text(run_file, settings)
    with progress_bar("heatbath", count) as advance:
        chosen = select_backend(backend)
        write_ensemble(chosen, folder / "configs", _DIMS, _BETA, count, _SEED, progress=advance)
    run_stages(Stage.CONTRACT, run_file, backend, analyse=True)
    click.echo(
        "\nThis box is too small, and its pion too heavy, for the rho to decay."
        "\n\nPart 2: the same phase-shift code on levels that were not computed here\n"
    )
    print_published_levels()
