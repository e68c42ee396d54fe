"""The traces of stochastic lines, as those of small matrices in dilution space.

With tau_a = phi_a rho_a^+ for the noise a, and its line back g5 rho_a phi_a^+ g5,

    Tr[V tau_a W back_b] = Tr[(phi_b^+ g5 V phi_a) (rho_a^+ W g5 rho_b)].

The modes are summed over once for each insertion, and in none of the traces.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.contraction.assignments import DiagramMeans, crossed_lines, noise_groups, shares
from rhogpu.contraction.diluted_slice import Loops, SourceFunctions, SourceSlice, mean_line_matrices
from rhogpu.contraction.meson_functions import MesonFunctions, Vectors
from rhogpu.contraction.plan import Sweep
from rhogpu.contraction.quark_line import Forward, solution_kets, source_kets
from rhogpu.contraction.slice_matrices import SliceData, SliceMatrices
from rhogpu.contraction.traces import Trace, TraceSet, TraceTable
from rhogpu.distillation.dilution import StochasticSettings
from rhogpu.operators.quarks import Flavour


class DilutedEvaluator:
    """For the sink slices of `data`."""

    def __init__(
        self, backend: Backend, sweep: Sweep, data: SliceData, settings: StochasticSettings
    ) -> None:
        self._backend, self._sweep, self._settings = backend, sweep, settings
        traces, modes = sweep.traces, sweep.modes
        self._means = DiagramMeans(sweep, settings.loop_noises)
        self._parts: list[_TwoLines | _FourLines] = [
            _TwoLines(backend, traces, tables, modes) for tables in traces.batches
        ]
        if traces.crossed:
            self._parts.append(_FourLines(backend, traces, modes))
        at_sink, self._source_loops = (
            Loops(backend, traces.loops_at(side), modes) for side in ("sink", "source")
        )
        self._sink_loops = []
        for t in range(len(data.eigenvalues)):
            self._sink_loops.append(at_sink.values(data.one(t), slice(None)))
            matrices = mean_line_matrices(backend, data.one(t), slice(None))
            for part in self._parts:
                part.add_sink(matrices)

    def entries(
        self, lines: Mapping[Flavour, Forward], source: SliceData, first: int = 0
    ) -> ComplexArray:
        """(entry, sink), for the sinks from `first` on, from the lines that leave `source`."""
        backend, noises, slices = self._backend, self._settings.noises, len(self._sink_loops)
        rho = {
            f: source_kets(line.sources) for f, line in lines.items() if line.sources is not None
        }
        total = np.zeros((self._sweep.weights.shape[0], slices - first), complex)
        for group in noise_groups(noises):
            at_source = SourceSlice(backend, source, rho, group)
            for part in self._parts:
                part.use_source(at_source)
            size, source_loops = at_source.noises, self._source_loops.values(source, group)
            del at_source
            width = max(size, self._settings.loop_noises) ** 2
            values = np.zeros((self._sweep.traces.columns, width), complex)
            for t in range(first, slices):
                for column, loop in (source_loops | self._sink_loops[t]).items():
                    values[column, : loop.size] = loop
                vectors = {
                    flavour: Vectors(backend, solution_kets(line.solutions[t], noises)[group])
                    for flavour, line in lines.items()
                }
                for part in self._parts:
                    part.evaluate(t, vectors, values)
                total[:, t - first] += size / noises * self._means.entries(values, size)
        return total


class _TwoLines:
    """The traces of one batch, for each pair of noises (b, a)."""

    def __init__(
        self, backend: Backend, traces: TraceSet, tables: Sequence[TraceTable], modes: int
    ) -> None:
        self._backend, self._picks = backend, []
        sinks, sources = [], []
        for table in tables:
            numbers, places = zip(
                *(np.unique(side, return_inverse=True) for side in np.transpose(list(table))),
                strict=True,
            )
            sinks.append([traces.insertions[number] for number in numbers[0]])
            sources.append([traces.insertions[number] for number in numbers[1]])
            self._picks.append((list(table.values()), *places))
        self._sink = MesonFunctions(backend, sinks, modes)
        self._source = SourceFunctions(backend, sources, modes)
        self._stacks: list[list[DeviceArray]] = []
        self._at_source: list[DeviceArray] = []

    def add_sink(self, matrices: SliceMatrices) -> None:
        self._stacks.append(matrices.stacks(self._sink.stacks))

    def use_source(self, source: SourceSlice) -> None:
        self._at_source.clear()
        for array in self._source.compute(source):
            by_pair = array.reshape(source.noises**2, array.shape[2], -1)
            self._at_source.append(self._backend.upload(by_pair.mT))

    def evaluate(self, t: int, vectors: Mapping[Flavour, Vectors], values: ComplexArray) -> None:
        backend, at_sink = self._backend, self._sink.compute(self._stacks[t], vectors)
        products = [
            backend.matmul(sink.reshape(source.shape[0], -1, source.shape[1]), source)
            for sink, source in zip(at_sink, self._at_source, strict=True)
        ]
        for product, (columns, sinks, sources) in zip(products, self._picks, strict=True):
            values[columns, : product.shape[0]] = backend.download(product)[:, sinks, sources].T


class _FourLines:
    """Tr[(V1 tau_a W1 back_b) (V2 tau_c W2 back_d)], averaged over the noises.

    The halves that start with one V are kept transposed, as (d, a, b, W, vector, vector).
    """

    def __init__(self, backend: Backend, traces: TraceSet, modes: int) -> None:
        self._backend, self._traces = backend, traces
        halves = sorted({half for trace in traces.crossed for half in (trace[:2], trace[2:])})
        self._after = {
            sink: [source for _, source in same]
            for sink, same in itertools.groupby(halves, lambda half: half[0])
        }
        alone = {number: [[traces.insertions[number]]] for half in halves for number in half}
        self._sinks = [MesonFunctions(backend, alone[sink], modes) for sink in self._after]
        self._sources = {w: SourceFunctions(backend, alone[w], modes) for _, w in halves}
        self._stacks: list[list[list[DeviceArray]]] = []
        self._at_source: list[DeviceArray] = []
        self._noises = 0

    def add_sink(self, matrices: SliceMatrices) -> None:
        self._stacks.append([matrices.stacks(sink.stacks) for sink in self._sinks])

    def use_source(self, source: SourceSlice) -> None:
        found = {w: next(functions.compute(source)) for w, functions in self._sources.items()}
        self._at_source.clear()
        for sources in self._after.values():
            array = np.concatenate([found[w] for w in sources], axis=2).transpose(1, 0, 2, 4, 3)
            self._at_source.append(
                self._backend.upload(array.reshape(len(array), -1, array.shape[4]))
            )
        if self._noises != source.noises:
            self._list_assignments(source.noises)

    def evaluate(self, t: int, vectors: Mapping[Flavour, Vectors], values: ComplexArray) -> None:
        backend, size, start = self._backend, self._at_source[0].shape[2], 0
        halves = backend.empty((self._noises * sum(s.size for s in self._at_source),), complex)
        for sink, stacks, source in zip(self._sinks, self._stacks[t], self._at_source, strict=True):
            (found,) = sink.compute(stacks, vectors)
            for d in range(self._noises):
                out = halves[start : start + source.size].reshape(source.shape)
                backend.matmul(source, found[d].reshape(-1, size, size), out)
                start += source.size
        diagonals = backend.empty((self._pairs.shape[0], size), complex)
        kernel = backend.kernel("spin_matrices", "product_diagonals", np.float64)
        kernel(diagonals.size, diagonals, halves, self._pairs, size)
        found = backend.matmul(diagonals, backend.upload(np.ones((size, 1), complex)))
        sums = np.add.reduceat(backend.download(found)[:, 0], self._counts.cumsum() - self._counts)
        values[list(self._traces.crossed.values()), 0] = sums / self._counts

    def _list_assignments(self, noises: int) -> None:
        """The two halves of each trace, for each assignment."""
        places: dict[Trace, NDArray[np.intp]] = {}
        start = 0
        for sink, sources in self._after.items():
            block = start + np.arange(noises**3 * len(sources)).reshape(*[noises] * 3, -1)
            places |= {(sink, source): block[..., k] for k, source in enumerate(sources)}
            start += block.size
        pairs = []
        for trace in self._traces.crossed:
            d, a, b, c = np.nonzero(shares(crossed_lines(self._traces, trace), noises))
            pairs.append(
                np.stack(
                    [places[trace[0], trace[1]][d, a, b], places[trace[2], trace[3]][b, c, d]], 1
                )
            )
        self._noises, self._counts = noises, np.array([len(each) for each in pairs])
        self._pairs = self._backend.upload(np.concatenate(pairs).astype(np.int32))
