"""Traces that need whole matrices in spin and modes: loops, and the crossed four-line diagram."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.contraction.slice_matrices import SliceMatrices
from rhogpu.contraction.traces import Trace
from rhogpu.contraction.wick import Chain, Insertion
from rhogpu.operators.gammas import GAMMA5
from rhogpu.operators.operator import Vertex
from rhogpu.operators.quarks import Flavour


class _Lines:
    """X tau for each of several vertices X, as matrices (spin mode, spin mode)."""

    def __init__(self, backend: Backend, vertices: Iterable[Vertex], modes: int, spare: int = 0):
        self.numbers = {vertex: k for k, vertex in enumerate(sorted(set(vertices)))}
        self._product = backend.empty((16, modes, modes), complex)
        self.array = backend.empty((len(self.numbers) + spare, 4 * modes, 4 * modes), complex)

    def use(self, matrices: SliceMatrices) -> None:
        """Takes the elementals of these slices."""
        self._matrices = matrices
        stack = np.stack([matrices.elemental(v, matrices.modes) for v in self.numbers], axis=1)
        self._elementals = matrices.backend.upload(stack)

    def compute(self, t: int, lines: Mapping[Flavour, DeviceArray], row: int) -> None:
        """With the elementals of slice t, and that `row` of the lines."""
        backend = self._matrices.backend
        backend.clear(self.array[: len(self.numbers)])
        for vertex, k in self.numbers.items():
            tau = lines[vertex.flavours[1]][row].reshape(self._product.shape)
            backend.matmul(self._elementals[t][k : k + 1], tau, self._product)
            self._matrices.add_with_gammas(self.array[k], self._product, vertex.gamma, 0)


class _ProductTraces:
    """Tr[A B] for pairs of matrices from one array, on each slice."""

    def __init__(self, backend: Backend, pairs: Sequence[Sequence[int]], slices: int, size: int):
        self._backend, self._pairs = backend, backend.upload(np.array(pairs, np.int32))
        self._diagonals = backend.empty((slices, len(pairs), size), complex)

    def compute(self, t: int, matrices: DeviceArray) -> None:
        kernel = self._backend.kernel("spin_matrices", "product_diagonals", np.float64)
        out = self._diagonals[t]
        kernel(out.size, out, matrices, self._pairs, out.shape[1])

    def values(self, first: int = 0) -> ComplexArray:
        """(pair, t), from the slice `first` on."""
        return np.asarray(self._backend.download(self._diagonals[first:]).sum(axis=2).T)


def loop_values(matrices: SliceMatrices, chains: Sequence[Chain]) -> ComplexArray:
    """Tr[X tau(t, t)] or Tr[X1 tau(t, t) X2 tau(t, t)], as (chain, t)."""
    backend, size = matrices.backend, 4 * matrices.modes
    vertices = (vertex for chain in chains for vertex in chain)
    lines = _Lines(backend, vertices, matrices.modes, spare=1)
    lines.use(matrices)
    unit = len(lines.numbers)
    backend.copy(lines.array[unit], backend.upload(np.eye(size, dtype=complex)))
    pairs = [[*(lines.numbers[vertex] for vertex in chain), unit][:2] for chain in chains]
    traces = _ProductTraces(backend, pairs, matrices.slices, size)
    for t in range(matrices.slices):
        lines.compute(t, matrices.equal_times, t)
        traces.compute(t, lines.array)
    return traces.values()


class FourLineTraces:
    """Tr[(V1 tau W1 back) (V2 tau W2 back)], with back = g5 tau^+ g5."""

    def __init__(
        self, matrices: SliceMatrices, traces: Mapping[Trace, int], insertions: Sequence[Insertion]
    ) -> None:
        self._backend, self._columns = matrices.backend, list(traces.values())
        # Two open lines leave no contraction within an operator, so each insertion is one vertex.
        vertices = [[insertions[number][0][0][0] for number in trace] for trace in traces]
        halves: dict[tuple[Vertex, Vertex], int] = {}
        pairs = [
            [halves.setdefault(half, len(halves)) for half in ((v1, w1), (v2, w2))]
            for v1, w1, v2, w2 in vertices
        ]
        self._sinks = _Lines(self._backend, (sink for sink, _ in halves), matrices.modes)
        self._sinks.use(matrices)
        self._sources = _Lines(self._backend, (source for _, source in halves), matrices.modes)
        self._slices = matrices.slices
        self._halves = [(self._sinks.numbers[v], self._sources.numbers[w]) for v, w in halves]
        size = 4 * matrices.modes
        self._products = self._backend.empty((len(halves), size, size), complex)
        self._traces = _ProductTraces(self._backend, pairs, matrices.slices, size)

    def evaluate(
        self,
        lines: Mapping[Flavour, ComplexArray],
        source: SliceMatrices,
        first: int,
        values: ComplexArray,
    ) -> None:
        """Fills these traces' rows of values (column, sink), for the sinks from `first` on."""
        signs = np.outer(GAMMA5.diagonal(), GAMMA5.diagonal())[:, :, None, None]
        forward = {flavour: self._backend.upload(tau) for flavour, tau in lines.items()}
        backward = {
            flavour: self._backend.upload(signs * tau.transpose(0, 2, 1, 4, 3).conj())
            for flavour, tau in lines.items()
        }
        self._sources.use(source)
        for t in range(first, self._slices):
            self._sinks.compute(t, forward, t)
            self._sources.compute(0, backward, t)
            for k, (left, right) in enumerate(self._halves):
                factors = self._sinks.array[left], self._sources.array[right]
                self._backend.matmul(*factors, self._products[k])
            self._traces.compute(t, self._products)
        values[self._columns] = self._traces.values(first)
