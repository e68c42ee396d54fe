"""Which settings each stage's results depend on, and the refusal of results made with others."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from enum import IntEnum
from typing import Any, NamedTuple

from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import format_extents
from rhogpu.operators.quarks import Flavour
from rhogpu.settings.quark import KAPPA_ROUNDING, KEY_PREFIXES
from rhogpu.settings.run_file import Run
from rhogpu.storage.checkpoint import VERSION_3_PARAMETERS, Header, StaleError


class Stage(IntEnum):
    EIGENSOLVE = 1
    PERAMBULATE = 2
    CONTRACT = 3


KINDS = {
    Stage.EIGENSOLVE: "eigenvectors",
    Stage.PERAMBULATE: "perambulator",
    Stage.CONTRACT: "correlators",
}


class _Setting(NamedTuple):
    #: In the run file.
    name: str
    #: The first that can depend on it.
    stage: Stage
    #: What its absence means, for one that version 1 lacks. It is recorded only where it differs.
    default: Any = None


_UNSET = "unset"
_SETTINGS = {
    "dims": _Setting("gauge.lattice", Stage.EIGENSOLVE),
    "smearing": _Setting("gauge.smearing", Stage.EIGENSOLVE),
    "alpha": _Setting("gauge.alpha", Stage.EIGENSOLVE),
    "stout_steps": _Setting("gauge.stout_steps", Stage.EIGENSOLVE),
    "stout_rho": _Setting("gauge.stout_rho", Stage.EIGENSOLVE),
    "stout_spatial": _Setting("gauge.stout_spatial", Stage.EIGENSOLVE),
    "laplacian_stout_steps": _Setting("distillation.stout_steps", Stage.EIGENSOLVE, _UNSET),
    "laplacian_stout_rho": _Setting("distillation.stout_rho", Stage.EIGENSOLVE, _UNSET),
    "margin": _Setting("distillation.margin", Stage.EIGENSOLVE, _UNSET),
    "modes": _Setting("the largest of distillation.widths", Stage.EIGENSOLVE),
    "kappa": _Setting("quark.kappa", Stage.PERAMBULATE),
    "strange_kappa": _Setting("quark.strange_kappa", Stage.PERAMBULATE),
    "csw": _Setting("quark.csw", Stage.PERAMBULATE),
    "clover": _Setting("quark.clover", Stage.PERAMBULATE, "standard"),
    "boundary": _Setting("quark.boundary", Stage.PERAMBULATE),
    "cf": _Setting("quark.cf", Stage.PERAMBULATE, 1.0),
    "xi0": _Setting("quark.xi0", Stage.PERAMBULATE, 1.0),
    "nu": _Setting("quark.nu", Stage.PERAMBULATE, 1.0),
    "csw_time": _Setting("quark.csw_time", Stage.PERAMBULATE, "that of csw"),
    "tolerance": _Setting("solver.tolerance", Stage.PERAMBULATE),
    "perambulator_precision": _Setting("output.perambulator_precision", Stage.PERAMBULATE),
    "seed": _Setting("stochastic.seed", Stage.PERAMBULATE),
    "mode_interlace": _Setting("stochastic.mode_interlace", Stage.PERAMBULATE),
    "time_interlace": _Setting("stochastic.time_interlace", Stage.PERAMBULATE),
    "distillation": _Setting("distillation", Stage.CONTRACT, "exact"),
    "widths": _Setting("distillation.widths", Stage.CONTRACT),
    "operators": _Setting("operators", Stage.CONTRACT),
}
_DEFAULTS = {key: s.default for key, s in _SETTINGS.items() if s.default is not None}
_KAPPAS = {f"{prefix}kappa": flavour for flavour, prefix in KEY_PREFIXES.items()}
# Smaller is more accurate ("double" < "single"), and a more accurate result serves as well.
_ACCURACIES = ("tolerance", "perambulator_precision")
_TO_DELETE = {
    Stage.EIGENSOLVE: "{out} to start afresh",
    Stage.PERAMBULATE: "each {solves} folder and correlators.h5 under {out} to solve again",
    Stage.CONTRACT: "each correlators.h5 under {out} to contract again",
}
# For a setting that only some of the solves depend on.
_TO_DELETE_FOR = {
    "kappa": (
        "each {solves}/*.h5 and correlators.h5 under {out} to solve again for the light quarks. "
        "The {solves}/strange folders stay valid"
    ),
    "strange_kappa": (
        "each {solves}/strange folder and correlators.h5 under {out} to solve again for that quark"
    ),
    "time_interlace": "each loop*.h5 and correlators.h5 under {out} to solve the loops again",
}
# More of these only add to the finished solves.
_COUNTS = {
    "source_times": "distillation.source_times",
    "noises": "stochastic.noises",
    "loop_noises": "stochastic.loop_noises",
}


def solves_folder(run: Run) -> str:
    """Each method has its own, so that one set of eigenvectors can serve both."""
    return "perambulators" if run.stochastic is None else "stochastic"


def source_times(run: Run, box: Box) -> tuple[int, ...]:
    times = run.distillation.source_times or tuple(box.bulk)
    if outside := [time for time in times if time not in box.bulk]:
        first, last = box.bulk[0], box.bulk[-1]
        lattice = f"a {format_extents(box.dims)} lattice"
        where = lattice if box.wraps else f"with a margin of {first}, the bulk of {lattice}"
        raise RhoError(
            f"{run.path}: distillation.source_times has {outside[-1]}, but {where} has times "
            f"{first} to {last}"
        )
    return times


def parameters(run: Run, box: Box, stage: Stage, flavour: Flavour | None = None) -> dict[str, Any]:
    """As JSON gives them back. A perambulator has the mass of its `flavour` alone, and correlators
    have those of their operators' quarks."""
    values: dict[str, Any] = {}
    steps = run.distillation.stout_steps
    if steps is None or stage >= Stage.PERAMBULATE:
        gauge = run.gauge.model_dump(mode="json")
        stout = [key for key in gauge if key.startswith("stout_")]
        used = {"none": [], "stout": stout}.get(run.gauge.smearing, ["alpha"])
        values |= {key: gauge[key] for key in ("smearing", *used)}
    if steps is not None:
        values["laplacian_stout_steps"] = steps
    if steps:
        values["laplacian_stout_rho"] = run.distillation.stout_rho
    values |= {"dims": list(box.dims), "modes": run.distillation.modes}
    if not box.wraps:
        values["margin"] = box.bulk.start
    if stage >= Stage.PERAMBULATE:
        action = run.action
        for each in [flavour] if flavour else run.operators.flavours:
            values[f"{KEY_PREFIXES[each]}kappa"] = run.actions[each].kappa
        values |= {"csw": action.csw, "boundary": box.boundary}
        for key in ("clover", "cf", "xi0", "nu"):
            if getattr(action, key) != _DEFAULTS[key]:
                values[key] = getattr(action, key)
        if action.temporal_csw != action.csw:
            values["csw_time"] = action.temporal_csw
        values["tolerance"] = run.solver.tolerance
        values["perambulator_precision"] = run.output.perambulator_precision
    if stage >= Stage.PERAMBULATE and (dilution := run.dilution(box)):
        settings = dilution.settings
        values |= {"seed": settings.seed, "mode_interlace": dilution.columns}
        values["time_interlace"] = dilution.time_step
        if stage >= Stage.CONTRACT:
            values["distillation"] = "stochastic"
            values |= {"noises": settings.noises, "loop_noises": settings.loop_noises}
    if stage >= Stage.CONTRACT:
        times = source_times(run, box)
        values["source_times"] = "all" if len(times) == len(box.bulk) else list(times)
        values["widths"] = run.distillation.widths
        # Without the defaults, so that a key which a later release adds outdates nothing.
        chosen = run.operators.model_dump(mode="json", exclude_defaults=True)
        values["operators"] = {"basis": run.operators.basis} | chosen
    return values


