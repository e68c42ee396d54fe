"""Options that several commands share."""

from pathlib import Path

import click

backend_option = click.option(
    "--backend",
    type=click.Choice(["auto", "cuda", "cpu"]),
    default="auto",
    show_default=True,
    help="Where to compute. cuda never falls back to the CPU.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
run_argument = click.argument("run_file", metavar="RUN", type=click.Path(path_type=Path))


def as_flag(key: str) -> str:
    """The option that stands for a setting."""
    return "--" + key.replace("_", "-")
