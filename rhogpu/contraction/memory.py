"""The memory of the contractions, array by array, on whichever processor takes the most."""

import math
from typing import TYPE_CHECKING

from rhogpu.backend.footprint import Footprint, largest
from rhogpu.contraction.stacks import PRODUCT_BYTES, Batch, Stack, perambulator_widths
from rhogpu.contraction.tile_tables import MOST_LANES, MOST_PARTS, TileTables, padded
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


def _sweep(plan: "ContractionPlan", sweep: "Sweep") -> Footprint:
    slices, modes, traces = plan.slices, plan.modes, sweep.traces
    matrix = _COMPLEX * slices * modes**2
    tau, line = 16 * matrix, 16 * _COMPLEX * modes**2
    # Those of this rank's slices, and that of the source's.
    equal_times, flavours = (tau + line) * len(plan.equal_times), len(plan.flavours)
    kept, preparing, at_source, on_host = _two_lines(sweep.batches, slices, modes)

    halves = {half for trace in traces.crossed for half in (trace[:2], trace[2:])}
    lines = len({sink for sink, _ in halves}) + len({source for _, source in halves})
    lines += len({vertex for _, chain in traces.loops for vertex in chain})
    diagonals = 4 * _COMPLEX * slices * modes * (len(traces.crossed) + len(traces.loops))
    kept += lines * (matrix + line) + (len(halves) + 4) * line + diagonals
    evaluating = kept + at_source + flavours * tau * (2 if traces.crossed else 1)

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
    device = max((len(paths) + 1) * block + geometry + line, preparing, evaluating)

    kinds = {(vertex.shape, vertex.momentum) for vertex in sweep.vertices}
    parts = sum(len(derivative_terms(shape)) for shape, _ in kinds)
    elementals = 2 * block + geometry + 2 * parts * _COMPLEX * padded_columns(modes) ** 2
    values = 4 * _COMPLEX * slices * (traces.columns + len(traces.terms)) + diagonals
    reading = tau * (2 * flavours + 2 if traces.crossed else flavours + 1) + 2 * lines * matrix
    # The source slice's elementals arrive while those of the one before are still held.
    stored = len(kinds) * (matrix + 2 * _COMPLEX * modes**2) + line * len(plan.equal_times)
    host = stored + max(elementals, on_host + values + reading)
    return Footprint(equal_times + host, equal_times + device)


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
