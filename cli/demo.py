"""`rho demo`."""

from importlib.resources import files
from pathlib import Path

import click

from rhogpu.analysis.p_wave import scattering_summary
from rhogpu.backend import select_backend
from rhogpu.errors import RhoError
from rhogpu.exchange.level_input import assemble_levels
from rhogpu.exchange.level_table import read_table
from rhogpu.gauge.ensemble import write_ensemble
from rhogpu.lattice.geometry import format_extents
from rhogpu.pipeline.provenance import Stage
from rhogpu.pipeline.results import RESULTS
from rhogpu.report.headline import Origin, wave_headline
from rhogpu.report.html import write_wave_report
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.atomic import write_text
from rhogpu.storage.json_document import json_text

from .options import backend_option
from .progress import progress_bar
from .scattering_tables import print_scattering
from .stages import run_stages
from .text import printable

_DIMS, _BETA, _SEED = (4, 4, 4, 12), 5.5, 1
# The paper's ensemble.
_EXTENT, _M_PI, _SPACING = 16, Estimate(0.1673, 0.0016), Estimate(0.1239, 0.0013)
_ERRATUM = "The paper's erratum, with the levels' correlations: g = 5.61(12), a m_rho = 0.4846(37)."
_ORIGIN = Origin(
    "The energy levels on this page were not computed here. They are those that Lang, Mohler, "
    "Prelovsek and Vidmar published in arXiv:1105.5636 and its erratum, taken as independent. "
    f"The phase shifts and the fits are this program's. {_ERRATUM} The demo has also computed a "
    "small ensemble itself, in which the rho cannot decay:",
    "see that report.",
    "../out/report.html",
)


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
    with progress_bar("heatbath", count, in_log=False) as advance:
        chosen = select_backend(backend)
        write_ensemble(chosen, folder / "configs", _DIMS, _BETA, count, _SEED, progress=advance)
    run_stages(Stage.CONTRACT, run_file, backend, analyse=True)
    click.echo(
        "\nThis box is too small, and its pion too heavy, for the rho to decay."
        "\n\nPart 2: the same phase-shift code on the published levels of arXiv:1105.5636, "
        "which were not computed here\n"
    )
    show_published_levels(folder / "published")


def show_published_levels(folder: Path) -> None:
    table = folder / "levels.csv"
    write_text(table, (files("rhogpu.scattering") / "published_levels.csv").read_text("utf-8"))
    levels = assemble_levels(read_table(table), _M_PI, extent=_EXTENT)
    wave = scattering_summary(levels, spacing=_SPACING)
    print_scattering(wave)
    write_text(folder / RESULTS, json_text(wave) + "\n")
    page = write_wave_report(wave, _ORIGIN, folder)
    click.secho("\nThe rho resonance, from the published levels", bold=True)
    for card in wave_headline(wave, _ORIGIN).cards:
        click.echo(f"  {card.name:<15}{card.value:<12}{card.detail}".rstrip())
    click.echo(_ERRATUM)
    click.secho(printable(f"Open {page.absolute()}"), bold=True)
