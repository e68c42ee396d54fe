"""What a run has done and lacks, and what the rest will take."""

import statistics
from collections.abc import Callable
from typing import Any

from rhogpu.pipeline.collect import refuse_stale_collection
from rhogpu.pipeline.ensemble import survey
from rhogpu.pipeline.provenance import Stage
from rhogpu.pipeline.store import CORRELATORS, Missing, Store
from rhogpu.pipeline.workload import Workload, free_disk
from rhogpu.settings.run_file import Run
from rhogpu.storage.checkpoint import DamagedError, StaleError, read_header

_TYPICAL_BATCHES = (8, 32)  # a CPU's, and a GPU's with memory to spare


def run_status(run: Run, progress: Callable[[float], None] | None = None) -> dict[str, Any]:
    """JSON-ready. It needs no backend, and changes no result. `progress` adds up to 2."""
    ensemble = survey(run, progress=progress)
    rows = {
        name: {"name": name, "state": "failed", "problems": [reason]}
        for name, reason in ensemble.rejected.items()
    }
    status: dict[str, Any] = {"directory": str(run.out_dir), "dims": None, "needed": None}
    if ensemble.configurations:
        workload = Workload(run, ensemble.dims)
        work, timings = [], []
        for config in ensemble.configurations:
            store = Store(run, config, Stage.CONTRACT, verify=True)
            rows[config.name], missing = _configuration(store)
            work.append(missing)
            timings.append(store.recorded_seconds())
            if progress:
                progress(1 / len(ensemble.configurations))
        status |= {"dims": list(ensemble.dims), "needed": _needs(workload, work, timings)}
    problems = []
    try:
        refuse_stale_collection(run, Stage.CONTRACT)
        if (merged := run.out_dir / CORRELATORS).exists():
            read_header(merged, verify=True)
    except (StaleError, DamagedError) as fault:
        problems.append(str(fault))
    return status | {
        "configurations": [rows[name] for name in ensemble.names],
        "outputs": [n for n in (CORRELATORS, "results.json") if (run.out_dir / n).exists()],
        "problems": problems,
    }


def _configuration(store: Store) -> tuple[dict[str, Any], Missing]:
    name, times = store.config.name, store.source_times
    try:
        missing = store.missing()
        vectors = store.eigenvectors()
        solved = [header for t in times if (header := store.perambulator(t, vectors))]
    except StaleError as fault:
        stale = {"name": name, "state": "stale", "problems": [str(fault)]}
        return stale, Missing(True, times, True)
    failure = store.failure() if missing else None
    row: dict[str, Any] = {
        "name": name,
        "state": "failed" if failure else "missing" if missing else "done",
        "problems": [*filter(None, [failure]), *store.damaged.values()],
        "eigenvectors": vectors is not None,
        "perambulators": len(solved),
        "source_times": len(times),
        "missing_source_times": list(missing.source_times),
        "correlators": not missing.correlators,
    }
    if solved:
        row["mean_iterations"] = statistics.mean(h.record["mean_iterations"] for h in solved)
        row["largest_residual"] = max(h.record["largest_residual"] for h in solved)
    return row, missing


def _needs(
    workload: Workload, work: list[Missing], timings: list[dict[str, float]]
) -> dict[str, Any]:
    run = workload.run
    units = {
        "eigenvectors": sum(missing.eigenvectors for missing in work),
        "set-up": sum(bool(missing.source_times) for missing in work),
        "perambulator": sum(len(missing.source_times) for missing in work),
        "correlators": sum(missing.correlators for missing in work),
    }
    samples = {unit: [t[unit] for t in timings if unit in t] for unit in units if units[unit]}
    disk = workload.disk_bytes(work, Stage.CONTRACT)
    workload.warn_of_disk(disk)
    batches = [run.solver.batch] if run.solver.batch else _TYPICAL_BATCHES
    return {
        "units": units,
        "disk_bytes": disk,
        "free_disk_bytes": free_disk(run.out_dir),
        "host_bytes": workload.host_bytes(Stage.CONTRACT),
        "solver_bytes_by_batch": {str(batch): workload.solver_bytes(batch) for batch in batches},
        "contraction_bytes": int(workload.contraction.peak_bytes),
        "seconds": sum(units[u] * statistics.median(s) for u, s in samples.items() if s),
        "untimed": [unit for unit, seconds in samples.items() if not seconds],
    }
