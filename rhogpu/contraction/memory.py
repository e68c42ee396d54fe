"""The memory of the contractions, array by array, on whichever processor takes the most."""

import math
from typing import TYPE_CHECKING

from rhogpu.backend.footprint import Footprint, largest
from rhogpu.contraction.assignments import noise_groups
from rhogpu.contraction.dense_traces import Halves
from rhogpu.contraction.stacks import PRODUCT_BYTES, Batch, Stack, perambulator_widths
from rhogpu.contraction.tile_tables import MOST_LANES, MOST_PARTS, TileTables, padded
from rhogpu.distillation.dilution import Dilution
from rhogpu.distillation.laplacian import padded_columns
from rhogpu.operators.shapes import derivative_terms

if TYPE_CHECKING:
    from rhogpu.contraction.plan import ContractionPlan, Sweep

_REAL, _COMPLEX = 8, 16
# A term of a tile table is 9 numbers on the device, and Python objects on the host.
_RECORD = Footprint(host=400, device=72)
_SYMBOLIC_TERM = 1500  # of the plan itself
_SMALL_ARRAYS = 100_000


def footprint(plan: "ContractionPlan") -> Footprint:
    """Of one rank, beside the links. Modes and perambulators are read a part at a time."""
    sweeps = largest(Footprint(), *(_sweep(plan, sweep) for sweep in plan.sweeps))
    terms = sum(len(sweep.traces.terms) for sweep in plan.sweeps)
    results = 4 * _COMPLEX * len(plan.box.bulk) * sum(size**2 for size in plan.sizes.values())
    host = sweeps.host + _SYMBOLIC_TERM * terms + results
    return Footprint(host + _SMALL_ARRAYS, sweeps.device + _SMALL_ARRAYS)


def group_kets(dilution: Dilution) -> int:
    """The solutions of the largest group of noises."""
    return 4 * dilution.columns * _largest_group(dilution)


def _largest_group(dilution: Dilution) -> int:
    return max(int(group.stop - group.start) for group in noise_groups(dilution.settings.noises))


def _sweep(plan: "ContractionPlan", sweep: "Sweep") -> Footprint:
    slices, modes = plan.slices, plan.modes
    if plan.dilution is None:
        within, tracing = 16 * _COMPLEX * modes**2, _exact(plan, sweep)
    else:
        vectors = 8 * plan.dilution.columns * max(plan.dilution.settings.loop_noises, 1)
        within, tracing = 4 * _COMPLEX * modes * vectors, _diluted(plan, sweep, plan.dilution)

    # A slice's modes with each path of derivatives, and once more with a phase.
    paths = {
        side[:length]
        for shape in {vertex.shape for vertex in sweep.vertices}
        for _, *sides in derivative_terms(shape)
        for side in sides
        for length in range(len(side) + 1)
    }
    sites = math.prod(plan.box.spatial)
    block, geometry = 3 * _COMPLEX * sites * padded_columns(modes), 1000 * sites
    device = (len(paths) + 1) * block + geometry + 16 * _COMPLEX * modes**2

    kinds = {(vertex.shape, vertex.momentum) for vertex in sweep.vertices}
    parts = sum(len(derivative_terms(shape)) for shape, _ in kinds)
    elementals = 2 * block + geometry + 2 * parts * _COMPLEX * padded_columns(modes) ** 2
    # The source slice's matrices arrive while those of the one before are still held.
    equal_times = within * len(plan.equal_times)
    stored = (slices + 2) * (len(kinds) * _COMPLEX * modes**2 + equal_times)
    host = stored + max(elementals, slices * equal_times, tracing.host)
    return Footprint(host, max(device, tracing.device))


def _exact(plan: "ContractionPlan", sweep: "Sweep") -> Footprint:
    slices, modes, traces, flavours = plan.slices, plan.modes, sweep.traces, len(plan.flavours)
    matrix = _COMPLEX * slices * modes**2
    tau, line = 16 * matrix, 16 * _COMPLEX * modes**2
    kept, preparing, at_source, on_host = _two_lines(sweep.batches, slices, modes)

    halves = Halves.of(traces.crossed, traces.insertions)
    lines = len(halves.sinks) + len({vertex for _, chain in traces.loops for vertex in chain})
    at_source += len(halves.sources) * _COMPLEX * modes**2
    diagonals = 4 * _COMPLEX * slices * modes * (len(traces.crossed) + len(traces.loops))
    kept += (
        lines * (matrix + line) + (halves.size + (5 if traces.crossed else 4)) * line + diagonals
    )
    evaluating = kept + at_source + flavours * tau * (2 if traces.crossed else 1)

    values = 4 * _COMPLEX * slices * (traces.columns + len(traces.terms)) + diagonals
    reading = tau * (2 * flavours + 2 if traces.crossed else flavours + 1) + 2 * lines * matrix
    device = (tau + line) * len(sweep.equal_times) + max(preparing, evaluating)
    return Footprint(on_host + values + reading, device)


