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


class _Lines:
    """X tau for each of several vertices X, as matrices (spin mode, spin mode)."""

    def __init__(self, matrices: SliceMatrices, vertices: Iterable[Vertex], spare: int = 0) -> None:
        self._matrices = matrices
        self.numbers = {vertex: k for k, vertex in enumerate(sorted(set(vertices)))}
        backend, modes, count = matrices.backend, matrices.modes, len(self.numbers)
        stack = np.stack([matrices.elemental(vertex, modes) for vertex in self.numbers], axis=1)
        self._elementals = backend.upload(stack[:, :, None])
        self._products = backend.empty((count, 16, modes, modes), complex)
        self.array = backend.empty((count + spare, 4 * modes, 4 * modes), complex)

    def compute(self, t: int, tau: DeviceArray) -> None:
        backend, modes = self._matrices.backend, self._matrices.modes
        backend.matmul(self._elementals[t], tau.reshape(1, 16, modes, modes), self._products)
        backend.clear(self.array[: len(self.numbers)])
        for vertex, k in self.numbers.items():
            self._matrices.add_with_gammas(self.array[k], self._products[k], vertex.gamma, 0)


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
    assert matrices.equal_times is not None
    backend, size = matrices.backend, 4 * matrices.modes
    lines = _Lines(matrices, (vertex for chain in chains for vertex in chain), spare=1)
    unit = len(lines.numbers)
    backend.copy(lines.array[unit], backend.upload(np.eye(size, dtype=complex)))
    pairs = [[*(lines.numbers[vertex] for vertex in chain), unit][:2] for chain in chains]
    traces = _ProductTraces(backend, pairs, matrices.slices, size)
    for t in range(matrices.slices):
        lines.compute(t, matrices.equal_times[t])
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
        self._sinks = _Lines(matrices, (sink for sink, _ in halves))
        self._sources = _Lines(matrices, (source for _, source in halves))
        self._halves = [(self._sinks.numbers[v], self._sources.numbers[w]) for v, w in halves]
        size = 4 * matrices.modes
        self._products = self._backend.empty((len(halves), size, size), complex)
        self._traces = _ProductTraces(self._backend, pairs, matrices.slices, size)

    def evaluate(
        self, perambulator: ComplexArray, source: int, first: int, values: ComplexArray
    ) -> None:
        """Fills these traces' rows of values (column, sink), for the sinks from `first` on."""
        signs = np.outer(GAMMA5.diagonal(), GAMMA5.diagonal())[:, :, None, None]
        forward = self._backend.upload(perambulator)
        backward = self._backend.upload(signs * perambulator.transpose(0, 2, 1, 4, 3).conj())
        for t in range(first, len(perambulator)):
            self._sinks.compute(t, forward[t])
            self._sources.compute(source, backward[t])
            for k, (left, right) in enumerate(self._halves):
                factors = self._sinks.array[left], self._sources.array[right]
                self._backend.matmul(*factors, self._products[k])
            self._traces.compute(t, self._products)
        values[self._columns] = self._traces.values(first)
