"""The smallest split, and then the widest batch, that fit in each rank's memory."""

from collections.abc import Sequence
from dataclasses import dataclass

from rhogpu.arrays import BATCHES
from rhogpu.backend import Backend
from rhogpu.backend.base import HOST_MEMORY
from rhogpu.backend.footprint import format_bytes
from rhogpu.backend.host_memory import available_memory
from rhogpu.errors import BackendError
from rhogpu.lattice.geometry import format_extents
from rhogpu.parallel.group import ALONE, Group
from rhogpu.pipeline.layout import Layout, Task, at_batch
from rhogpu.solver.plan import USABLE_MEMORY


@dataclass(frozen=True)
class Room:
    """The bytes that one rank may fill with arrays."""

    host: int
    #: The backend's. If it `shares_host`, the host's arrays must fit in them too.
    device: int
    shares_host: bool
    #: The backend's `batch_choices`.
    batches: tuple[int, ...]

    def for_backend(self, layout: Layout) -> int:
        return max(self.device - layout.peak.host * self.shares_host, 0)


def room_of(backend: Backend, ranks_on_node: int = 1, sharers: int = 1) -> Room:
    """`sharers` is the number of ranks whose backends draw on the same memory as this one."""
    host, device = available_memory() // ranks_on_node, backend.free_memory() // sharers
    return Room(host, device, backend.memory_name == HOST_MEMORY, backend.batch_choices)


def smallest_layout(task: Task, room: Room, splits: Sequence[int], ranks: Group = ALONE) -> Layout:
    """With the first of `splits` that fits on all `ranks`. A refusal names the split that would."""
    largest = max(task.workload.largest_split(task.goal), splits[0])  # which is then refused
    for split in (split for split in splits if split <= largest):
        layout = _fitted(task, split, room)
        shortage = _shortage(layout, room)
        if not any(shortages := ranks.gather((shortage, room) if shortage else None)):
            return layout
    shortage, scant = next(filter(None, shortages))
    raise BackendError(f"{shortage}. {ranks.ask(lambda: _remedy(task, scant))}.")


def smallest_split(task: Task, room: Room) -> int | None:
    splits = range(1, task.workload.largest_split(task.goal) + 1)
    return next((n for n in splits if not _shortage(_fitted(task, n, room), room)), None)


def _fitted(task: Task, split: int, room: Room) -> Layout:
    """The narrowest, if none fits."""
    workload, fixed = task.workload, task.workload.solver.batch
    for batch in [fixed] if fixed else [n for n in BATCHES[::-1] if n <= room.batches[-1]]:
        if not _shortage(least := at_batch(task, split, batch), room):
            # The solver itself says how it will spend what is left.
            batches = [n for n in room.batches if n < batch] + [batch]
            memory = room.for_backend(least), batches, split, room.shares_host
            return Layout(task, split, {f: workload.plan_in(f, *memory) for f in task.flavours})
    return least


def _shortage(layout: Layout, room: Room) -> str | None:
    """It names the stage that takes the most of the memory that is short."""
    peak, stages = layout.peak, layout.stages
    backend = int(peak.device / USABLE_MEMORY)
    if room.shares_host:
        needs = [("host", "combined", backend + peak.host, room.device)]
    else:
        needs = [("GPU", "device", backend, room.device)]
    for place, part, needed, free in [*needs, ("host", "host", peak.host, room.host)]:
        if needed > free:
            stage = max(stages, key=lambda name: getattr(stages[name], part))
            return (
                f"{_subject(layout)} needs about {format_bytes(needed)} of {place} memory for "
                f"the {stage}, and {format_bytes(free)} are free"
            )
    return None


def _subject(layout: Layout) -> str:
    lattice = format_extents(layout.task.workload.dims)
    return (
        f"{lattice} on one rank"
        if layout.split == 1
        else f"each of {layout.split} ranks that share {lattice}"
    )


def _remedy(task: Task, room: Room) -> str:
    fixed = task.flavours and (task.workload.solver.batch or 0) > BATCHES[0]
    less = f"lower {'solver.batch or ' * bool(fixed)}distillation.widths"
    if split := smallest_split(task, room):
        return (
            f"It would fit with --split {split}, on {split} MPI ranks that each have as much "
            f"memory. Or else {less}"
        )
    return f"No split fits. Give each rank more memory, or {less}"
