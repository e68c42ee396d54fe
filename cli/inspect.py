"""`rho inspect`."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from rhogpu.gauge.formats import scan_gauge
from rhogpu.lattice.geometry import format_extents

from .extents import Extents
from .options import json_option
from .text import printable

_HDF5_SIGNATURE = b"\x89HDF"


@click.command()
@click.argument("path", metavar="FILE", type=click.Path(path_type=Path))
@click.option("--lattice", type=Extents(), help="Extents, for a gauge file that records none.")
@json_option
def inspect(path: Path, lattice: tuple[int, ...] | None, as_json: bool) -> None:
    """Describe and verify a gauge file or a checkpoint."""
    if _is_hdf5(path):
        from rhogpu.storage.checkpoint import describe_checkpoint

        found = describe_checkpoint(path)
    else:
        gauge = scan_gauge(path, lattice).gauge
        found = {f.name: getattr(gauge, f.name) for f in fields(gauge) if f.name != "links"}
        if as_json or gauge.boundary == "open":
            found["mean_of_existing_plaquettes"] = gauge.mean_of_existing_plaquettes
    if as_json:
        click.echo(json.dumps(found, indent=2))
    else:
        _print_entries(found)


def _is_hdf5(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE


def _print_entries(entries: dict[str, Any], indent: str = "") -> None:
    width = max(map(len, entries), default=0)
    for key, value in entries.items():
        if isinstance(value, dict) and value:
            click.echo(indent + printable(key))
            _print_entries(value, indent + "  ")
        else:
            click.echo(indent + printable(f"{key:{width}}  {_text(key, value)}"))


def _text(key: str, value: Any) -> str:
    if key == "dims":
        return format_extents(value)
    if key == "verified":
        return ", ".join(value) or "unitarity alone: the file records no checksum or plaquette"
    if isinstance(value, float):
        return format(value, ".1e" if key == "unitarity_violation" else ".12g")
    return str(value)
