"""One configuration's folder of checkpoints: what it holds that is sound and belongs to the run."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from rhogpu.distillation.dilution import Noise
from rhogpu.errors import RhoError, warn
from rhogpu.operators.quarks import Flavour
from rhogpu.parallel.group import ALONE, Group
from rhogpu.pipeline.ensemble import Configuration, path_endings
from rhogpu.pipeline.inversions import Inversion, Inversions, inversions_of
from rhogpu.pipeline.provenance import (
    KINDS,
    Stage,
    flavours_of,
    refuse_other_settings,
    solves_folder,
    source_times,
    why_outdated,
)
from rhogpu.settings.run_file import Run
from rhogpu.storage.atomic import remove_abandoned, write_text
from rhogpu.storage.checkpoint import (
    DamagedError,
    Header,
    SoundFiles,
    StaleError,
    open_checkpoint,
    open_vouched,
    read_header,
)
from rhogpu.storage.memo import recall

_EIGENVECTORS = "eigenvectors.h5"
CORRELATORS = "correlators.h5"


@dataclass(frozen=True)
class Missing:
    """The work between a folder's state and a goal."""

    eigenvectors: bool = False
    #: For each flavour that lacks any.
    solves: Inversions = field(default_factory=dict)
    correlators: bool = False

    def __bool__(self) -> bool:
        return self.eigenvectors or bool(self.solves) or self.correlators


def unit_of(kind: str, flavour: Flavour) -> str:
    """The name of a kind of work, which each flavour times apart: "strange set-up"."""
    return kind if flavour == "light" else f"{flavour} {kind}"


