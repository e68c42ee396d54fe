"""What a run has done and lacks, and what the rest will take."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from rhogpu.lattice.geometry import Dims
from rhogpu.operators.quarks import Flavour
from rhogpu.pipeline.collect import refuse_stale_collection
from rhogpu.pipeline.ensemble import survey
from rhogpu.pipeline.layout import PROGRAM_BYTES, Task, at_batch
from rhogpu.pipeline.provenance import Stage
from rhogpu.pipeline.results import RESULTS, weight_problems
from rhogpu.pipeline.store import CORRELATORS, Missing, Store, unit_of
from rhogpu.pipeline.workload import Workload, free_disk
from rhogpu.settings.run_file import Run
from rhogpu.storage.checkpoint import DamagedError, Header, StaleError, read_header
from rhogpu.storage.json_document import INLINE

_TYPICAL_BATCHES = (8, 32)  # a CPU's, and a GPU's with memory to spare


@dataclass(frozen=True)
class Convergence:
    mean_iterations: float
    largest_residual: float


@dataclass(frozen=True)
class Solved:
    """One flavour's perambulators."""

    #: The files that are there, and that the run asks for. Exact distillation has one for each
    #: source time, and stochastic LapH one for each noise of a source time or a loop.
    perambulators: int
    perambulator_files: int
    missing_source_times: tuple[int, ...]
    solves: Convergence | None = field(metadata=INLINE)


@dataclass(frozen=True)
class Progress:
    eigenvectors: bool
    source_times: int
    light: Solved = field(metadata=INLINE)
    #: None in a run without that quark.
    strange: Solved | None
    correlators: bool


@dataclass(frozen=True)
class ConfigurationStatus:
    name: str
    state: Literal["done", "missing", "failed", "stale"]
    problems: list[str]
    progress: Progress | None = field(default=None, metadata=INLINE)


@dataclass(frozen=True)
class Needs:
    #: How many of each kind of work are left.
    units: dict[str, int]
    solves: int
    disk_bytes: int
    free_disk_bytes: int
    host_bytes: int
    solver_bytes_by_batch: dict[str, int]
    contraction_bytes: int
    seconds: float
    #: The kinds of work that `seconds` leaves out, since none has been done yet.
    untimed: list[str]


@dataclass(frozen=True)
class Status:
    directory: str
    dims: Dims | None
    needed: Needs | None
    configurations: list[ConfigurationStatus]
    outputs: list[str]
    problems: list[str]
    #: About the gauge fields.
    warnings: tuple[str, ...]


def run_status(run: Run, progress: Callable[[float], None] | None = None) -> Status:
    """It needs no backend, and changes no result. `progress` adds up to 2."""
    ensemble = survey(run, progress=progress)
    rows = {
        name: ConfigurationStatus(name, "failed", [reason])
        for name, reason in ensemble.rejected.items()
    }
    dims, needed = None, None
    if ensemble.configurations:
        workload = Workload(run, ensemble.box(run))
        work, timings = [], []
        for config in ensemble.configurations:
            store = Store(run, config, Stage.CONTRACT, verify=True, inversions=workload.inversions)
            rows[config.name], missing = _configuration(store)
            work.append(missing)
            timings.append(store.recorded_seconds())
            if progress:
                progress(1 / len(ensemble.configurations))
        dims, needed = ensemble.dims, _needs(workload, work, timings)
    problems = []
    try:
        refuse_stale_collection(run, Stage.CONTRACT)
        if (merged := run.out_dir / CORRELATORS).exists():
            read_header(merged, verify=True)
    except (StaleError, DamagedError) as fault:
        problems.append(str(fault))
    problems += weight_problems(run, [config.name for config in ensemble.configurations])
    outputs = [name for name in (CORRELATORS, RESULTS) if (run.out_dir / name).exists()]
    ordered = [rows[name] for name in ensemble.names]
    return Status(str(run.out_dir), dims, needed, ordered, outputs, problems, ensemble.doubts)


def _configuration(store: Store) -> tuple[ConfigurationStatus, Missing]:
    name, times, flavours = store.config.name, store.source_times, store.run.actions
    try:
        missing = store.missing()
        vectors = store.eigenvectors()
        solved = {flavour: _solved(store, flavour, vectors, missing) for flavour in flavours}
    except StaleError as fault:
        everything = Missing(True, store.inversions, True)
        return ConfigurationStatus(name, "stale", [str(fault)]), everything
    failure = store.failure() if missing else None
    progress = Progress(
        eigenvectors=vectors is not None,
        source_times=len(times),
        light=solved["light"],
        strange=solved.get("strange"),
        correlators=not missing.correlators,
    )
    problems = [*filter(None, [failure]), *store.damaged.values()]
    state: Literal["done", "missing"] = "missing" if missing else "done"
    return ConfigurationStatus(name, "failed" if failure else state, problems, progress), missing


def _solved(store: Store, flavour: Flavour, vectors: Header | None, missing: Missing) -> Solved:
    wanted = store.inversions[flavour]
    headers = (store.perambulator(inversion, flavour, vectors) for inversion in wanted)
    records, solves = [header.record for header in headers if header], None
    if records:
        solves = Convergence(
            statistics.mean(record["mean_iterations"] for record in records),
            max(record["largest_residual"] for record in records),
        )
    times = {each.time for each in missing.solves.get(flavour, ()) if not each.loop}
    return Solved(len(records), len(wanted), tuple(sorted(times)), solves)


def _needs(workload: Workload, work: list[Missing], timings: list[dict[str, float]]) -> Needs:
    run = workload.run
    units = {"eigenvectors": sum(missing.eigenvectors for missing in work)}
    for flavour in workload.actions:
        counts = [len(missing.solves.get(flavour, ())) for missing in work]
        units[unit_of("set-up", flavour)] = sum(map(bool, counts))
        units[unit_of("perambulator", flavour)] = sum(counts)
    units["correlators"] = sum(missing.correlators for missing in work)
    samples = {unit: [t[unit] for t in timings if unit in t] for unit in units if units[unit]}
    disk = workload.disk_bytes(work, Stage.CONTRACT)
    workload.warn_of_disk(disk)
    batches = [run.solver.batch] if run.solver.batch else _TYPICAL_BATCHES
    task = Task.whole(workload, Stage.CONTRACT, len(work))
    layouts = {str(batch): at_batch(task, 1, batch) for batch in batches}
    widest = layouts[str(max(batches))]
    return Needs(
        units=units,
        solves=sum(workload.solves(missing.solves) for missing in work),
        disk_bytes=disk,
        free_disk_bytes=free_disk(run.out_dir),
        host_bytes=PROGRAM_BYTES + widest.peak.host,
        solver_bytes_by_batch={n: each.stages["solves"].device for n, each in layouts.items()},
        contraction_bytes=widest.contraction.footprint.device,
        seconds=sum(units[u] * statistics.median(s) for u, s in samples.items() if s),
        untimed=[unit for unit, seconds in samples.items() if not seconds],
    )
