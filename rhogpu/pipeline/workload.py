"""What a run asks of each configuration, its plans, and the disk that this takes."""

import contextlib
import math
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from rhogpu.arrays import BATCHES
from rhogpu.backend import Backend
from rhogpu.backend.footprint import format_bytes
from rhogpu.contraction.loops import without_loops
from rhogpu.contraction.plan import ContractionPlan, plan_contractions
from rhogpu.distillation.solve_plan import plan_at_width, plan_in_box, plan_in_memory
from rhogpu.errors import RhoError, warn
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import format_extents
from rhogpu.operators.bases import channels
from rhogpu.operators.channel import Channel
from rhogpu.operators.quarks import Flavour
from rhogpu.parallel.split import Split, even_bounds
from rhogpu.pipeline.provenance import Stage, source_times
from rhogpu.pipeline.store import Missing
from rhogpu.settings.run_file import Run
from rhogpu.solver.plan import SolvePlan

_COMPLEX = 16
_FILE_OVERHEAD = 16384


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
        bare_anisotropy = run.action.xi0 / run.action.nu
        self._all_channels = channels(run.operators, run.distillation.widths, dims, bare_anisotropy)
        self.eigenvector_bytes = _COMPLEX * slices * modes * available
        self.perambulator_bytes = _COMPLEX * slices * (4 * modes) ** 2
        entries = sum(len(channel.operator_names) ** 2 for channel in self._all_channels)
        self._correlator_bytes = _COMPLEX * slices * entries + 8 * slices**2 * (not box.wraps)
        self.correlator_file_bytes = self._correlator_bytes + _FILE_OVERHEAD
        self._contractions: dict[int, ContractionPlan] = {}

    @cached_property
    def channels(self) -> list[Channel]:
        every_time = len(self.source_times) == len(self.box.bulk)
        return self._all_channels if every_time else without_loops(self._all_channels)

    def contraction(self, slices: int) -> ContractionPlan:
        """For ranks that hold at most that many slices of the bulk."""
        if slices not in self._contractions:
            self._contractions[slices] = plan_contractions(self.channels, self.box, slices=slices)
        return self._contractions[slices]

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
        self, flavour: Flavour, batch: int, split: int, source_times: int | None = None
    ) -> SolvePlan:
        """With the least memory that this batch can have."""
        problem = self.box, self.run.distillation.modes, replace(self.solver, batch=batch), batch
        times = len(self.source_times) if source_times is None else source_times
        action = self.actions[flavour]
        return plan_at_width(*problem, action=action, source_times=times, ranks=split)

    def plan_in(
        self, flavour: Flavour, free: int, batches: Sequence[int], split: int, shares_host: bool
    ) -> SolvePlan:
        """What the solver makes of that many `free` bytes."""
        problem = free, batches, self.box, self.run.distillation.modes, self.solver
        action, times = self.actions[flavour], len(self.source_times)
        return plan_in_memory(
            *problem, ranks=split, action=action, source_times=times, shares_host=shares_host
        )

    def widest_plan(
        self, backend: Backend, flavour: Flavour, source_times: int, split: Split
    ) -> SolvePlan:
        """For one group's number of source times on a configuration, in the memory free now."""
        problem = backend, self.box, self.run.distillation.modes, self.solver
        action = self.actions[flavour]
        return plan_in_box(*problem, action=action, source_times=source_times, split=split)

    def disk_bytes(self, work: Iterable[Missing], goal: Stage, processes: int = 1) -> int:
        """The most that the output folder grows by."""
        output, todo = self.run.output, list(work)
        each = self.perambulator_bytes // (2 if output.perambulator_precision == "single" else 1)
        solves = [sum(map(len, m.solves.values())) * (each + _FILE_OVERHEAD) for m in todo]
        if goal is Stage.CONTRACT and not output.keep_perambulators:
            solves = sorted(solves)[-processes:]
        correlators = 2 * self._correlator_bytes + _FILE_OVERHEAD  # also in the merger
        return sum(solves) + sum(
            missing.eigenvectors * (self.eigenvector_bytes + _FILE_OVERHEAD)
            + missing.correlators * correlators
            for missing in todo
        )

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
