"""What one slice gives to the traces of stochastic lines, where it has lines within it.

Such a line is taken as the mean of its estimate tau and of g5 tau^+ g5, which costs no solves.
Like the exact line, it is then its own line back, as the sharing of traces assumes.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend
from rhogpu.contraction.assignments import Pool, shares
from rhogpu.contraction.meson_functions import MesonFunctions, Vectors
from rhogpu.contraction.quark_line import bras
from rhogpu.contraction.slice_matrices import SliceData, SliceMatrices
from rhogpu.contraction.wick import Chain, Insertion, ends, mirror
from rhogpu.operators.quarks import Flavour


def mean_line_matrices(backend: Backend, data: SliceData, noises: slice) -> SliceMatrices:
    """Of one slice, whose chains have the mean of those `noises`' lines."""
    left, right = {}, {}
    for flavour, (every_noise,) in data.equal_times.items():
        kets = every_noise[noises]
        shape = (-1, *kets.shape[2:])
        left[flavour] = kets.reshape(shape).transpose(1, 2, 0)[None, :, None] / (2 * len(kets))
        right[flavour] = bras(_partners(kets, 1)).reshape(shape).swapaxes(0, 1)[None, None]
    return SliceMatrices(backend, data._replace(equal_times=right), left)


class Loops:
    """Tr[X tau] and Tr[X1 tau X2 tau], with an axis for each line's noise."""

    def __init__(self, backend: Backend, loops: Mapping[int, Chain], modes: int) -> None:
        self._backend, self._loops = backend, loops
        self._functions = {
            vertex: MesonFunctions(backend, [[(((vertex,), 1),)]], modes)
            for vertex in {vertex for loop in loops.values() for vertex in loop}
        }

    def values(self, data: SliceData, noises: slice) -> dict[int, ComplexArray]:
        """For each column, flattened."""
        if not self._loops:
            return {}
        backend, halves = self._backend, {}
        matrices = SliceMatrices(backend, data._replace(equal_times={}))
        vectors = {f: Vectors(backend, kets[0, noises]) for f, kets in data.equal_times.items()}
        for vertex, functions in self._functions.items():
            (found,) = functions.compute(matrices.stacks(functions.stacks), vectors)
            halves[vertex] = _partners(backend.download(found)[:, :, 0], 3) / 2
        sums = {1: "llpp->l", 2: "mlpq,lmqp->lm"}
        return {
            column: np.einsum(sums[len(loop)], *(halves[vertex] for vertex in loop)).ravel()
            for column, loop in self._loops.items()
        }


class SourceFunctions:
    """rho_a^+ W g5 rho_b for lists of the source's insertions W, which all join two flavours.

    The line of a chain is the mean over the noises that the lines a and b leave to it.
    """

    def __init__(self, backend: Backend, lists: Sequence[Sequence[Insertion]], modes: int) -> None:
        self._backend, self._counts = backend, [len(insertions) for insertions in lists]
        self._pools = tuple(map(Pool, ends(lists[0][0])[::-1]))
        # For each flavour of a chain's line, or None, the terms of each list and insertion.
        parts: dict[Flavour | None, dict[int, dict[int, Insertion]]] = {}
        for number, insertions in enumerate(lists):
            for place, insertion in enumerate(insertions):
                for chain, weight in mirror(insertion):
                    inner = chain[0].flavours[1] if len(chain) > 1 else None
                    terms = parts.setdefault(inner, {}).setdefault(number, {})
                    terms[place] = (*terms.get(place, ()), (chain, weight))
        self._parts = [
            (inner, part, MesonFunctions(backend, [[*x.values()] for x in part.values()], modes))
            for inner, part in parts.items()
        ]

    def compute(self, source: "SourceSlice") -> Iterator[ComplexArray]:
        """For each list, (b, a, insertion, vector of a, vector of b)."""
        vectors = source.vectors[self._pools[0].flavour]
        noises, size = vectors.noises, vectors.count
        sums = [np.zeros((noises, noises, count, size, size), complex) for count in self._counts]
        for inner, part, functions in self._parts:
            weights = np.ones((noises, noises, 1))
            if inner is not None:
                weights = shares((*self._pools, Pool(inner)), noises)
                weights = weights / np.maximum(weights.sum(axis=2, keepdims=True), 1e-300)
            for noise in range(weights.shape[2]):
                stacks = source.matrices[noise].stacks(functions.stacks)
                found = functions.compute(stacks, source.vectors)
                for (number, terms), array in zip(part.items(), found, strict=True):
                    weight = weights[:, :, noise, None, None, None]
                    sums[number][:, :, list(terms)] += weight * self._backend.download(array)
        return (np.conj(mirrored, out=mirrored) for mirrored in sums)


class SourceSlice:
    """For one group of noises: the kets g5 rho, and the matrices with each noise's own line."""

    def __init__(
        self, backend: Backend, data: SliceData, kets: Mapping[Flavour, ComplexArray], group: slice
    ) -> None:
        self.noises = group.stop - group.start
        self.vectors = {flavour: Vectors(backend, each[group]) for flavour, each in kets.items()}
        self.matrices = [
            mean_line_matrices(backend, data, slice(noise, noise + 1))
            for noise in range(group.start, group.stop)
        ]


def _partners(array: ComplexArray, axis: int) -> ComplexArray:
    """Exchanges each solution with its source."""
    return np.roll(array, array.shape[axis] // 2, axis)
