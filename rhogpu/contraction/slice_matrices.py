"""The matrices that live on single slices: elementals, and chains X1 tau(t, t) X2."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.contraction.stacks import Stack
from rhogpu.contraction.wick import Insertion
from rhogpu.distillation.elementals import Elemental, elementals
from rhogpu.operators.gammas import MATRICES
from rhogpu.operators.operator import Vector, Vertex
from rhogpu.operators.quarks import Flavour
from rhogpu.operators.shapes import Shape, derivative_terms


class SliceData(NamedTuple):
    """Some slices' share of the contractions' inputs, on the host. Every array starts with t."""

    eigenvalues: RealArray
    elementals: dict[tuple[Shape, Vector], ComplexArray]
    #: tau(t, t) as `QuarkLine.at_sinks` gives it, for the flavours that a chain or loop needs.
    equal_times: Mapping[Flavour, ComplexArray]

    def one(self, t: int) -> "SliceData":
        return SliceData(
            self.eigenvalues[t : t + 1],
            {kind: matrices[t : t + 1] for kind, matrices in self.elementals.items()},
            {flavour: tau[t : t + 1] for flavour, tau in self.equal_times.items()},
        )


def slice_elementals(
    backend: Backend,
    vertices: Iterable[Vertex],
    links: ComplexArray,
    eigenvectors: ComplexArray,
    modes: int,
) -> dict[tuple[Shape, Vector], ComplexArray]:
    """(t, mode, mode) for each shape and momentum. The vectors are read a slice at a time."""
    recipes = {
        (shape, p): [(w, Elemental(p, right, left)) for w, left, right in derivative_terms(shape)]
        for shape, p in {(vertex.shape, vertex.momentum) for vertex in vertices}
    }
    wanted, slices = (
        {key for recipe in recipes.values() for _, key in recipe},
        eigenvectors.shape[0],
    )
    matrices = {kind: np.empty((slices, modes, modes), complex) for kind in recipes}
    for t in range(slices):
        found = elementals(backend, links[t], eigenvectors[t][:modes], wanted)
        for kind, recipe in recipes.items():
            matrices[kind][t] = sum(weight * found[part] for weight, part in recipe)
    return matrices


class SliceMatrices:
    """A line of low rank may be given in factors: `left` (t, spin, 1, mode, rank), and the data's
    (t, 1, spin, rank, mode). Its chains then cost the square of the modes, and not the cube."""

    def __init__(
        self, backend: Backend, data: SliceData, left: Mapping[Flavour, ComplexArray] | None = None
    ) -> None:
        self._left = {flavour: backend.upload(factor) for flavour, factor in (left or {}).items()}
        self.backend, self._eigenvalues, self._elementals = backend, *data[:2]
        self.slices, self.modes = data.eigenvalues.shape
        self.equal_times = {f: backend.upload(tau) for f, tau in data.equal_times.items()}
        columns = np.abs(MATRICES).argmax(axis=2).astype(np.int32)
        self._gammas = backend.upload(columns), backend.upload(MATRICES.sum(axis=2))

    def elemental(self, vertex: Vertex, modes: int) -> ComplexArray:
        """(t, mode, mode) on the host: weighted by the profile, and zero beyond the width."""
        width, sigma = vertex.width
        weights = np.exp(-0.5 * (self._eigenvalues[:, :modes] / sigma) ** 2)
        weights[:, width:] = 0
        corner = self._elementals[vertex.shape, vertex.momentum][:, :modes, :modes]
        return np.asarray(corner * (weights[:, :, None] * weights[:, None, :]))

    def stacks(self, stacks: Sequence[Stack]) -> list[DeviceArray]:
        """For each, (block, t, row, column), where a chain's rows and columns are (spin, mode)."""
        arrays, chains = [], []
        for stack in stacks:
            vertices = [block for block in stack.blocks if isinstance(block, Vertex)]
            if vertices:
                matrices = np.array([self.elemental(vertex, stack.modes) for vertex in vertices])
                arrays.append(self.backend.upload(matrices))
                continue
            shape = (len(stack.blocks), self.slices, 4 * self.modes, 4 * self.modes)
            arrays.append(self.backend.zeros(shape, complex))
            chains += [
                (block, arrays[-1][number])
                for number, block in enumerate(stack.blocks)
                if not isinstance(block, Vertex)
            ]
        self._add_chains(chains)
        return arrays

    def add_with_gammas(
        self, out: DeviceArray, matrices: DeviceArray, left: int, right: int, weight: complex = 1
    ) -> None:
        """out (a i, b j) += weight gamma_left matrices (a, b, i, j) gamma_right."""
        kernel = self.backend.kernel("spin_matrices", "add_with_gammas", np.float64)
        scalars = left, right, weight.real, weight.imag, self.modes
        kernel(out.size // 16, out, matrices, *self._gammas, *scalars)

    def _add_chains(self, sums: Sequence[tuple[Insertion, DeviceArray]]) -> None:
        """Gamma matrices commute with elementals, so chains share each product phi tau phi'."""
        uses: dict[tuple[Vertex, Vertex], list[tuple[DeviceArray, int, int, complex]]] = {}
        for insertion, out in sums:
            for (first, second), weight in insertion:
                key = first._replace(gamma=0), second._replace(gamma=0)
                uses.setdefault(key, []).append((out, first.gamma, second.gamma, weight))
        backend, slices, modes = self.backend, self.slices, self.modes
        for second, keys in groupby(sorted(uses, key=lambda key: key[1]), lambda key: key[1]):
            tau, factor = self.equal_times[second.flavours[0]], self._left.get(second.flavours[0])
            right = backend.upload(self.elemental(second, modes))
            half = backend.matmul(tau.reshape(slices, -1, modes), right).reshape(tau.shape)
            for first, _ in keys:
                left = backend.upload(self.elemental(first, modes)[:, None, None])
                product = backend.matmul(
                    left if factor is None else backend.matmul(left, factor), half
                )
                for out, before, after, weight in uses[first, second]:
                    self.add_with_gammas(out, product, before, after, weight)
