"""What a run would need, before any gauge file or GPU exists."""

from dataclasses import dataclass

from rhogpu.arrays import BATCHES
from rhogpu.backend.cuda import CudaBackend
from rhogpu.errors import BackendError, RhoError
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import Dims
from rhogpu.pipeline.ensemble import survey
from rhogpu.pipeline.fitting import Room, smallest_layout, smallest_split
from rhogpu.pipeline.layout import PROGRAM_BYTES, Peak, Task, at_batch
from rhogpu.pipeline.provenance import Stage
from rhogpu.pipeline.store import Missing
from rhogpu.pipeline.workload import Workload
from rhogpu.settings.paths import find_files
from rhogpu.settings.run_file import Run

GB = 10**9


@dataclass(frozen=True)
class Memory:
    """Of one rank. On the CPU backend, the two add up to its peak."""

    device_gb: float
    host_gb: float


@dataclass(frozen=True)
class Proposal:
    lattice: Dims
    boundary: str
    backend: str
    split: int
    #: The first slice of each rank, and the end of the last.
    bounds: tuple[int, ...]
    batch: int
    solver: str
    #: The peaks of one rank, over all stages.
    device_gb: float
    host_gb: float
    #: For one configuration.
    disk_gb: float
    solves: int
    #: Those that hold the solves' results.
    perambulator_files: int
    stages: dict[str, Memory]
    #: What is lacking, if no split fits. The figures are then the least that would do.
    shortage: str | None


def gpu_room(device_gb: float, host_gb: float) -> Room:
    host = max(round(host_gb * GB) - PROGRAM_BYTES, 0)
    return Room(host, round(device_gb * GB), False, CudaBackend.lane_choices)


def propose(
    run: Run, lattice: Dims | None, room: Room, split: int | None = None, sizes_given: bool = True
) -> Proposal:
    """As a job would lay out its work, if each of its ranks had that much `room`.

    If no split fits, the solves and the memory to ask for are still worth knowing. That is refused
    only where the user has given sizes that cannot even hold the solver.
    """
    workload = Workload(run, _box(run, lattice))
    box, task = workload.box, Task.whole(workload, Stage.CONTRACT)
    splits = [split] if split else range(1, workload.largest_split(task.goal) + 1)
    try:
        layout, shortage = smallest_layout(task, room, splits), None
    except BackendError as fault:
        layout, shortage = at_batch(task, splits[-1], run.solver.batch or BATCHES[0]), str(fault)
        hopeless = sizes_given and layout.stages["solves"].device > room.device
        if hopeless or smallest_split(task, room):
            raise
    # Quarks that no operator has are not solved for, if their perambulators would be deleted.
    flavours = task.flavours if run.output.keep_perambulators else run.operators.flavours
    everything = Missing(
        True, {flavour: workload.inversions[flavour] for flavour in flavours}, True
    )
    plan, peak = layout.plans[flavours[0]], _memory(layout.peak, room)
    return Proposal(
        lattice=box.dims,
        boundary=box.boundary,
        backend="cpu" if room.shares_host else "cuda",
        split=layout.split,
        bounds=layout.bounds,
        batch=plan.lanes,
        solver=plan.description,
        device_gb=peak.device_gb,
        host_gb=peak.host_gb,
        disk_gb=workload.disk_bytes([everything], task.goal) / GB,
        solves=workload.solves(everything.solves),
        perambulator_files=sum(map(len, everything.solves.values())),
        stages={name: _memory(stage, room) for name, stage in layout.stages.items()},
        shortage=shortage,
    )


def _memory(peak: Peak, room: Room) -> Memory:
    device = min(peak.device, peak.combined)
    host = peak.combined - device if room.shares_host else peak.host
    return Memory(device / GB, (host + PROGRAM_BYTES) / GB)


def _box(run: Run, lattice: Dims | None) -> Box:
    """From the `lattice`, or else from the first gauge file, or else from gauge.lattice."""
    if lattice is None:
        files = [path for path in find_files(run.gauge.files, run.path)[0] if path.exists()]
        if files:
            return survey(run, files=files[:1]).box(run)
        if (lattice := run.gauge.lattice) is None:
            raise RhoError(
                f"{run.path}: no gauge file is at hand to tell the extents. Give them, as in "
                "--lattice 48x48x48x96."
            )
    has_keys = run.distillation.margin is not None or run.quark.cf != 1
    return run.box(lattice, is_open=run.quark.boundary == "open" or has_keys)
