"""`rho init`."""

from importlib.resources import files
from pathlib import Path

import click

from rhogpu.errors import RhoError
from rhogpu.storage.atomic import write_text


@click.command()
@click.argument("folder", metavar="[DIR]", type=click.Path(path_type=Path), default=".")
def init(folder: Path) -> None:
    """Write a commented run.toml with the paper's settings."""
    path = folder / "run.toml"
    if path.exists():
        raise RhoError(f"{path} exists already. Remove it, or name another folder.")
    write_text(path, (files("rhogpu.settings") / "run_template.toml").read_text("utf-8"))
    click.echo(f"Wrote {path}. Set gauge.files and quark.kappa, then: rho status {path}")
