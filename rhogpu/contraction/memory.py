"""The memory of the contractions, array by array, on whichever processor takes the most."""

import math
from typing import TYPE_CHECKING

from rhogpu.backend.footprint import Footprint, largest
from rhogpu.contraction.stacks import PRODUCT_BYTES, Batch, Stack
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
    """Beside the links. The eigenvectors and perambulators are read a part at a time."""
    sweeps = largest(Footprint(), *(_sweep(plan, sweep) for sweep in plan.sweeps))
    terms = sum(len(sweep.traces.terms) for sweep in plan.sweeps)
    results = 4 * _COMPLEX * len(plan.box.bulk) * sum(size**2 for size in plan.sizes.values())
    host = sweeps.host + _SYMBOLIC_TERM * terms + results
    return Footprint(host + _SMALL_ARRAYS, sweeps.device + _SMALL_ARRAYS)


def _sweep(plan: "ContractionPlan", sweep: "Sweep") -> Footprint:
    slices, modes, traces = len(plan.box.bulk), plan.modes, sweep.traces
    matrix = _COMPLEX * slices * modes**2
    tau, line = 16 * matrix, 16 * _COMPLEX * modes**2
    equal_times = tau * any(each.needs_equal_times for each in plan.sweeps)
    kept, preparing, on_host = _two_lines(sweep.batches, slices, modes, tau)

    halves = {half for trace in traces.crossed for half in (trace[:2], trace[2:])}
    lines = len({sink for sink, _ in halves}) + len({source for _, source in halves})
    lines += len({vertex for _, chain in traces.loops for vertex in chain})
    diagonals = 4 * _COMPLEX * slices * modes * (len(traces.crossed) + len(traces.loops))
    kept += lines * (matrix + 2 * line) + (len(halves) + 2) * line + diagonals
    evaluating = kept + tau * (2 if traces.crossed else 1)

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
    reading = tau * (4 if traces.crossed else 2) + 2 * lines * matrix
    host = len(kinds) * matrix + max(elementals, on_host + values + reading)
    return Footprint(equal_times + host, equal_times + device)


def _two_lines(batches: list[Batch], slices: int, modes: int, tau: int) -> tuple[int, int, int]:
    """The device's bytes in use and while they are being prepared, and the host's."""
    if not batches:
        return 0, 0, 0

    def stacked(stacks: list[Stack]) -> int:
        return _COMPLEX * slices * sum(stack.size for stack in stacks)

    widest = max(_COMPLEX * batch.product_size(modes) for batch in batches)
    chunk = max(1, min(PRODUCT_BYTES // widest, slices))
    layouts = [TileTables(batch, modes, MOST_LANES, chunk) for batch in batches]
    records = sum(len(t.terms) + len(t.factors) + len(t.tiles) + len(t.tables) for t in layouts)
    sinks = [stack for batch in batches for stack in batch.sink.stacks]
    sources = [stack for batch in batches for stack in batch.source.stacks]
    right_forms = sum(4 * s.size // s.modes * padded(s.modes, MOST_LANES) for s in sources)
    stored = stacked(sinks + sources) + _REAL * right_forms + _RECORD.device * records

    values = 8 * slices * MOST_PARTS * sum(len(layout.tiles) for layout in layouts)
    scratch = chunk * MOST_PARTS * max(layout.team_size for layout in layouts)
    products = max(layout.product_size for layout in layouts)
    after = 64 * padded(modes, MOST_LANES) * sum({stack.modes for stack in sinks})
    before = 32 * modes * sum({stack.modes for stack in sources})
    working = _REAL * (values + scratch + products + chunk * (after + before))

    # A batch's sink matrices are held twice for a moment, and a chain has three factors.
    preparing = max(stacked(batch.sink.stacks) for batch in batches) + 4 * tau
    building = 2 * max((stacked([s]) for s in sinks + sources if s.spins == 1), default=0)
    host = _RECORD.host * records + max(building, 2 * _REAL * values)
    return stored + working, stored + preparing, host
