"""Correlators as their definition reads: dense matrices, and Wick's theorem by permutations.

This is slow, and checks the evaluator on the user's machine and in the tests.
"""

import itertools
from collections.abc import Sequence
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy import sparse

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.contraction.quark_line import PerambulatorReader
from rhogpu.dirac.reference import covariant_shift
from rhogpu.operators.channel import Channel
from rhogpu.operators.gammas import GAMMA, GAMMA5, MATRICES
from rhogpu.operators.operator import Operator, Vertex
from rhogpu.operators.quarks import FLAVOUR_OF
from rhogpu.operators.shapes import derivative_terms

#: Terms (weight, [(antiquark flavour, quark flavour, X)]), with X (..., spin mode, spin mode).
DenseOperator: TypeAlias = Sequence[tuple[complex, Sequence[tuple[str, str, ComplexArray]]]]
#: lines[a][b] runs to slice a from b, with 0 the sink and 1 the source.
DenseLines: TypeAlias = Sequence[Sequence[ComplexArray]]


def expectation(
    sink: DenseOperator, source: DenseOperator, lines: DenseLines, strange: DenseLines = ()
) -> ComplexArray:
    """<sink source^+>, from the lines of the light quarks and of any strange one."""
    by_flavour = {"light": lines, "strange": strange}
    unit = np.eye(lines[0][0].shape[-1])
    gt = np.kron(GAMMA[3], unit[::4, ::4])
    adjoint = [
        (np.conj(weight), [(quark, bar, gt @ x.conj().mT @ gt, 1) for bar, quark, x in bilinears])
        for weight, bilinears in source
    ]
    total = np.zeros(lines[0][1].shape[:-2], complex)
    for (a, at_sink), (b, at_source) in itertools.product(sink, adjoint):
        bilinears = [(*bilinear, 0) for bilinear in at_sink] + at_source
        antiquarks, quarks, matrices, sides = zip(*bilinears, strict=True)
        for following in itertools.permutations(range(len(bilinears))):
            if any(quarks[k] != antiquarks[m] for k, m in enumerate(following)):
                continue
            value, left = a * b, set(following)
            while left:
                k, factors = min(left), []
                while k in left:
                    left.remove(k)
                    line = by_flavour[FLAVOUR_OF[quarks[k]]]
                    factors += [matrices[k], line[sides[k]][sides[following[k]]]]
                    k = following[k]
                product = factors[0]
                for factor in factors[1:-1]:
                    product = product @ factor
                value = -value * np.einsum("...ij,...ji", product, factors[-1])
            total += value
    return total


class PlainContractions:
    """Takes the inputs of `correlators` on every slice of the lattice, whatever its boundaries.

    Reads tau(t, t) for every sink time that it is asked.
    """

    def __init__(
        self,
        links: ComplexArray,
        eigenvalues: RealArray,
        eigenvectors: ComplexArray,
        perambulator: PerambulatorReader,
        strange: PerambulatorReader | None = None,
    ) -> None:
        self._links, self._eigenvalues, self._eigenvectors = links, eigenvalues, eigenvectors
        self._readers = [perambulator, *([strange] if strange else [])]
        self._matrix = cache(self._vertex_matrix)
        self._derivative = cache(self._derivative_matrix)

    def correlator(
        self, channel: Channel, source_times: Sequence[int], bulk: range | None = None
    ) -> ComplexArray:
        """(t, sink operator, source operator), as far as a source reaches in an open `bulk`."""
        slices, size = len(self._links), len(channel.operator_names)
        pairs = [(source, t) for source in source_times for t in range(slices)]
        pairs = [(source, t) for source, t in pairs if bulk is None or source + t in bulk]
        sources, times = np.transpose(pairs)
        ends = ((sources + times) % slices).tolist(), sources.tolist()
        entries = np.array([self.entry(channel, i, j, *ends) for i, j in np.ndindex(size, size)])
        means = [entries[:, times == t].mean(axis=1) for t in range(times.max() + 1)]
        return np.reshape(means, (-1, size, size))

    def entry(
        self, channel: Channel, i: int, j: int, sinks: Sequence[int], sources: Sequence[int]
    ) -> ComplexArray:
        """<O_i(t) O_j(t0)^+> for each pair of a sink time t and a source time t0."""
        lines = [_lines(read, sinks, sources) for read in self._readers]
        values = [
            expectation(self._dense(copy[i], sinks), self._dense(copy[j], sources), *lines)
            for copy in channel.copies
        ]
        return np.asarray(np.mean(values, axis=0))

    def _dense(self, operator: Operator, times: Sequence[int]) -> DenseOperator:
        # Terms of one meson with the same flavours are one matrix.
        singles: dict[str, ComplexArray] = {}
        terms = []
        for monomial, weight in operator.terms:
            matrices = [np.array([self._matrix(b.vertex, t) for t in times]) for b in monomial]
            flavours = [bilinear.flavours for bilinear in monomial]
            if len(monomial) == 1:
                singles[flavours[0]] = singles.get(flavours[0], 0) + weight * matrices[0]
            else:
                terms.append(
                    (weight, [(f[0], f[1], x) for f, x in zip(flavours, matrices, strict=True)])
                )
        return terms + [(1, [(f[0], f[1], x)]) for f, x in singles.items()]

    def _vertex_matrix(self, vertex: Vertex, t: int) -> ComplexArray:
        values = self._eigenvalues[t]
        profile = np.exp(-(values**2) / (2 * vertex.width.sigma**2))
        profile[vertex.width.modes :] = 0
        vectors = self._eigenvectors[t]
        extents = vectors.shape[1:4]
        turns = np.tensordot(np.divide(vertex.momentum[::-1], extents), np.indices(extents), 1)
        wave = np.repeat(np.exp(2j * np.pi * turns).ravel(), 3)[:, None]
        elemental = np.zeros((len(values), len(values)), complex)
        for weight, *axes in derivative_terms(vertex.shape):
            sides = [vectors.reshape(len(values), -1).T * profile] * 2
            for side in range(2):
                for axis in axes[side]:
                    sides[side] = self._derivative(t, axis) @ sides[side]
            elemental += weight * sides[0].conj().T @ (wave * sides[1])
        return np.asarray(np.kron(MATRICES[vertex.gamma], elemental), complex)

    def _derivative_matrix(self, t: int, axis: int) -> sparse.csr_array:
        shift = covariant_shift(self._links[t], axis)
        return shift - shift.conj().T


def _lines(read: PerambulatorReader, sinks: Sequence[int], sources: Sequence[int]) -> DenseLines:
    def line(ends: Sequence[int], starts: Sequence[int]) -> ComplexArray:
        tau = np.array([read(t0, t) for t, t0 in zip(ends, starts, strict=True)])
        return tau.swapaxes(2, 3).reshape(len(tau), 4 * tau.shape[-1], -1)

    forward = line(sinks, sources)
    g5 = np.kron(GAMMA5, np.eye(forward.shape[-1] // 4))
    return [[line(sinks, sinks), forward], [g5 @ forward.conj().mT @ g5, line(sources, sources)]]
