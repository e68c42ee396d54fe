"""`rho export`."""

from pathlib import Path

import click

from rhogpu.errors import RhoError
from rhogpu.pipeline.ensemble import survey
from rhogpu.pipeline.export import export_configuration
from rhogpu.pipeline.provenance import Stage
from rhogpu.pipeline.store import Store
from rhogpu.settings.run_file import load_run
from rhogpu.storage.atomic import WriteError
from rhogpu.storage.checkpoint import StaleError

from .options import run_argument
from .text import printable


@click.command()
@run_argument
@click.option(
    "--out",
    "folder",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where to write.  [default: export, in the run's output directory]",
)
def export(run_file: Path, folder: Path | None) -> None:
    """Write eigenvectors and perambulators in EasyDistillation's NumPy layout."""
    run = load_run(run_file)
    ensemble = survey(run)
    faults = list(ensemble.rejected.values())
    for config in ensemble.configurations:
        store = Store(run, config, Stage.PERAMBULATE, verify=True)
        try:
            for path in export_configuration(store, folder or run.out_dir / "export"):
                click.echo(printable(str(path)))
        except (StaleError, WriteError):
            raise
        except RhoError as fault:
            faults.append(str(fault))
    if faults:
        raise RhoError("\n".join(faults))
