"""The run file, and what it turns into. docs/run-file.md describes each key."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.dirac.action import QuarkAction
from rhogpu.distillation.dilution import Dilution, StochasticSettings
from rhogpu.errors import RhoError, warn
from rhogpu.gauge.smearing import Smearing, SmearingKind
from rhogpu.lattice.box import Box, boundary_for
from rhogpu.lattice.geometry import Dims
from rhogpu.operators.quarks import Flavour
from rhogpu.operators.settings import MOST_WIDTHS, OperatorSettings
from rhogpu.scale.settings import ScaleSettings
from rhogpu.setting_types import Count, Fraction, Real, Table, Time
from rhogpu.settings.paths import find_file, find_files, output_folder
from rhogpu.settings.quark import QuarkTable
from rhogpu.settings.typed_toml import load_model
from rhogpu.solver.settings import Method, SetUp, SolverSettings
from rhogpu.text_input import read_text


def _split_extents(value: Any) -> Any:
    if isinstance(value, str):
        value = [int(n) if n.strip().isdecimal() else n for n in value[:100].lower().split("x")]
    if not isinstance(value, list | tuple) or len(value) != 4:
        raise ValueError('should be four extents, as [x, y, z, t] or "16x16x16x32"')
    return value


_Extents = Annotated[tuple[Count, Count, Count, Count], BeforeValidator(_split_extents)]
_Path = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00]*$")]


class GaugeTable(Table):
    files: Annotated[tuple[_Path, ...], Field(min_length=1)]
    lattice: _Extents | None = None
    smearing: SmearingKind = Smearing.kind
    alpha: tuple[Fraction, Fraction, Fraction] = Smearing.alpha
    stout_steps: Annotated[Count, Field(le=1000)] = Smearing.stout_steps
    stout_rho: Fraction = Smearing.stout_rho
    stout_spatial: bool = Smearing.stout_spatial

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


class DistillationTable(Table):
    widths: dict[str, Count] = Field(default={"n": 96, "m": 64, "w": 32}, max_length=MOST_WIDTHS)
    #: None stands for "all".
    source_times: tuple[Time, ...] | None = None
    #: None leaves the Laplacian and the derivatives with the links of the Dirac operator.
    stout_steps: Annotated[Time, Field(le=1000)] | None = None
    stout_rho: Fraction = Smearing.stout_rho
    margin: Count | None = None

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

    @model_validator(mode="after")
    def _weight_has_steps(self) -> Self:
        if self.stout_steps is None and "stout_rho" in self.model_fields_set:
            raise ValueError("stout_rho has no effect without stout_steps. Add that.")
        return self

    @property
    def modes(self) -> int:
        return max(self.widths.values())


class SolverTable(Table):
    tolerance: Annotated[Real, Field(gt=0, lt=1)] = SolverSettings.tolerance
    method: Method = SolverSettings.method
    max_iterations: Annotated[int, Field(ge=1, strict=True)] | None = None
    block: _Extents | None = None
    batch: Literal[4, 8, 16, 32] | None = None
    setup: SetUp = SolverSettings.setup


class OutputTable(Table):
    directory: _Path = "out"
    perambulator_precision: Literal["double", "single"] = "double"
    keep_perambulators: bool = True


class Run(Table):
    gauge: GaugeTable
    quark: QuarkTable
    distillation: DistillationTable = DistillationTable()
    #: Without it, distillation is exact.
    stochastic: StochasticSettings | None = None
    operators: OperatorSettings = OperatorSettings()
    solver: SolverTable = SolverTable()
    output: OutputTable = OutputTable()
    analysis: AnalysisSettings = AnalysisSettings()
    scale: ScaleSettings = ScaleSettings()
    _path: Path = PrivateAttr(Path("run.toml"))

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if self.quark.boundary not in (None, "open") and (key := self._key_of_open_boundaries):
            raise ValueError(
                f'{key} belongs to open boundaries, but quark.boundary is "{self.quark.boundary}"'
            )
        if "strange" in self.operators.flavours and "strange" not in self.quark.flavours:
            raise ValueError(
                "the operators hold strange quarks, whose mass is not given. Add strange_kappa or "
                "strange_mass to [quark]."
            )
        if self.quark.xi0 != 1 and self.analysis.dispersion == "lattice":
            raise ValueError(
                'analysis.dispersion = "lattice" has no convention for an anisotropic lattice, '
                f'and quark.xi0 is {self.quark.xi0}. Use "continuum".'
            )
        return self

    @property
    def _key_of_open_boundaries(self) -> str | None:
        if self.distillation.margin is not None:
            return "distillation.margin"
        return "quark.cf" if self.quark.cf != 1 else None

    @property
    def path(self) -> Path:
        return self._path

    @property
    def smearing(self) -> Smearing:
        """Of the Dirac operator's links."""
        table = self.gauge
        stout = table.stout_steps, table.stout_rho, table.stout_spatial
        return Smearing(table.smearing, table.alpha, *stout)

    @property
    def laplacian_smearing(self) -> Smearing:
        """Of the links of the Laplacian and the derivatives. It too starts from the file's."""
        steps, rho = self.distillation.stout_steps, self.distillation.stout_rho
        if steps is None:
            return self.smearing
        kind: SmearingKind = "stout" if steps else "none"
        return Smearing(kind, stout_steps=steps, stout_rho=rho, stout_spatial=True)

    @property
    def action(self) -> QuarkAction:
        """The light quarks'."""
        return self.quark.action()

    @property
    def actions(self) -> dict[Flavour, QuarkAction]:
        """Of each flavour that is solved for, the light one first."""
        return {flavour: self.quark.action(flavour) for flavour in self.quark.flavours}

    @property
    def solver_settings(self) -> SolverSettings:
        return SolverSettings(**self.solver.model_dump())

    def box(self, dims: Dims, is_open: bool) -> Box:
        """For fields of these extents and boundaries. A key that contradicts them is refused."""
        try:
            boundary = boundary_for(is_open, self.quark.boundary, "p+a")
        except RhoError as fault:
            raise RhoError(f"{self.path}: quark.{fault}. Correct it, or leave it out.") from None
        if not is_open and (key := self._key_of_open_boundaries):
            raise RhoError(
                f"{self.path}: {key} belongs to open boundaries, but the gauge fields are periodic "
                "in time. Leave it out."
            )
        try:
            return Box(dims, boundary, margin=self.distillation.margin)
        except RhoError as fault:
            raise RhoError(f"{self.path}: distillation.margin: {fault}") from None

    def dilution(self, box: Box) -> Dilution | None:
        if self.stochastic is None:
            return None
        return Dilution(self.stochastic, self.distillation.modes, box.bulk)

    def doubt_about_smearing(self, is_open: bool = False) -> str | None:
        """The default smearing is the paper's. No ensemble of these other actions has it."""
        quark = self.quark
        other = quark.clover == "exponential" or quark.xi0 != 1 or quark.boundary == "open"
        if not (other or is_open) or "smearing" in self.gauge.model_fields_set:
            return None
        return (
            f'gauge.smearing is not given, so the Dirac operator gets "{self.gauge.smearing}" '
            'links. Set it to the smearing of the ensemble\'s action, or to "none" for the links '
            "as stored."
        )

    def doubts_about_strange_quarks(self) -> Iterator[str]:
        """Both would otherwise show only after the solves."""
        if self.operators.basis == "kpi" and self.analysis.dispersion == "lattice":
            yield (
                'analysis.dispersion = "lattice" has no convention for unequal masses, so there '
                'will be no K-pi phase shifts. Use "continuum".'
            )
        unused = "strange" in self.quark.flavours and "strange" not in self.operators.flavours
        if unused and not self.output.keep_perambulators:
            yield (
                "no operator holds a strange quark, and output.keep_perambulators is false, so "
                "`rho contract` deletes the strange perambulators of `rho perambulate` unused."
            )

    @cached_property
    def out_dir(self) -> Path:
        return output_folder(self.output.directory, self.path)

    @property
    def gauge_files(self) -> list[Path]:
        files, unmatched = find_files(self.gauge.files, self.path)
        if unmatched:
            raise RhoError(
                f"{self.path}: gauge.files: no file matches {unmatched[0]!r} in "
                f"{self.path.parent.absolute()}. Paths are relative to the run file."
            )
        return files


def load_run(path: str | Path) -> Run:
    path = Path(path)
    if path.is_dir():
        path = path / "run.toml"
    run = load_model(Run, read_text(path, "run file", lenient=True), path)
    if "\ufffd" in run.model_dump_json():
        read_text(path, "run file")  # refuses a legacy code page, which only comments may use
    analysis = run.analysis.with_files(lambda name: str(find_file(name, "analysis.weights", path)))
    run = run.model_copy(update={"analysis": analysis})
    run._path = path
    doubts = *run.quark.doubts_about_masses(), *run.doubts_about_strange_quarks()
    for doubt in filter(None, [*doubts, run.doubt_about_smearing()]):
        warn(f"{path}: {doubt}")
    return run
