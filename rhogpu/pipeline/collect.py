"""The ensemble's correlators.h5, put together from those of the finished configurations."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rhogpu.errors import RhoError, warn
from rhogpu.operators.stored import migrated
from rhogpu.pipeline.ensemble import Ensemble, survey
from rhogpu.pipeline.provenance import Stage, accuracy, parameters, refuse_other_settings
from rhogpu.pipeline.store import CORRELATORS, Store
from rhogpu.settings.run_file import Run
from rhogpu.storage.checkpoint import DamagedError, Header, StaleError, read_header
from rhogpu.storage.correlator_file import (
    KIND,
    CorrelatorSet,
    read_correlators,
    write_correlators,
)


def collect(run: Run, ensemble: Ensemble) -> list[str]:
    """Bring the ensemble's file up to date. Returns the finished configurations' names."""
    stores = [Store(run, c, Stage.CONTRACT, verify=True) for c in ensemble.configurations]
    path = run.out_dir / CORRELATORS
    # Looking again after writing mends an older list that a slower job has put over a newer one.
    while parts := {s.config.name: header for s in stores if (header := s.correlators())}:
        inputs = {
            "configurations": {name: h.inputs["gauge"] for name, h in parts.items()},
            "correlators": [h.fingerprint for h in parts.values()],
        }
        record = {"missing": [name for name in ensemble.names if name not in parts]}
        try:
            present = read_header(path, KIND, verify=True) if path.exists() else None
            if present and (present.inputs, present.record) == (inputs, record):
                break
        except DamagedError as fault:
            warn(f"{fault}. It has to be made again.")
        merged = migrated(_merge([read_correlators(header.path) for header in parts.values()]))
        write_correlators(path, replace(merged, configs=tuple(parts), inputs=inputs, record=record))
    return list(parts)


def refuse_stale_collection(run: Run, goal: Stage) -> None:
    with contextlib.suppress(FileNotFoundError, DamagedError):
        header = read_header(run.out_dir / CORRELATORS, KIND)
        refuse_other_settings(header, parameters(run, header.parameters["dims"], goal), run)


def current_correlators(run: Run) -> Path:
    """The file to analyse. It is enough by itself where the gauge files are not at hand."""
    path = run.out_dir / CORRELATORS
    refuse_stale_collection(run, Stage.CONTRACT)
    try:
        ensemble = survey(run)
    except RhoError:
        ensemble = Ensemble((), (), {})
    if not collect(run, ensemble) and not path.exists():
        raise RhoError(f"{path} does not exist yet. Make it with `rho contract {run.path}`.")
    header = read_header(path, KIND)
    _refuse_outdated(header, run, ensemble)
    if missing := header.record.get("missing"):
        warn(f"{path} lacks {len(missing)} of the run's configurations: {name_some(missing)}")
    return path


def name_some(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" * (len(names) > most))


def _refuse_outdated(header: Header, run: Run, ensemble: Ensemble) -> None:
    remedy = f"Run `rho contract {run.path}` first."
    old = header.parameters["source_times"]
    new = parameters(run, header.parameters["dims"], Stage.CONTRACT)["source_times"]
    if old != new:
        raise StaleError(
            f"distillation.source_times was {old} for {header.path} and is now {new}. {remedy}"
        )
    hashes = header.inputs.get("configurations", {})
    for config in ensemble.configurations:
        if hashes.get(config.name, config.sha256) != config.sha256:
            raise StaleError(
                f"the gauge file {config.path} has changed since {header.path} was made. {remedy}"
            )
    if ensemble.names and (foreign := [name for name in hashes if name not in ensemble.names]):
        raise StaleError(
            f"{header.path} holds configurations that gauge.files does not list: "
            f"{name_some(foreign)}. {remedy} Or analyse it as it is: `rho analyze {header.path}`."
        )


def _merge(parts: Sequence[CorrelatorSet]) -> CorrelatorSet:
    first = parts[0]
    layouts = [{name: m.operators for name, m in part.channels.items()} for part in parts]
    for part, layout in zip(parts, layouts, strict=True):
        if layout != layouts[0]:
            raise StaleError(
                f"{part.configs[0]} and {first.configs[0]} were contracted with different "
                f"operators. Delete their {CORRELATORS} files to contract them again."
            )
    channels = {
        name: replace(matrix, data=np.concatenate([part.channels[name].data for part in parts]))
        for name, matrix in first.channels.items()
    }
    psi = [part.profile.psi for part in parts if part.profile]
    return replace(
        first,
        channels=channels,
        parameters=first.parameters | accuracy(part.parameters for part in parts),
        profile=replace(first.profile, psi=np.concatenate(psi)) if first.profile else None,
    )
