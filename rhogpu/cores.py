"""The cores that a process should use."""

import os


def allowed_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def thread_count(cores: int | None = None) -> int:
    """OMP_NUM_THREADS, or else this many cores, by default all that are allowed.

    Not every Slurm cluster binds a task to its cores, so its --cpus-per-task is a limit too.
    """
    cores = cores or len(allowed_cores())
    return _count("OMP_NUM_THREADS") or min(cores, _count("SLURM_CPUS_PER_TASK") or cores)


def _count(variable: str) -> int:
    text = os.environ.get(variable, "").partition(",")[0].strip()
    return int(text) if text.isdecimal() else 0
