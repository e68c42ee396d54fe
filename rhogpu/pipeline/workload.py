"""What a run asks of each configuration, and the disk and memory that this takes."""

import math
import shutil
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from rhogpu.backend import Backend
from rhogpu.backend.footprint import format_bytes
from rhogpu.contraction.loops import without_loops
from rhogpu.contraction.plan import ContractionPlan, plan_contractions
from rhogpu.distillation.eigensolver import eigensolver_footprint
from rhogpu.distillation.perambulator import plan_at_width, plan_in_box
from rhogpu.errors import RhoError, warn
from rhogpu.gauge.memory import smearing_footprint
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import LINK_BYTES, format_extents
from rhogpu.operators.bases import channels
from rhogpu.operators.channel import Channel
from rhogpu.operators.quarks import Flavour
from rhogpu.pipeline.provenance import Stage, source_times
from rhogpu.pipeline.store import Missing
from rhogpu.settings.run_file import Run
from rhogpu.solver.plan import SolvePlan
from rhogpu.storage.checkpoint import HASHED_AT_ONCE

_COMPLEX = 16
_FILE_OVERHEAD = 16384
_SMALL_OBJECTS = 1_000_000
#: Python with its libraries, and a compiler at work. They are not part of `host_bytes`.
PROGRAM_BYTES = 400_000_000


class Workload:
    """Making one checks the settings against the lattice, so that a typo costs no solves."""

    def __init__(self, run: Run, box: Box) -> None:
        self.run, self.box, self.actions, self.solver = run, box, run.actions, run.solver_settings
        self.dims = dims = box.dims
        self.source_times, slices = source_times(run, box), len(box.bulk)
        #: One for the Dirac operator and the Laplacian, or one for each.
        self._smearings = {run.smearing, run.laplacian_smearing}
        modes, available = run.distillation.modes, 3 * math.prod(dims[:3])
        if modes > available:
            raise RhoError(
                f"{run.path}: distillation.widths asks for {modes} modes, but a "
                f"{format_extents(dims[:3])} slice has only {available}. Choose smaller widths."
            )
        bare_anisotropy = run.action.xi0 / run.action.nu
        self._all_channels = channels(run.operators, run.distillation.widths, dims, bare_anisotropy)
        self.eigenvector_bytes = _COMPLEX * slices * modes * available
        self._perambulator_bytes = _COMPLEX * slices * (4 * modes) ** 2
        entries = sum(len(channel.operator_names) ** 2 for channel in self._all_channels)
        self._correlator_bytes = _COMPLEX * slices * entries + 8 * slices**2 * (not box.wraps)
        self._eigensolver = eigensolver_footprint(math.prod(dims[:3]), modes)

    @cached_property
    def channels(self) -> list[Channel]:
        every_time = len(self.source_times) == len(self.box.bulk)
        return self._all_channels if every_time else without_loops(self._all_channels)

    @cached_property
    def contraction(self) -> ContractionPlan:
        return plan_contractions(self.channels, self.box)

    def widest_plan(self, backend: Backend, flavour: Flavour, source_times: int) -> SolvePlan:
        """For one process's number of source times on a configuration."""
        problem = self.box, self.run.distillation.modes, self.solver
        action = self.actions[flavour]
        return plan_in_box(backend, *problem, action=action, source_times=source_times)

    def solver_plans(self, batch: int) -> list[SolvePlan]:
        """One for each flavour. They are solved in turn."""
        problem, times = (self.box, self.run.distillation.modes, self.solver), self.source_times
        return [
            plan_at_width(*problem, batch, action=action, source_times=len(times))
            for action in self.actions.values()
        ]

    def solver_bytes(self, batch: int) -> int:
        return max(plan.device_bytes for plan in self.solver_plans(batch))

    @property
    def eigensolve_bytes(self) -> int:
        """On the device."""
        smearing = (smearing_footprint(each, self.dims, self.dims[3]) for each in self._smearings)
        return max(step.device for step in (self._eigensolver, *smearing))

    def host_bytes(self, goal: Stage, batch: int, configurations: int) -> int:
        """The peak of one process's arrays on the way to `goal`, beside what the backend holds."""
        links, vectors = LINK_BYTES * math.prod(self.dims), self.eigenvector_bytes
        tau, hashing = self._perambulator_bytes, 2 * min(vectors, HASHED_AT_ONCE)
        # The smeared links, and the slices that checking, smearing and measuring them hold.
        kept = len(self._smearings) * links + 8 * links // self.dims[3]
        # Smearing has the thin links, a slab of them and its result.
        steps = [3 * links, vectors + max(self._eigensolver.host, hashing)]
        if goal >= Stage.PERAMBULATE:
            set_up = max(plan.host_bytes for plan in self.solver_plans(batch))
            steps.append(vectors + max(set_up, links // 2 + 4 * tau, hashing))
        if goal >= Stage.CONTRACT:
            steps.append(self.contraction.footprint.host + tau + hashing)
            steps.append(4 * configurations * (self._correlator_bytes + _FILE_OVERHEAD))
        return kept + max(steps) + _SMALL_OBJECTS

    def disk_bytes(self, work: Iterable[Missing], goal: Stage, processes: int = 1) -> int:
        """The most that the output folder grows by."""
        output, todo = self.run.output, list(work)
        each = self._perambulator_bytes // (2 if output.perambulator_precision == "single" else 1)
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
