"""Traces that need whole matrices in spin and modes: loops, and the crossed four-line diagram."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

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

    def __init__(self, matrices: SliceMatrices, vertices: Iterable[Vertex], spare: int = 0) -> None:
        self._matrices, backend, modes = matrices, matrices.backend, matrices.modes
        self.numbers = {vertex: k for k, vertex in enumerate(sorted(set(vertices)))}
        self._product = backend.empty((16, modes, modes), complex)
        self.array = backend.empty((len(self.numbers) + spare, 4 * modes, 4 * modes), complex)
        stack = np.stack([matrices.elemental(vertex, modes) for vertex in self.numbers], axis=1)
        self._elementals = backend.upload(stack)

    def compute(self, t: int, lines: Mapping[Flavour, DeviceArray]) -> None:
        backend = self._matrices.backend
        backend.clear(self.array[: len(self.numbers)])
        for vertex, k in self.numbers.items():
            tau = lines[vertex.flavours[1]][t].reshape(self._product.shape)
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
    lines = _Lines(matrices, vertices, spare=1)
    unit = len(lines.numbers)
    backend.copy(lines.array[unit], backend.upload(np.eye(size, dtype=complex)))
    pairs = [[*(lines.numbers[vertex] for vertex in chain), unit][:2] for chain in chains]
    traces = _ProductTraces(backend, pairs, matrices.slices, size)
    for t in range(matrices.slices):
        lines.compute(t, matrices.equal_times)
        traces.compute(t, lines.array)
    return traces.values()


class Halves(NamedTuple):
    """Tr[V1 tau W1 back V2 tau W2 back] = Tr[(W2 back V1 tau) (W1 back V2 tau)], for many traces.

    Only back V tau takes a product of whole matrices, and it serves every W of one gamma matrix.
    """

    #: For each such gamma matrix and V, the W and the number of their half.
    middles: dict[tuple[int, Vertex], dict[Vertex, int]]
    #: The two halves of each trace.
    pairs: list[list[int]]

    @classmethod
    def of(cls, traces: Iterable[Trace], insertions: Sequence[Insertion]) -> "Halves":
        halves, numbers = cls({}, []), itertools.count()
        for trace in traces:
            # Two open lines leave no contraction within an operator, so each is one vertex.
            v1, w1, v2, w2 = (insertions[number][0][0][0] for number in trace)
            halves.pairs.append([])
            for sink, source in ((v1, w2), (v2, w1)):
                known = halves.middles.setdefault((source.gamma, sink), {})
                if source not in known:
                    known[source] = next(numbers)
                halves.pairs[-1].append(known[source])
        return halves

    @property
    def size(self) -> int:
        return sum(map(len, self.middles.values()))

    @property
    def sinks(self) -> set[Vertex]:
        return {sink for _, sink in self.middles}

    @property
    def sources(self) -> set[Vertex]:
        return {source for known in self.middles.values() for source in known}

    @property
    def products(self) -> int:
        """For one pair of slices, where that of an elemental and a perambulator counts as one."""
        return len(self.sinks) + 4 * len(self.middles) + self.size


class FourLineTraces:
    """Tr[V1 tau W1 back V2 tau W2 back], with back = g5 tau^+ g5."""

    def __init__(
        self, matrices: SliceMatrices, traces: Mapping[Trace, int], insertions: Sequence[Insertion]
    ) -> None:
        self._backend, self._columns = matrices.backend, list(traces.values())
        self._matrices, self._halves = matrices, Halves.of(traces, insertions)
        self._sinks = _Lines(matrices, self._halves.sinks)
        size = 4 * matrices.modes
        self._back, self._middle = (self._backend.empty((size, size), complex) for _ in range(2))
        self._products = self._backend.empty((self._halves.size, size, size), complex)
        self._traces = _ProductTraces(self._backend, self._halves.pairs, matrices.slices, size)

    def evaluate(
        self,
        lines: Mapping[Flavour, ComplexArray],
        source: SliceMatrices,
        first: int,
        values: ComplexArray,
    ) -> None:
        """Fills these traces' rows of values (column, sink), for the sinks from `first` on."""
        backend, modes = self._backend, source.modes
        signs = np.outer(GAMMA5.diagonal(), GAMMA5.diagonal())[:, :, None, None]
        forward = {flavour: backend.upload(tau) for flavour, tau in lines.items()}
        backward = {
            flavour: backend.upload(signs * tau.transpose(0, 2, 1, 4, 3).conj())
            for flavour, tau in lines.items()
        }
        elementals = {w: backend.upload(source.elemental(w, modes)) for w in self._halves.sources}
        by_spin = (4, modes, 4 * modes)
        for t in range(first, self._matrices.slices):
            self._sinks.compute(t, forward)
            for (gamma, sink), halves in self._halves.middles.items():
                backend.clear(self._back)
                self._matrices.add_with_gammas(self._back, backward[sink.flavours[0]][t], gamma, 0)
                after = self._sinks.array[self._sinks.numbers[sink]]
                middle = backend.matmul(self._back, after, self._middle).reshape(by_spin)
                for vertex, k in halves.items():
                    backend.matmul(elementals[vertex], middle, self._products[k].reshape(by_spin))
            self._traces.compute(t, self._products)
        values[self._columns] = self._traces.values(first)
