"""The ensemble's correlators.h5, put together from those of the finished configurations."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rhogpu.errors import MissingFileError, RhoError, warn
from rhogpu.lattice.box import Box
from rhogpu.notation import name_some
from rhogpu.operators.stored import migrated
from rhogpu.pipeline.ensemble import Ensemble, path_endings, survey
from rhogpu.pipeline.provenance import Stage, accuracy, refuse_other_settings, why_outdated
from rhogpu.pipeline.store import CORRELATORS, Store
from rhogpu.settings.paths import find_files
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
            warn(f"{fault}. It has to be made again.", kind="damaged checkpoint")
        merged = migrated(_merge([read_correlators(header.path) for header in parts.values()]))
        write_correlators(path, replace(merged, configs=tuple(parts), inputs=inputs, record=record))
    return list(parts)


def refuse_stale_collection(run: Run, goal: Stage) -> None:
    with contextlib.suppress(FileNotFoundError, DamagedError):
        header = read_header(run.out_dir / CORRELATORS, KIND)
        refuse_other_settings(header, run, _box(run, header), goal)


def _box(run: Run, header: Header) -> Box:
    """The run's, on the fields that the file was made from. They need not be at hand."""
    boundary = run.quark.boundary or header.parameters["boundary"]
    try:
        return run.box(tuple(header.parameters["dims"]), is_open=boundary == "open")
    except RhoError as fault:
        raise StaleError(f"{header.path} does not belong to this run: {fault}") from None


def current_correlators(run: Run) -> Path:
    """The file to analyse. It is enough by itself where the gauge files are not at hand."""
    path = run.out_dir / CORRELATORS
    refuse_stale_collection(run, Stage.CONTRACT)
    files, unmatched = find_files(run.gauge.files, run.path)
    ensemble = survey(run, files=files)
    held = _held_configurations(path)
    _refuse_unusable(path, held, ensemble)
    # Collecting would drop the configurations whose gauge files are elsewhere.
    if not unmatched and held.isdisjoint(ensemble.absent):
        collect(run, ensemble)
    try:
        header = read_header(path, KIND)
    except FileNotFoundError as fault:
        remedy = f"Make it with `rho contract {run.path}`."
        raise MissingFileError(f"{path} does not exist yet. {remedy}", fault) from None
    if reason := why_outdated(header, run, _box(run, header)):
        raise StaleError(f"{reason}. Run `rho contract {run.path}` first.")
    unchecked = _compare_fields(header, run, ensemble)
    if foreign := [name for name in unchecked if not unmatched and name not in ensemble.absent]:
        raise StaleError(
            f"{path} holds configurations that gauge.files does not list: {name_some(foreign)}. "
            f"Run `rho contract {run.path}` first. Or analyse it as it is: `rho analyze {path}`."
        )
    if unchecked:
        warn(
            f"{path} is not checked against these gauge files, which are absent: "
            f"{name_some(unchecked, 3)}"
        )
    if missing := header.record.get("missing"):
        warn(f"{path} lacks {len(missing)} of the run's configurations: {name_some(missing)}")
    return path


def _held_configurations(path: Path) -> set[str]:
    try:
        return set(read_header(path, KIND).inputs.get("configurations", ()))
    except (FileNotFoundError, DamagedError):
        return set()


def _refuse_unusable(path: Path, held: set[str], ensemble: Ensemble) -> None:
    """A field that cannot be read may have changed, so results from it cannot be vouched for."""
    for name, reason in ensemble.rejected.items():
        if name in ensemble.absent:
            continue
        if name in held:
            raise StaleError(
                f"{path} holds {name}, which cannot be checked against its gauge file: {reason}\n"
                f"Mend that, or analyse the correlators as they are: `rho analyze {path}`."
            )
        warn(reason, kind="unusable gauge file")


def _compare_fields(header: Header, run: Run, ensemble: Ensemble) -> list[str]:
    """Refuses a changed gauge file. Returns the configurations that have none to compare with."""
    hashes = dict(header.inputs.get("configurations", {}))
    for config in ensemble.configurations:
        # Its name was longer if an absent stream has a file of the same name.
        names = [config.name, *(e for e in path_endings(config.path) if e.endswith(config.name))]
        name = next((name for name in names if name in hashes), None)
        if name and hashes.pop(name) != config.sha256:
            raise StaleError(
                f"the gauge file {config.path} has changed since {header.path} was made. "
                f"Run `rho contract {run.path}` first."
            )
    return list(hashes)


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
    pions = [part.bulk_pion for part in parts if part.bulk_pion is not None]
    return replace(
        first,
        channels=channels,
        parameters=first.parameters | accuracy(part.parameters for part in parts),
        profile=replace(first.profile, psi=np.concatenate(psi)) if first.profile else None,
        bulk_pion=np.concatenate(pions) if pions else None,
    )
