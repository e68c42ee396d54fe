"""The run file. docs/run-file.md describes each key."""

import glob
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PrivateAttr, field_validator

from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.errors import RhoError
from rhogpu.operators.settings import OperatorSettings
from rhogpu.scale.settings import ScaleSettings
from rhogpu.settings.typed_toml import load_model
from rhogpu.text_input import read_text

_MOST_CONFIGURATIONS = 100_000


def _split_extents(value: Any) -> Any:
    if isinstance(value, str):
        value = [int(n) if n.strip().isdecimal() else n for n in value.lower().split("x")]
    if not isinstance(value, list | tuple) or len(value) != 4:
        raise ValueError('should be four extents, as [x, y, z, t] or "16x16x16x32"')
    return value


_Count = Annotated[int, Field(ge=1, strict=True)]
_Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
_Fraction = Annotated[_Real, Field(ge=0, le=1)]
_Extents = Annotated[tuple[_Count, _Count, _Count, _Count], BeforeValidator(_split_extents)]
_Path = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class GaugeTable(_Table):
    files: Annotated[tuple[_Path, ...], Field(min_length=1)]
    lattice: _Extents | None = None
    smearing: Literal["nhyp", "hyp", "stout", "none"] = "nhyp"
    alpha: tuple[_Fraction, _Fraction, _Fraction] = (0.75, 0.6, 0.3)
    stout_steps: Annotated[_Count, Field(le=1000)] = 1
    stout_rho: _Fraction = 0.1
    stout_spatial: bool = False

    @field_validator("files", mode="before")
    @classmethod
    def _one_pattern(cls, value: Any) -> Any:
        if not isinstance(value, str | list | tuple):
            raise ValueError("should be a pattern in quotes, or a list of them")
        return [value] if isinstance(value, str) else value

    @field_validator("alpha", mode="before")
    @classmethod
    def _three_levels(cls, value: Any) -> Any:
        if not isinstance(value, list | tuple) or len(value) != 3:
            raise ValueError("should be three numbers with decimal points, as [0.75, 0.6, 0.3]")
        return value


class QuarkTable(_Table):
    kappa: Annotated[_Real, Field(gt=0, lt=1)]
    csw: _Real = 1.0
    boundary: Literal["p+a", "antiperiodic", "periodic"] = "p+a"


class DistillationTable(_Table):
    widths: dict[str, _Count] = {"n": 96, "m": 64, "w": 32}
    #: None stands for "all".
    source_times: tuple[Annotated[int, Field(ge=0, strict=True)], ...] | None = None

    @field_validator("widths")
    @classmethod
    def _named_widths(cls, widths: dict[str, int]) -> dict[str, int]:
        if not widths or not all(re.fullmatch(r"[A-Za-z]\w*", name) for name in widths):
            raise ValueError("should give names to numbers of modes, as { n = 96, m = 64 }")
        lowered = {name.lower(): modes for name, modes in widths.items()}
        if len(lowered) < len(widths):
            raise ValueError("two widths have one name, in different letter case")
        return dict(sorted(lowered.items(), key=lambda item: -item[1]))

    @field_validator("source_times", mode="before")
    @classmethod
    def _all_or_list(cls, value: Any) -> Any:
        if value is None or (isinstance(value, str) and value.strip().lower() == "all"):
            return None
        if not isinstance(value, list | tuple) or not value:
            raise ValueError('should be "all" or a list of times, as [0, 8]')
        return value

    @field_validator("source_times")
    @classmethod
    def _ascending(cls, times: tuple[int, ...] | None) -> tuple[int, ...] | None:
        return times and tuple(sorted(set(times)))

    @property
    def modes(self) -> int:
        return max(self.widths.values())


class SolverTable(_Table):
    tolerance: Annotated[_Real, Field(gt=0, lt=1)] = 1e-8
    method: Literal["deflated", "bicgstab"] = "deflated"
    max_iterations: _Count | None = None
    block: _Extents | None = None
    batch: Literal[4, 8, 16, 32] | None = None


class OutputTable(_Table):
    directory: _Path = "out"
    perambulator_precision: Literal["double", "single"] = "double"
    keep_perambulators: bool = True


class Run(_Table):
    gauge: GaugeTable
    quark: QuarkTable
    distillation: DistillationTable = DistillationTable()
    operators: OperatorSettings = OperatorSettings()
    solver: SolverTable = SolverTable()
    output: OutputTable = OutputTable()
    analysis: AnalysisSettings = AnalysisSettings()
    scale: ScaleSettings = ScaleSettings()
    _path: Path = PrivateAttr(Path("run.toml"))

    @property
    def path(self) -> Path:
        return self._path

    @property
    def out_dir(self) -> Path:
        return self.path.parent / os.path.expanduser(self.output.directory)

    @property
    def gauge_files(self) -> list[Path]:
        """In natural order. A name without wildcards is listed even if the file is missing."""
        folder = self.path.parent
        files: set[Path] = set()
        for entry in map(os.path.expanduser, self.gauge.files):
            if (folder / entry).is_dir():
                raise RhoError(
                    f"{self.path}: gauge.files: {entry} is a folder. "
                    f'Give a pattern, such as "{entry.rstrip("/")}/*".'
                )
            if (folder / entry).exists() or not re.search(r"[*?\[]", entry):
                files.add(folder / entry)
                continue
            matches = [folder / name for name in glob.glob(entry, root_dir=folder, recursive=True)]
            if not (matches := [match for match in matches if not match.is_dir()]):
                raise RhoError(
                    f"{self.path}: gauge.files: no file matches {entry!r} in {folder.absolute()}. "
                    "Paths are relative to the run file."
                )
            files.update(matches)
        if len(files) > _MOST_CONFIGURATIONS:
            raise RhoError(
                f"{self.path}: gauge.files names {len(files)} files, and the limit is "
                f"{_MOST_CONFIGURATIONS}. Narrow the pattern."
            )
        return sorted(files, key=_natural_order)


def load_run(path: str | Path) -> Run:
    path = Path(path)
    if path.is_dir():
        path = path / "run.toml"
    run = load_model(Run, read_text(path, "run file", lenient=True), path)
    if "\ufffd" in run.model_dump_json():
        read_text(path, "run file")  # refuses a legacy code page, which only comments may use
    run._path = path
    return run


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """cfg.9 comes before cfg.10."""
    pieces = re.split(r"([0-9]+)", str(path))
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], str(path)
