"""`rho plan`."""

import math
from dataclasses import replace
from pathlib import Path

import click

from rhogpu.backend import select_backend
from rhogpu.backend.footprint import format_bytes
from rhogpu.errors import BackendError, warn
from rhogpu.lattice.geometry import Dims, format_extents
from rhogpu.pipeline.fitting import Room, room_of
from rhogpu.pipeline.proposal import GB, Memory, Proposal, gpu_room, propose
from rhogpu.settings.run_file import load_run
from rhogpu.storage.json_document import json_text

from .extents import Extents
from .options import json_option, run_argument, split_option

# A quarter of a node that has four GPUs and 256 GB.
_USUAL_HOST_GB = 64.0


def _gigabytes(_: click.Context, __: click.Parameter, value: float | None) -> float | None:
    if value is not None and not (math.isfinite(value) and 0 < value <= 1e6):
        raise click.BadParameter(f"{value:g} is not a number of GB, such as 80")
    return value


@click.command()
@run_argument
@click.option("--lattice", type=Extents(), help="The extents.  [default: the gauge files']")
@click.option(
    "--device-memory",
    metavar="GB",
    type=float,
    callback=_gigabytes,
    help="Plan for GPUs of this size.  [default: for ranks that each have this machine's backend]",
)
@click.option(
    "--host-memory",
    metavar="GB",
    type=float,
    callback=_gigabytes,
    help=f"Of each rank.  [default: {_USUAL_HOST_GB:g} with --device-memory, or what is free here]",
)
@split_option
@json_option
def plan(
    run_file: Path,
    lattice: Dims | None,
    device_memory: float | None,
    host_memory: float | None,
    split: int | None,
    as_json: bool,
) -> None:
    """Show the split, batch, memory, disk and solves that a run would need."""
    run = load_run(run_file)
    if device_memory:
        room = gpu_room(device_memory, host_memory or _USUAL_HOST_GB)
    else:
        room = _this_machine(host_memory)
    found = propose(run, lattice, room, split, sizes_given=bool(device_memory or host_memory))
    if found.shortage:
        warn(found.shortage)
    if as_json:
        click.echo(json_text(found, indent=2))
    else:
        _print(found, room)


def _this_machine(host_gb: float | None) -> Room:
    try:
        room = room_of(select_backend())
    except BackendError as fault:
        raise BackendError(f"{fault} To plan for GPUs elsewhere, give --device-memory.") from None
    if host_gb is None:
        return room
    host = gpu_room(0, host_gb).host
    return replace(room, host=host, device=host if room.shares_host else room.device)


def _print(found: Proposal, room: Room) -> None:
    def size(gb: float) -> str:
        return format_bytes(gb * GB)

    each = "the CPU backend" if room.shares_host else f"a GPU of {format_bytes(room.device)}"
    click.echo(f"Lattice: {format_extents(found.lattice)}, {found.boundary}")
    click.echo(f"Each rank has {each}, and {format_bytes(room.host)} of free host memory")
    most = max(stop - start for start, stop in zip(found.bounds, found.bounds[1:], strict=False))
    click.echo(f"Split: {found.split}, with at most {most} slices on a rank")
    click.echo(f"Solver: {found.solver}")
    click.echo(
        f"One configuration: {found.solves} solves, {size(found.disk_gb)} of disk, "
        f"{found.perambulator_files} perambulator files"
    )
    click.echo(f"\n{'memory of a rank':<18}{'backend':>10}{'host':>10}")
    for name, memory in (found.stages | {"peak": Memory(found.device_gb, found.host_gb)}).items():
        click.echo(f"{name:<18}{size(memory.device_gb):>10}{size(memory.host_gb):>10}")
    if room.shares_host:
        click.echo(f"On the CPU, the two add up: {size(found.device_gb + found.host_gb)}")