def accuracy(sources: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The parameters of a result that inherits the worst accuracy of its sources."""
    rows = list(sources)
    return {key: max(row[key] for row in rows) for key in _ACCURACIES}


def format_version(recorded: Mapping[str, Any]) -> int:
    """Of eigenvectors or a perambulator. A reader of version 1 would overlook the later settings,
    so it must refuse a file that has one. It can go on using the others."""
    if not VERSION_3_PARAMETERS.isdisjoint(recorded):
        return 3
    return 1 if _DEFAULTS.keys().isdisjoint(recorded) else 2


def flavours_of(header: Header) -> list[Flavour]:
    """The quarks that a perambulator or correlators were made of."""
    return [flavour for key, flavour in _KAPPAS.items() if key in header.parameters]


def why_outdated(correlators: Header, run: Run, box: Box) -> str | None:
    """A change that only adds to a run needs no consent: the contraction is simply repeated."""
    old, new = correlators.parameters, parameters(run, box, Stage.CONTRACT)
    for key, name in _COUNTS.items():
        if (before := old.get(key, _UNSET)) != (now := new.get(key, _UNSET)):
            return f"{name} was {before} for {correlators.path} and is now {now}"
    if _adds_strange_operators(old, new):
        return f"{correlators.path} was made before the operators with strange quarks were added"
    return None


def _adds_strange_operators(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """To correlators that have none, while every channel of theirs stays."""
    if "strange_kappa" in old or "strange_kappa" not in new or "operators" not in old.keys() & new:
        return False
    before, now = old["operators"], new["operators"]
    kept = all(channel in now.get("channels", ()) for channel in before.get("channels") or ())
    unchanged = all(
        value == now.get(key) or (key, value) == ("basis", "pion")
        for key, value in before.items()
        if value and key != "channels"
    )
    return kept and unchanged


def refuse_other_settings(header: Header, run: Run, box: Box, goal: Stage) -> None:
    """Those that both the file and `goal` depend on."""
    stage = min(goal, *(stage for stage, kind in KINDS.items() if kind == header.kind))
    old, new = _DEFAULTS | header.parameters, _DEFAULTS | parameters(run, box, stage)
    new |= {key: run.actions[f].kappa for key, f in _KAPPAS.items() if f in run.actions}
    if _adds_strange_operators(old, parameters(run, box, stage)):
        del old["operators"]
    changes = [
        (key, text)
        for key, setting in _SETTINGS.items()
        if setting.stage <= stage and key in old and key in new
        for text in _differences(key, old[key], new[key], run)
    ]
    if changes:
        first = min(_first_stage(key, run, box) for key, _ in changes)
        causes = {key for key, _ in changes if _first_stage(key, run, box) is first}
        files = _to_delete(causes, first, run).format(out=run.out_dir, solves=solves_folder(run))
        raise StaleError(
            f"{header.path} was made with other settings than {run.path} has: "
            f"{'; '.join(text for _, text in changes)}. Restore them, or set output.directory "
            f"to a new folder, or delete {files}."
        )


def _to_delete(causes: set[str], stage: Stage, run: Run) -> str:
    cause, *others = causes
    if others or (cause == "kappa" and "strange" not in run.actions):
        return _TO_DELETE[stage]
    return _TO_DELETE_FOR.get(cause, _TO_DELETE[stage])


def _first_stage(key: str, run: Run, box: Box) -> Stage:
    """A Laplacian with links of its own does not depend on the smearing of [gauge]."""
    setting = _SETTINGS[key]
    spared = setting.default is None and key not in parameters(run, box, Stage.EIGENSOLVE)
    return max(setting.stage, Stage.PERAMBULATE) if spared else setting.stage


def _differences(key: str, old: Any, new: Any, run: Run) -> Iterator[str]:
    name = _SETTINGS[key].name
    pairs = {name: (old, new)}
    if key == "operators":
        pairs = {f"{name}.{k}": (old.get(k, _UNSET), new.get(k, _UNSET)) for k in old | new}
    elif key in _KAPPAS and math.isclose(old, new, rel_tol=KAPPA_ROUNDING):
        return
    elif key in _KAPPAS and (mass := run.quark.given(_KAPPAS[key])[1]) is not None:
        pairs = {name.replace("kappa", "mass"): (round(0.5 / old - 4, 14), mass)}
    for label, (before, now) in pairs.items():
        if before > now if key in _ACCURACIES else before != now:
            yield f"{label} was {json.dumps(before)} and is now {json.dumps(now)}"
