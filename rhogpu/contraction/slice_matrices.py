"""The matrices that live on single slices: elementals, and chains X1 tau(t, t) X2."""

from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.contraction.stacks import Stack
from rhogpu.contraction.wick import Insertion
from rhogpu.distillation.elementals import Elemental, elementals
from rhogpu.operators.gammas import MATRICES
from rhogpu.operators.operator import Vertex
from rhogpu.operators.shapes import derivative_terms


class SliceMatrices:
    """`equal_times` is tau(t, t) as (t, spin, spin, mode, mode), where a chain or loop needs it."""

    def __init__(
        self,
        backend: Backend,
        vertices: Iterable[Vertex],
        links: ComplexArray,
        eigenvalues: RealArray,
        eigenvectors: ComplexArray,
        equal_times: ComplexArray | None,
    ) -> None:
        self.backend, self._eigenvalues = backend, eigenvalues
        self.slices, self.modes = eigenvalues.shape
        self.equal_times = None if equal_times is None else backend.upload(equal_times)
        columns = np.abs(MATRICES).argmax(axis=2).astype(np.int32)
        self._gammas = backend.upload(columns), backend.upload(MATRICES.sum(axis=2))
        recipes = {
            (shape, p): [
                (w, Elemental(p, right, left)) for w, left, right in derivative_terms(shape)
            ]
            for _, shape, p, *_ in vertices
        }
        wanted = {key for recipe in recipes.values() for _, key in recipe}
        shape = (self.slices, self.modes, self.modes)
        self._elementals = {key: np.empty(shape, complex) for key in recipes}
        for t in range(self.slices):
            found = elementals(backend, links[t], eigenvectors[t][: self.modes], wanted)
            for key, recipe in recipes.items():
                self._elementals[key][t] = sum(weight * found[part] for weight, part in recipe)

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
            assert self.equal_times is not None
            right = backend.upload(self.elemental(second, modes))
            half = backend.matmul(self.equal_times.reshape(slices, 16 * modes, modes), right)
            for first, _ in keys:
                left = backend.upload(self.elemental(first, modes)[:, None])
                product = backend.matmul(left, half.reshape(slices, 16, modes, modes))
                for out, before, after, weight in uses[first, second]:
                    self.add_with_gammas(out, product, before, after, weight)
