"""The memory that each stage takes on the most loaded rank of a split.

A job, `rho status` and `rho plan` all take their sums from here.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

from rhogpu.arrays import BATCHES
from rhogpu.backend.footprint import Footprint, largest
from rhogpu.contraction.plan import ContractionPlan
from rhogpu.distillation.eigensolver import eigensolver_footprint
from rhogpu.gauge.memory import plaquette_bytes, reading_bytes, smearing_footprint
from rhogpu.lattice.geometry import LINK_BYTES
from rhogpu.operators.quarks import Flavour
from rhogpu.parallel.split import Split
from rhogpu.pipeline.provenance import Stage
from rhogpu.pipeline.store import Missing
from rhogpu.pipeline.workload import Workload
from rhogpu.solver.plan import SolvePlan
from rhogpu.storage.checkpoint import HASHED_AT_ONCE

#: Python with its libraries, MPI and the loaded kernels. They are not part of a `Peak`.
PROGRAM_BYTES = 130_000_000
_SMALL_OBJECTS = 1_000_000


@dataclass(frozen=True)
class Task:
    """The stages that a job has before it."""

    workload: Workload
    goal: Stage
    eigensolves: bool
    #: Those that are to be solved for.
    flavours: tuple[Flavour, ...]
    contracts: bool
    configurations: int

    @classmethod
    def whole(cls, workload: Workload, goal: Stage, configurations: int = 1) -> Self:
        flavours = tuple(workload.actions) if goal >= Stage.PERAMBULATE else ()
        return cls(workload, goal, True, flavours, goal is Stage.CONTRACT, configurations)

    @classmethod
    def left(cls, workload: Workload, goal: Stage, work: Sequence[Missing]) -> Self:
        flavours = tuple(f for f in workload.actions if any(f in each.solves for each in work))
        eigensolves = any(each.eigenvectors for each in work)
        contracts = any(each.correlators for each in work)
        return cls(workload, goal, eigensolves, flavours, contracts, len(work))


class Peak(NamedTuple):
    """Bytes of arrays."""

    host: int = 0
    device: int = 0
    #: Where the two are one memory, as on the CPU backend.
    combined: int = 0


@dataclass(frozen=True)
class Layout:
    task: Task
    #: The number of ranks that share a lattice.
    split: int
    #: For each of the task's flavours. They are solved in turn.
    plans: Mapping[Flavour, SolvePlan]

    @cached_property
    def bounds(self) -> tuple[int, ...]:
        return self.task.workload.bounds(self.task.goal, self.split)

    @property
    def batch(self) -> int:
        return min((plan.lanes for plan in self.plans.values()), default=BATCHES[-1])

    @property
    def description(self) -> str:
        sizes = sorted({len(self._ranks.slices_of(rank)) for rank in range(self.split)})
        return f"{self.split} ranks share each lattice, with {' or '.join(map(str, sizes))} slices"

    @property
    def contraction(self) -> ContractionPlan:
        return self.task.workload.contraction(self._most_of(self.task.workload.box.bulk))

    @cached_property
    def peak(self) -> Peak:
        """Over all stages."""
        return Peak(*map(max, zip(Peak(), *self.stages.values(), strict=True)))

    @cached_property
    def stages(self) -> dict[str, Peak]:
        task, workload = self.task, self.task.workload
        box, sites = workload.box, math.prod(workload.box.spatial)
        slices, bulk = self._most_of(range(box.slices)), self._most_of(box.bulk)
        links, one_slice = LINK_BYTES * sites * slices, workload.eigenvector_bytes // len(box.bulk)
        smeared, vectors = len(workload.smearings) * links, bulk * one_slice
        tau = workload.perambulator_bytes
        largest_file = max(workload.eigenvector_bytes, tau)
        hashing = 2 * max(one_slice, tau // len(box.bulk), min(largest_file, HASHED_AT_ONCE))

        stages = {}
        if task.eigensolves or task.flavours or task.contracts:
            smearing = largest(
                *(smearing_footprint(s, box.dims, slices) for s in workload.smearings)
            )
            thin = Footprint(links + smearing.host, smearing.device)
            reading = Footprint(reading_bytes(box.dims, slices))
            stages["smearing"] = _peak(smeared - links, thin, reading)
        if task.eigensolves:
            solving = eigensolver_footprint(box.spatial, workload.run.distillation.modes)
            # The leader writes one slice of another rank's while it receives the next.
            writing = Footprint(max(2 * one_slice * (self.split > 1), plaquette_bytes(box.dims)))
            stages["eigenvectors"] = _peak(smeared + vectors, solving, writing)
        if plans := self.plans.values():
            # The leader writes a whole perambulator while it downloads its part of the next.
            following = bulk * (len(workload.inversions["light"]) > 1)
            held = vectors + tau + (following + 1) * tau // len(box.bulk)
            own = (Peak(p.host_bytes + held, p.device_bytes, p.cpu_bytes + held) for p in plans)
            stages["solves"] = _peak(smeared, *own, Footprint(hashing))
        if task.contracts:
            stages["contractions"] = _peak(smeared, self.contraction.footprint, Footprint(hashing))
            merging = Footprint(4 * task.configurations * workload.correlator_file_bytes)
            stages["merging"] = _peak(0, merging)
        return stages

    @property
    def _ranks(self) -> Split:
        return Split(self.bounds)

    def _most_of(self, times: range) -> int:
        return max(len(self._ranks.part_of(times, rank)) for rank in range(self.split))


def at_batch(task: Task, split: int, batch: int) -> Layout:
    plans = {flavour: task.workload.solver_plan(flavour, batch, split) for flavour in task.flavours}
    return Layout(task, split, plans)


def _peak(held: int, *steps: Footprint | Peak) -> Peak:
    """Of steps that follow one another, while the host holds that many bytes beside them."""
    peaks = (step if isinstance(step, Peak) else Peak(*step, sum(step)) for step in steps)
    host, device, combined = map(max, zip(*peaks, strict=True))
    return Peak(host + held + _SMALL_OBJECTS, device, combined + held + _SMALL_OBJECTS)
