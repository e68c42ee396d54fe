"""Which settings each stage's results depend on, and the refusal of results made with others."""

import json
from collections.abc import Iterable, Iterator, Mapping
from enum import IntEnum
from typing import Any

from rhogpu.errors import RhoError
from rhogpu.lattice.geometry import Dims, format_extents
from rhogpu.settings.run_file import Run
from rhogpu.storage.checkpoint import Header, StaleError


class Stage(IntEnum):
    EIGENSOLVE = 1
    PERAMBULATE = 2
    CONTRACT = 3


# parameter: its name in the run file, and the first stage that depends on it
_SETTINGS = {
    "dims": ("gauge.lattice", Stage.EIGENSOLVE),
    "smearing": ("gauge.smearing", Stage.EIGENSOLVE),
    "alpha": ("gauge.alpha", Stage.EIGENSOLVE),
    "stout_steps": ("gauge.stout_steps", Stage.EIGENSOLVE),
    "stout_rho": ("gauge.stout_rho", Stage.EIGENSOLVE),
    "stout_spatial": ("gauge.stout_spatial", Stage.EIGENSOLVE),
    "modes": ("the largest of distillation.widths", Stage.EIGENSOLVE),
    "kappa": ("quark.kappa", Stage.PERAMBULATE),
    "csw": ("quark.csw", Stage.PERAMBULATE),
    "boundary": ("quark.boundary", Stage.PERAMBULATE),
    "tolerance": ("solver.tolerance", Stage.PERAMBULATE),
    "perambulator_precision": ("output.perambulator_precision", Stage.PERAMBULATE),
    "widths": ("distillation.widths", Stage.CONTRACT),
    "operators": ("operators", Stage.CONTRACT),
}
# Smaller is more accurate ("double" < "single"), and a more accurate result serves as well.
_ACCURACIES = ("tolerance", "perambulator_precision")
_TO_DELETE = {
    Stage.EIGENSOLVE: "{out} to start afresh",
    Stage.PERAMBULATE: "each perambulators folder and correlators.h5 under {out} to solve again",
    Stage.CONTRACT: "each correlators.h5 under {out} to contract again",
}


def source_times(run: Run, dims: Dims) -> tuple[int, ...]:
    times = run.distillation.source_times or tuple(range(dims[3]))
    if times[-1] >= dims[3]:
        raise RhoError(
            f"{run.path}: distillation.source_times has {times[-1]}, but a "
            f"{format_extents(dims)} lattice has times 0 to {dims[3] - 1}"
        )
    return times


def parameters(run: Run, dims: Dims, stage: Stage) -> dict[str, Any]:
    """As JSON gives them back."""
    gauge = run.gauge.model_dump(mode="json")
    stout = [key for key in gauge if key.startswith("stout_")]
    used = {"none": [], "stout": stout}.get(run.gauge.smearing, ["alpha"])
    values = {key: gauge[key] for key in ("smearing", *used)}
    values |= {"dims": list(dims), "modes": run.distillation.modes}
    if stage >= Stage.PERAMBULATE:
        values |= run.quark.model_dump()
        values["tolerance"] = run.solver.tolerance
        values["perambulator_precision"] = run.output.perambulator_precision
    if stage >= Stage.CONTRACT:
        times = source_times(run, dims)
        values["source_times"] = "all" if len(times) == dims[3] else list(times)
        values["widths"] = run.distillation.widths
        # Without the defaults, so that a key which a later release adds outdates nothing.
        chosen = run.operators.model_dump(mode="json", exclude_defaults=True)
        values["operators"] = {"basis": run.operators.basis} | chosen
    return values


def accuracy(sources: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The parameters of a result that inherits the worst accuracy of its sources."""
    rows = list(sources)
    return {key: max(row[key] for row in rows) for key in _ACCURACIES}


def refuse_other_settings(header: Header, wanted: Mapping[str, Any], run: Run) -> None:
    changes = [
        (_SETTINGS[key][1], text)
        for key in _SETTINGS
        if key in wanted and key in header.parameters
        for text in _differences(key, header.parameters[key], wanted[key])
    ]
    if changes:
        raise StaleError(
            f"{header.path} was made with other settings than {run.path} has: "
            f"{'; '.join(text for _, text in changes)}. Restore them, or set output.directory "
            f"to a new folder, or delete {_TO_DELETE[min(changes)[0]].format(out=run.out_dir)}."
        )


def _differences(key: str, old: Any, new: Any) -> Iterator[str]:
    name = _SETTINGS[key][0]
    pairs = {name: (old, new)}
    if key == "operators":
        pairs = {f"{name}.{k}": (old.get(k, "unset"), new.get(k, "unset")) for k in old | new}
    for label, (before, now) in pairs.items():
        if before > now if key in _ACCURACIES else before != now:
            yield f"{label} was {json.dumps(before)} and is now {json.dumps(now)}"
