"""What a run asks of each configuration, its plans, and the disk that this takes."""

import contextlib
import math
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TypedDict

from rhogpu.arrays import BATCHES
from rhogpu.backend import Backend
from rhogpu.backend.footprint import format_bytes
from rhogpu.contraction.assignments import TooFewNoisesError
from rhogpu.contraction.loops import without_loops
from rhogpu.contraction.plan import ContractionPlan, plan_contractions
from rhogpu.distillation.solve_plan import plan_at_width, plan_in_box, plan_in_memory
from rhogpu.errors import RhoError, warn
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import format_extents
from rhogpu.operators.channel import Channel
from rhogpu.operators.quarks import Flavour
from rhogpu.parallel.split import Split, even_bounds
from rhogpu.pipeline.inversions import Inversion, Inversions, all_channels, inversions_of
from rhogpu.pipeline.provenance import Stage, source_times
from rhogpu.pipeline.store import Missing
from rhogpu.settings.run_file import Run
from rhogpu.solver.plan import SolvePlan

_COMPLEX = 16
_FILE_OVERHEAD = 16384


class _Sources(TypedDict):
    solves: int
    source_spacing: int | None


class Workload:
    """Making one checks the settings against the lattice, so that a typo costs no solves."""

    def __init__(self, run: Run, box: Box) -> None:
        self.run, self.box, self.actions, self.solver = run, box, run.actions, run.solver_settings
        self.dims = dims = box.dims
        self.source_times, slices = source_times(run, box), len(box.bulk)
        #: One for the Dirac operator and the Laplacian, or one for each.
        self.smearings = {run.smearing, run.laplacian_smearing}
        modes, available = run.distillation.modes, 3 * math.prod(dims[:3])
        if modes > available:
            raise RhoError(
                f"{run.path}: distillation.widths asks for {modes} modes, but a "
                f"{format_extents(dims[:3])} slice has only {available}. Choose smaller widths."
            )
        self._all_channels, self.dilution = all_channels(run, box), run.dilution(box)
        self.inversions = inversions_of(run, box, self._all_channels)
        #: The sources of an inversion, for each spin.
        self.columns = self.dilution.columns if self.dilution else modes
        self.solves_per_inversion = 4 * self.columns * len(box.solves)
        self.eigenvector_bytes = _COMPLEX * slices * modes * available
        self.perambulator_bytes = _COMPLEX * slices * 16 * modes * self.columns
        entries = sum(len(channel.operator_names) ** 2 for channel in self._all_channels)
        self._correlator_bytes = _COMPLEX * slices * entries + 8 * slices**2 * (not box.wraps)
        self.correlator_file_bytes = self._correlator_bytes + _FILE_OVERHEAD
        self._contractions: dict[int, ContractionPlan] = {}
        if self.dilution is not None:
            try:
                self.contraction(slices)
            except TooFewNoisesError as fault:
                raise RhoError(f"{run.path}: {fault}") from None

    @cached_property
    def channels(self) -> list[Channel]:
        every_time = len(self.source_times) == len(self.box.bulk)
        return (
            self._all_channels if every_time or self.dilution else without_loops(self._all_channels)
        )

    def contraction(self, slices: int) -> ContractionPlan:
        """For ranks that hold at most that many slices of the bulk."""
        if slices not in self._contractions:
            self._contractions[slices] = plan_contractions(
                self.channels, self.box, slices=slices, dilution=self.dilution
            )
        return self._contractions[slices]

    def solves(self, inversions: Inversions) -> int:
        return self.solves_per_inversion * sum(map(len, inversions.values()))

    def sources(self, flavour: Flavour, inversions: int | None = None) -> _Sources:
        """What the solver is told of that many of a flavour's inversions, by default of all."""
        every = self.inversions[flavour]
        count, has_loops = len(every) if inversions is None else inversions, every[-1].loop
        spacing = self.dilution.time_step if self.dilution and has_loops else None
        return {"solves": count * self.solves_per_inversion, "source_spacing": spacing}

    def bounds(self, goal: Stage, split: int) -> tuple[int, ...]:
        """Each rank's first slice. The solver needs whole layers of blocks, and refuses too few."""
        if goal is Stage.EIGENSOLVE:
            return even_bounds(self.box.slices, split)
        return self.solver_plan("light", BATCHES[0], split).bounds

    def largest_split(self, goal: Stage) -> int:
        for split in range(self.box.slices, 1, -1):
            with contextlib.suppress(RhoError):
                return len(self.bounds(goal, split)) - 1
        return 1

    def solver_plan(
        self, flavour: Flavour, batch: int, split: int, inversions: int | None = None
    ) -> SolvePlan:
        """With the least memory that this batch can have."""
        problem = self.box, self.run.distillation.modes, replace(self.solver, batch=batch), batch
        action, sources = self.actions[flavour], self.sources(flavour, inversions)
        return plan_at_width(*problem, action=action, ranks=split, **sources)

    def plan_in(
        self, flavour: Flavour, free: int, batches: Sequence[int], split: int, shares_host: bool
    ) -> SolvePlan:
        """What the solver makes of that many `free` bytes."""
        problem = free, batches, self.box, self.run.distillation.modes, self.solver
        action, sources = self.actions[flavour], self.sources(flavour)
        return plan_in_memory(
            *problem,
            ranks=split,
            action=action,
            shares_host=shares_host,
            columns=self.columns,
            **sources,
        )

    def widest_plan(
        self, backend: Backend, flavour: Flavour, inversions: int, split: Split
    ) -> SolvePlan:
        """For one group's number of inversions on a configuration, in the memory free now."""
        problem = backend, self.box, self.run.distillation.modes, self.solver
        action, sources = self.actions[flavour], self.sources(flavour, inversions)
        return plan_in_box(*problem, action=action, split=split, columns=self.columns, **sources)

    def disk_bytes(self, work: Iterable[Missing], goal: Stage, processes: int = 1) -> int:
        """The most that the output folder grows by."""
        output, todo = self.run.output, list(work)
        solves = [
            sum(self._file_bytes(i) for each in m.solves.values() for i in each) for m in todo
        ]
        if goal is Stage.CONTRACT and not output.keep_perambulators:
            solves = sorted(solves)[-processes:]
        correlators = 2 * self._correlator_bytes + _FILE_OVERHEAD  # also in the merger
        return sum(solves) + sum(
            missing.eigenvectors * (self.eigenvector_bytes + _FILE_OVERHEAD)
            + missing.correlators * correlators
            for missing in todo
        )

    def _file_bytes(self, inversion: Inversion) -> int:
        sink = self.perambulator_bytes // len(self.box.bulk)
        sink //= 2 if self.run.output.perambulator_precision == "single" else 1
        return sink * len(inversion.sinks(self.box, self.dilution)) + _FILE_OVERHEAD

    def warn_of_disk(self, needed: int) -> None:
        if needed > (free := free_disk(self.run.out_dir)):
            warn(
                f"the remaining work needs {format_bytes(needed)} of disk, but {self.run.out_dir} "
                f'has {format_bytes(free)} free. Under [output], perambulator_precision = "single" '
                "halves the perambulators, and keep_perambulators = false makes `rho contract` "
                "delete each configuration's as it goes."
            )


def free_disk(folder: Path) -> int:
    folder = folder.absolute()
    return shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free
