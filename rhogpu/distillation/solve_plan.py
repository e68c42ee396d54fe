"""The solver's plan for sources made of Laplacian modes, with the memory of their projection."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from rhogpu.backend import Backend
from rhogpu.backend.base import HOST_MEMORY
from rhogpu.dirac.action import QuarkAction
from rhogpu.distillation.projector import slice_bytes
from rhogpu.lattice.box import Box, TimeBoundary
from rhogpu.lattice.geometry import Dims
from rhogpu.parallel.split import Split, whole
from rhogpu.solver.plan import SolvePlan, plan_for, widest_plan
from rhogpu.solver.settings import SolverSettings


def plan_at_width(
    box: Box,
    modes: int,
    settings: SolverSettings,
    lanes: int,
    *,
    action: QuarkAction | None = None,
    source_times: int | None = None,
    ranks: int | Sequence[int] = 1,
    shares_host: bool = False,
    solves: int | None = None,
    source_spacing: int | None = None,
) -> SolvePlan:
    """The set-up is to serve that many `solves`, or `source_times`, by default all of the bulk's.

    A source lives on one slice, or on every `source_spacing`-th. A device that `shares_host`
    memory gains nothing by keeping modes. `ranks` is as in `plan_for`.
    """
    if solves is None:
        times = len(box.bulk) if source_times is None else source_times
        solves = times * 4 * modes * len(box.solves)
    plan = plan_for(box, settings, lanes, solves_to_come=solves, action=action, ranks=ranks)
    held = max(
        min(stop, box.bulk.stop) - max(start, box.bulk.start)
        for start, stop in itertools.pairwise(plan.bounds)
    )
    size, sources = slice_bytes(box, modes, lanes), math.ceil(held / (source_spacing or held))
    tables = 4 * math.prod(box.spatial) * (held + 2 * plan.slices)
    products = size.product * (1 + held * len(box.solves))
    sums = size.spinors * (held - 1) * (len(box.solves) > 1)
    return replace(
        plan,
        extra_bytes=(sources + 1) * size.spinors + size.modes + products + tables,
        optional_bytes=sums + (0 if shares_host else held * size.modes),
    )


def plan_in_memory(
    free: int,
    batch_choices: Sequence[int],
    box: Box,
    modes: int,
    settings: SolverSettings,
    *,
    action: QuarkAction | None = None,
    source_times: int | None = None,
    ranks: int | Sequence[int] = 1,
    shares_host: bool = False,
    solves: int | None = None,
    source_spacing: int | None = None,
    columns: int | None = None,
) -> SolvePlan:
    """The fastest `plan_at_width` for `free` bytes on each rank. It refuses what cannot fit.

    No batch is wider than it takes for the `columns` of `ModeSources`, by default the modes.
    """
    plan = partial(plan_at_width, box, modes, settings, action=action, source_times=source_times)
    plan = partial(plan, ranks=ranks, shares_host=shares_host)
    plan = partial(plan, solves=solves, source_spacing=source_spacing)
    return widest_plan(free, batch_choices, settings, 4 * (columns or modes), plan)


def plan_in_box(
    backend: Backend,
    box: Box,
    modes: int,
    settings: SolverSettings,
    *,
    action: QuarkAction | None = None,
    source_times: int | None = None,
    split: Split | None = None,
    solves: int | None = None,
    source_spacing: int | None = None,
    columns: int | None = None,
) -> SolvePlan:
    """It allocates nothing. All ranks of a `split` call it, and get the plan of the smallest."""
    split = split or whole(box.slices)
    devices = split.group.gather((backend.free_memory(), backend.batch_choices))
    return plan_in_memory(
        min(free for free, _ in devices),
        min((choices for _, choices in devices), key=max),
        box,
        modes,
        settings,
        action=action,
        source_times=source_times,
        ranks=split.bounds,
        shares_host=backend.memory_name == HOST_MEMORY,
        solves=solves,
        source_spacing=source_spacing,
        columns=columns,
    )


def plan_solves(
    backend: Backend, dims: Dims, modes: int, boundary: TimeBoundary, settings: SolverSettings
) -> SolvePlan:
    """`plan_in_box`, for a script that has no box."""
    return plan_in_box(backend, Box(dims, boundary), modes, settings)