def _diluted(plan: "ContractionPlan", sweep: "Sweep", dilution: Dilution) -> Footprint:
    """It counts complex numbers."""
    slices, modes, traces, settings = plan.slices, plan.modes, sweep.traces, dilution.settings
    noises, kets, flavours = _largest_group(dilution), group_kets(dilution), len(plan.flavours)
    row, function = 4 * modes * kets, kets**2  # an insertion times the kets, and between them

    stacks = sources = batch_sources = working = longest = 0
    for batch in sweep.batches:
        counts = [[len(set(side)) for side in zip(*table, strict=True)] for table in batch.tables]
        at_source = function * sum(count for _, count in counts)
        stacks += slices * sum(stack.size for stack in batch.sink.stacks)
        sources, batch_sources = sources + at_source, max(batch_sources, at_source)
        for side in (batch.sink, batch.source):
            products = 4 * kets * sum(len(stack.blocks) * stack.modes for stack in side.stacks)
            built = sum(stack.size for stack in side.stacks) * (side is batch.source)
            longest = max(longest, *map(max, counts))
            working = max(working, 2 * built + products + longest * (row + 2 * function))

    halves = {half for trace in traces.crossed for half in (trace[:2], trace[2:])}
    assignments = len(traces.crossed) * noises**4
    stacks += slices * modes**2 * len({sink for sink, _ in halves})
    sources += len(halves) * function + assignments
    crossed = len(halves) * noises * function + assignments * (4 * dilution.columns + 1)
    working = max(working, crossed + 2 * (row + function))

    # A line within a slice has twice its solutions' vectors, as kets and as bras.
    vectors = 8 * dilution.columns * max(noises, settings.loop_noises)
    chains = (24 * modes * vectors + 4 * 16 * modes**2) * len(sweep.equal_times)
    loops = len({vertex for _, loop in traces.loops for vertex in loop}) * vectors**2
    widths = len({vertex.width.modes for vertex in sweep.vertices})
    ends = 2 * flavours * (widths + 2) * row
    device = stacks + sources + working + chains + ends + min(loops, 2 * vectors**2)

    reading = (
        (flavours + 2) * (slices + 2) * 16 * dilution.modes * settings.noises * dilution.columns
    )
    values = (traces.columns + len(sweep.products)) * max(noises, settings.loop_noises) ** 2
    functions = (
        batch_sources
        + 3 * longest * function
        + 3 * len(halves) * function
        + 3 * assignments
        + loops
        + min(2 * loops, 3 * vectors**2)
    )
    elementals = 2 * max(
        (s.size for b in sweep.batches for s in b.sink.stacks if s.spins == 1), default=0
    )
    host = reading + 4 * values + functions + elementals + chains + ends
    return Footprint(
        _COMPLEX * host + _RECORD.host * 16 * len(traces.insertions), _COMPLEX * device
    )


def _two_lines(batches: list[Batch], slices: int, modes: int) -> tuple[int, int, int, int]:
    """The device's bytes in use, while they are prepared, and more for a source; the host's."""
    if not batches:
        return 0, 0, 0, 0

    def stacked(stacks: list[Stack], slices: int = slices) -> int:
        return _COMPLEX * slices * sum(stack.size for stack in stacks)

    widest = max(_COMPLEX * batch.product_size(modes) for batch in batches)
    chunk = max(1, min(PRODUCT_BYTES // widest, slices))
    layouts = [TileTables(batch, modes, MOST_LANES, chunk) for batch in batches]
    records = sum(len(t.terms) + len(t.factors) + len(t.tiles) + len(t.tables) for t in layouts)
    sinks = [stack for batch in batches for stack in batch.sink.stacks]
    sources = [stack for batch in batches for stack in batch.source.stacks]
    right_forms = sum(4 * s.size // s.modes * padded(s.modes, MOST_LANES) for s in sources)
    stored = stacked(sinks) + _REAL * right_forms + _RECORD.device * records

    values = 8 * slices * MOST_PARTS * sum(len(layout.tiles) for layout in layouts)
    scratch = chunk * MOST_PARTS * max(layout.team_size for layout in layouts)
    products = max(layout.product_size for layout in layouts)
    after, before = (sum(width for _, width in side) for side in perambulator_widths(batches))
    after, before = 64 * padded(modes, MOST_LANES) * after, 32 * modes * before
    working = _REAL * (values + scratch + products + chunk * (after + before))

    # A batch's sink matrices are held twice for a moment, and a chain has three factors.
    chain = 4 * 16 * _COMPLEX * modes**2 * any(stack.spins > 1 for stack in sinks + sources)
    preparing = max(stacked(batch.sink.stacks) for batch in batches) + slices * chain
    at_source = 2 * max(stacked(batch.source.stacks, 1) for batch in batches) + chain
    building = 2 * max((stacked([s]) for s in sinks + sources if s.spins == 1), default=0)
    host = _RECORD.host * records + max(building, 2 * _REAL * values)
    return stored + working, stored + preparing, at_source, host
