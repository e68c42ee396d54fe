"""Traces with two lines between the slices: the connected, triangle, box and direct diagrams.

Tr[V tau W g5 tau^+ g5] is the dot product of g5 V tau and tau g5 W^+. Each elemental multiplies
the perambulator once, for all the traces that have it. Complex products are done as real ones,

    (a_re, a_im) ((b_re, b_im), (-b_im, b_re)),

so that the results have their real and imaginary parts apart, as the kernel's lanes need them.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.backend import DeviceArray
from rhogpu.contraction import real_forms
from rhogpu.contraction.real_forms import RealForm
from rhogpu.contraction.slice_matrices import SliceMatrices
from rhogpu.contraction.stacks import PRODUCT_BYTES, Batch, perambulator_widths
from rhogpu.contraction.tile_tables import MOST_LANES, MOST_PARTS, TileTables
from rhogpu.operators.quarks import Flavour

# The products are read back at once, so those of a typical batch should stay in the cache.
_CACHE_BYTES_PER_TEAM = 8_000_000


class _Work(NamedTuple):
    batch: Batch
    layout: TileTables
    records: list[DeviceArray]
    first_tile: int
    #: In the real form of a left factor, for every slice.
    sinks: list[DeviceArray]
    #: Right factors, which take the source slice's matrices.
    sources: list[RealForm]


class TwoLineTraces:
    def __init__(self, matrices: SliceMatrices, batches: Sequence[Batch]) -> None:
        self._backend = backend = matrices.backend
        self._slices, self._modes = matrices.slices, matrices.modes
        # The backend's choices count single-precision lanes.
        self._lanes = MOST_LANES if backend.lane_choices[-1] >= 16 else MOST_LANES // 2
        self._parts = min(backend.max_teams, MOST_PARTS)
        sizes = sorted(16 * batch.product_size(self._modes) for batch in batches)
        in_cache = backend.max_teams * _CACHE_BYTES_PER_TEAM // sizes[len(sizes) // 2]
        self._chunk = max(1, min(in_cache, PRODUCT_BYTES // sizes[-1], self._slices))

        self._work: list[_Work] = []
        self._tiles = 0
        for batch in batches:
            self._work.append(self._prepare(matrices, batch))
            self._tiles += len(self._work[-1].layout.tiles)
        layouts = [work.layout for work in self._work]
        self._columns = np.concatenate([layout.columns for layout in layouts])
        self._products = backend.empty((max(t.product_size for t in layouts),), np.float64)
        self._values = backend.empty((self._slices, self._parts, 8 * self._tiles), np.float64)
        teams = min(backend.max_teams, self._chunk * self._parts)
        self._scratch = backend.empty((teams, max(t.team_size for t in layouts)), np.float64)

        sizing = backend, self._chunk, self._modes
        after, before = perambulator_widths(batches)
        self._after_sink = {
            (flavour, width): real_forms.perambulator_on_right(*sizing, width, self._lanes)
            for flavour, width in after
        }
        self._before_source = {
            (flavour, width): real_forms.perambulator_on_left(*sizing, width)
            for flavour, width in before
        }

    def evaluate(
        self,
        lines: Mapping[Flavour, ComplexArray],
        source: SliceMatrices,
        first: int,
        values: ComplexArray,
    ) -> None:
        """Fills these traces' rows of values (column, sink), for the sinks from `first` on."""
        for work in self._work:
            stacks = work.batch.source.stacks
            for form, matrices in zip(work.sources, source.stacks(stacks), strict=True):
                form.fill(matrices, matrices.shape[0])
        tau = {flavour: self._backend.upload(line) for flavour, line in lines.items()}
        for start in range(first, self._slices, self._chunk):
            count = min(self._chunk, self._slices - start)
            for (flavour, _), form in (*self._after_sink.items(), *self._before_source.items()):
                form.fill(tau[flavour][start:], count)
            for work in self._work:
                self._multiply(work, start, count)
                self._take_traces(work, start, count)
        found = self._backend.download(self._values[first:]).sum(axis=1).view(complex)
        needed = self._columns >= 0
        values[self._columns[needed]] = found.T[needed]

    def _prepare(self, matrices: SliceMatrices, batch: Batch) -> _Work:
        backend, sink, source = self._backend, batch.sink.stacks, batch.source.stacks
        layout = TileTables(batch, self._modes, self._lanes, self._chunk)
        records = [np.array(r, np.int64) for r in (layout.tables, layout.factors, layout.terms)]
        records += [np.array(layout.weights, complex), np.array(layout.tiles, np.int64)]
        sinks = [
            real_forms.stack_on_left(backend, stack, array)
            for stack, array in zip(sink, matrices.stacks(sink), strict=True)
        ]
        sources = [real_forms.stack_on_right(backend, stack, self._lanes) for stack in source]
        return _Work(batch, layout, list(map(backend.upload, records)), self._tiles, sinks, sources)

    def _multiply(self, work: _Work, start: int, count: int) -> None:
        offsets, (back, forward) = iter(work.layout.offsets), work.batch.flavours
        for stack, left in zip(work.batch.sink.stacks, work.sinks, strict=True):
            tau = self._after_sink[forward, stack.modes].array
            right = tau[:count].reshape(count, left.shape[2], -1)
            size = count * left.shape[1] * right.shape[2]
            out = self._products[next(offsets) :][:size].reshape(count, left.shape[1], -1)
            self._backend.matmul(left[start : start + count], right, out)
        for stack, form in zip(work.batch.source.stacks, work.sources, strict=True):
            inner, columns = form.array.shape
            left = self._before_source[back, stack.modes].array[:count].reshape(-1, inner)
            out = self._products[next(offsets) :][: left.shape[0] * columns].reshape(-1, columns)
            self._backend.matmul(left, form.array, out)

    def _take_traces(self, work: _Work, start: int, count: int) -> None:
        layout = work.layout
        kernel = self._backend.kernel("two_line", "two_line_traces", np.float64, self._lanes)
        kernel(
            count * self._parts,
            self._values[start:].reshape(-1)[8 * work.first_tile :],
            self._scratch,
            self._products,
            *work.records,
            len(layout.tables),
            len(layout.tiles),
            self._modes,
            self._parts,
            8 * self._tiles,
            layout.row_size,
            layout.team_size,
        )
