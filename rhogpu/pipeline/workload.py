"""What a run asks of each configuration, and the disk and memory that this takes."""

import math
import shutil
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from rhogpu.contraction.loops import without_loops
from rhogpu.contraction.plan import ContractionPlan, plan_contractions
from rhogpu.distillation.perambulator import plan_at_width
from rhogpu.errors import RhoError, warn
from rhogpu.lattice.geometry import Dims, format_extents
from rhogpu.operators.bases import channels
from rhogpu.operators.channel import Channel
from rhogpu.pipeline.provenance import Stage, source_times
from rhogpu.pipeline.store import Missing
from rhogpu.settings.run_file import Run

_COMPLEX = 16
_FILE_OVERHEAD = 16384
# The thin and smeared links, and the work space of reading and smearing them.
_COPIES_OF_LINKS = 4


class Workload:
    """Making one checks the settings against the lattice, so that a typo costs no solves."""

    def __init__(self, run: Run, dims: Dims) -> None:
        self.run, self.dims = run, dims
        self.box, self.action, self.solver = run.box(dims), run.action, run.solver_settings
        self.source_times = source_times(run, dims)
        modes, available = run.distillation.modes, 3 * math.prod(dims[:3])
        if modes > available:
            raise RhoError(
                f"{run.path}: distillation.widths asks for {modes} modes, but a "
                f"{format_extents(dims[:3])} slice has only {available}. Choose smaller widths."
            )
        self._all_channels = channels(run.operators, run.distillation.widths, dims)
        self.eigenvector_bytes = _COMPLEX * dims[3] * modes * available
        self._perambulator_bytes = _COMPLEX * dims[3] * (4 * modes) ** 2

    @cached_property
    def channels(self) -> list[Channel]:
        every_time = len(self.source_times) == self.dims[3]
        return self._all_channels if every_time else without_loops(self._all_channels)

    @cached_property
    def contraction(self) -> ContractionPlan:
        return plan_contractions(self.channels, self.box)

    def solver_bytes(self, batch: int) -> int:
        return plan_at_width(self.box, self.run.distillation.modes, self.solver, batch).device_bytes

    def host_bytes(self, goal: Stage) -> int:
        """Beside what the backend holds."""
        links = _COPIES_OF_LINKS * _COMPLEX * 36 * math.prod(self.dims)
        return links + self.eigenvector_bytes + 2 * self._perambulator_bytes * (goal > 1)

    def disk_bytes(self, work: Iterable[Missing], goal: Stage, processes: int = 1) -> int:
        """The most that the output folder grows by."""
        output, todo = self.run.output, list(work)
        each = self._perambulator_bytes // (2 if output.perambulator_precision == "single" else 1)
        solves = [len(missing.source_times) * (each + _FILE_OVERHEAD) for missing in todo]
        if goal is Stage.CONTRACT and not output.keep_perambulators:
            solves = sorted(solves)[-processes:]
        entries = sum(len(channel.operator_names) ** 2 for channel in self._all_channels)
        correlators = 2 * _COMPLEX * self.dims[3] * entries + _FILE_OVERHEAD  # also in the merger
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


def format_bytes(count: float) -> str:
    power = min(int(math.log10(max(count, 1)) / 3), 5)
    return f"{count / 1000**power:.1f} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"