class Store:
    """Refuses a checkpoint that differs from the run in a setting which `goal` depends on.

    With `verify`, the data's checksums count too, and not only the header's. Stores that share
    `sound` hash each file once between them. All ranks of a `group` open a file together. For
    anything else, only its leader should look at the folder. A caller that has the run's
    `inversions` saves working them out again.
    """

    def __init__(
        self,
        run: Run,
        config: Configuration,
        goal: Stage,
        *,
        verify: bool,
        sound: SoundFiles | None = None,
        group: Group = ALONE,
        inversions: Inversions | None = None,
    ) -> None:
        self.run, self.config, self.goal, self.verify = run, config, goal, verify
        self.sound, self._group = set() if sound is None else sound, group
        self.box = run.box(config.dims, config.is_open)
        self.source_times, self._inversions = source_times(run, self.box), inversions
        self.dilution = run.dilution(self.box)
        self.folder = _find_folder(run.out_dir, config)
        self.eigenvector_path = self.folder / _EIGENVECTORS
        self.correlator_path = self.folder / CORRELATORS
        #: Why each file that was found unusable is so.
        self.damaged: dict[Path, str] = {}
        light = self.folder / solves_folder(run)
        self._perambulators: dict[Flavour, Path] = {"light": light, "strange": light / "strange"}
        self._failure = self.folder / "failure.json"

    @cached_property
    def inversions(self) -> Inversions:
        return self._inversions or inversions_of(self.run, self.box)

    def noise(self, flavour: Flavour) -> Noise | None:
        return Noise(self.dilution, self.config.sha256, flavour) if self.dilution else None

    def perambulator_path(self, inversion: Inversion, flavour: Flavour) -> Path:
        return self._perambulators[flavour] / inversion.file_name

    def perambulator_files(self, *flavours: Flavour) -> list[Path]:
        """By default, of every flavour that the run has."""
        folders = [self._perambulators[flavour] for flavour in flavours or self.run.actions]
        patterns = "t*.h5", "loop*.h5"
        return [path for folder in folders for p in patterns for path in sorted(folder.glob(p))]

    def eigenvectors(self) -> Header | None:
        return self._header(self.eigenvector_path, Stage.EIGENSOLVE)

    def perambulator(
        self, inversion: Inversion, flavour: Flavour, eigenvectors: Header | None
    ) -> Header | None:
        """None too if it was made from other vectors than `eigenvectors`."""
        header = self._header(self.perambulator_path(inversion, flavour), Stage.PERAMBULATE)
        if header is None or not (fault := _mismatch(header, inversion, flavour, eigenvectors)):
            return header
        self._note_damage(header.path, fault)
        return None

    def correlators(self) -> Header | None:
        """None too if the run has gained strange operators, or other source times or noises."""
        header = self._header(self.correlator_path, Stage.CONTRACT)
        return header if header and not why_outdated(header, self.run, self.box) else None

    def missing(self) -> Missing:
        contracted = self.correlators() is not None
        if self.goal is Stage.EIGENSOLVE:
            return Missing(self.eigenvectors() is None)
        if not (flavours := self._wanted_flavours(contracted)):
            return Missing()
        vectors, solves = self.eigenvectors(), {}
        for flavour in flavours:
            wanted = self.inversions[flavour]
            if absent := tuple(i for i in wanted if not self.perambulator(i, flavour, vectors)):
                solves[flavour] = absent
        return Missing(vectors is None, solves, self.goal is Stage.CONTRACT and not contracted)

    def _wanted_flavours(self, contracted: bool) -> list[Flavour]:
        """Perambulators that were deleted after their contraction are not wanted back. Nor are
        any that would be deleted unused."""
        used, keep = self.run.operators.flavours, self.run.output.keep_perambulators
        if contracted and not keep:
            return []
        if self.goal is not Stage.CONTRACT:
            return list(self.run.actions)
        if not keep:
            return list(used)
        cleared = [flavour for flavour in used if not self.perambulator_files(flavour)]
        return [flavour for flavour in self.run.actions if not (contracted and flavour in cleared)]

    def open_eigenvectors(self) -> contextlib.AbstractContextManager[tuple[Header, Any]]:
        return self._open(self.eigenvector_path, Stage.EIGENSOLVE)

    @contextlib.contextmanager
    def open_perambulator(
        self, inversion: Inversion, flavour: Flavour, basis: Header
    ) -> Iterator[tuple[Header, Any]]:
        """Checked once it is open, so that no other job can swap it afterwards."""
        path = self.perambulator_path(inversion, flavour)
        with self._open(path, Stage.PERAMBULATE) as (header, file):
            if fault := _mismatch(header, inversion, flavour, basis):
                raise DamagedError(path, fault)
            yield header, file["perambulator"]

    @contextlib.contextmanager
    def _open(self, path: Path, stage: Stage) -> Iterator[tuple[Header, Any]]:
        """The group's leader verifies the data, so that the others read only their slices."""
        if self._group.leads:
            with open_checkpoint(path, KINDS[stage], self.sound) as (header, file):
                self._refuse_stale(header)
                yield self._group.broadcast(header), file
        else:
            with open_vouched(vouched := cast(Header, self._group.broadcast(None))) as file:
                yield vouched, file

    def _refuse_stale(self, header: Header) -> None:
        if (before := header.inputs["gauge"]) != self.config.sha256:
            raise StaleError(
                f"the gauge file {self.config.path} has changed since {header.path} was made: "
                f"its SHA-256 was {before[:16]} and is now {self.config.sha256[:16]}. Restore "
                f"the file, or delete {self.folder} to start this configuration afresh."
            )
        refuse_other_settings(header, self.run, self.box, self.goal)

    def recorded_seconds(self, backend: str | None = None, split: int = 1) -> dict[str, float]:
        """How long each kind of work took here, if `backend` (or any) did it.

        Where another number of ranks than `split` did it, perfect scaling is assumed.
        """
        first = {path: f for f in self.run.actions for path in self.perambulator_files(f)[:1]}
        seconds: dict[str, float] = {}
        for path in (self.eigenvector_path, *first, self.correlator_path):
            with contextlib.suppress(OSError, DamagedError):
                header, flavour = read_header(path), first.get(path, "light")
                record, scale = header.record, header.record.get("split", 1) / split
                if backend in (None, record["backend"]):
                    seconds[unit_of(header.kind, flavour)] = scale * record["seconds"]
                    if "setup_seconds" in record:
                        seconds[unit_of("set-up", flavour)] = scale * record["setup_seconds"]
        return seconds

    def record_failure(self, reason: str) -> None:
        write_text(self._failure, json.dumps({"reason": reason}))

    def failure(self) -> str | None:
        try:
            return str(json.loads(self._failure.read_bytes())["reason"])
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def clear_failure(self) -> None:
        with contextlib.suppress(OSError):
            self._failure.unlink()

    def discard(self, fault: DamagedError) -> None:
        self._note_damage(fault.path, str(fault))
        fault.path.unlink(missing_ok=True)
        del self.damaged[fault.path]

    def tidy(self) -> None:
        for folder in (self.folder, *self._perambulators.values()):
            remove_abandoned(folder)

    def _header(self, path: Path, stage: Stage) -> Header | None:
        try:
            header = read_header(path, KINDS[stage])
            self._refuse_stale(header)
            if self.verify:
                recall(
                    self.run.out_dir,
                    path,
                    "checkpoint",
                    "sound",
                    lambda: bool(read_header(path, verify=True, sound=self.sound)),
                )
        except FileNotFoundError:
            return None
        except DamagedError as fault:
            self._note_damage(path, str(fault))
            return None
        self.damaged.pop(path, None)
        return header

    def _note_damage(self, path: Path, fault: str) -> None:
        if self.verify and path not in self.damaged:
            warn(f"{fault}. It has to be made again.", kind="damaged checkpoint")
        self.damaged[path] = fault


def _mismatch(
    perambulator: Header, inversion: Inversion, flavour: Flavour, eigenvectors: Header | None
) -> str | None:
    if flavours_of(perambulator) != [flavour]:
        return f"{perambulator.path} is not of the {flavour} quark"
    if (found := Inversion.of(perambulator.parameters)) != inversion:
        wanted = str(inversion).removeprefix("source time ")
        return f"{perambulator.path} holds {found}, not {wanted}"
    if eigenvectors and perambulator.inputs["eigenvectors"] != eigenvectors.hashes["eigenvectors"]:
        return f"{perambulator.path} was made from other eigenvectors than {eigenvectors.path}"
    return None


def _find_folder(out_dir: Path, config: Configuration) -> Path:
    """Adding or removing a stream renames configurations, but their work stays where it is."""
    usual = out_dir / config.name
    if usual.is_file():
        raise RhoError(f"{usual} is a file, so it cannot hold results. Change output.directory.")
    others = [out_dir / ending for ending in path_endings(config.path) if ending != config.name]
    for folder in (usual, *others) if any(other.is_dir() for other in others) else ():
        for name in (_EIGENVECTORS, CORRELATORS):
            with contextlib.suppress(FileNotFoundError, NotADirectoryError, DamagedError):
                if read_header(folder / name).inputs.get("gauge") == config.sha256:
                    return folder
    return usual
