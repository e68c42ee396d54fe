"""`rho init`."""

import shlex
from importlib.resources import files
from pathlib import Path

import click

from rhogpu.errors import RhoError
from rhogpu.settings.typed_toml import PLACEHOLDER
from rhogpu.storage.atomic import write_text

from .text import printable

FAMILIES = ("paper", "cls", "openlat", "hadspec")


@click.command()
@click.argument("folder", metavar="[DIR]", type=click.Path(path_type=Path), default=".")
@click.option(
    "--like",
    "family",
    type=click.Choice(FAMILIES, case_sensitive=False),
    default="paper",
    show_default=True,
    help="The family of your ensemble.",
)
def init(folder: Path, family: str) -> None:
    """Write a commented run.toml for a family of ensembles."""
    path = folder / "run.toml"
    if path.exists():
        raise RhoError(f"{path} exists already. Remove it, or name another folder.")
    text = (files("rhogpu.settings") / f"like_{family}.toml").read_text("utf-8")
    write_text(path, text)
    rest = f'replace each "{PLACEHOLDER}"' if PLACEHOLDER in text else "quark.kappa"
    command = f"rho status {shlex.quote(str(path))}"
    click.echo(printable(f"Wrote {path}. Set gauge.files and {rest}, then: {command}"))
