"""Between Laplacian modes and spinor fields, one time slice after another.

The modes stay on the host, and a slice of them is uploaded whenever it is needed. Spare device
memory goes first to adding P and A before they are projected, which halves that work, and then to
keeping slices of the modes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.dirac.fields import field_shape
from rhogpu.lattice.box import Box
from rhogpu.lattice.ordering import Ordering
from rhogpu.solver.true_residual import Source


class SliceBytes(NamedTuple):
    spinors: int  # a batch in double precision
    modes: int
    product: int


def slice_bytes(box: Box, modes: int, lanes: int) -> SliceBytes:
    sites = math.prod(box.spatial)
    return SliceBytes(192 * lanes * sites, 48 * modes * sites, 64 * lanes * modes)


class Projector:
    """`vectors` is (t, mode, site x colour), for the `times` of the bulk that this rank holds."""

    def __init__(
        self,
        backend: Backend,
        box: Box,
        ordering: Ordering,
        vectors: ComplexArray,
        times: range,
        lanes: int,
        spare_bytes: int,
    ) -> None:
        self._backend, self._ordering, self._lanes = backend, ordering, lanes
        self._vectors, self._times, self._solves = vectors, times, len(box.solves)
        slices, modes, length = vectors.shape
        size = slice_bytes(box, modes, lanes)
        sums = size.spinors * (slices - 1) if self._solves > 1 else 0
        self._adds_first = spare_bytes >= sums
        kept = (spare_bytes - sums * self._adds_first) // size.modes
        self._kept = [backend.upload(time_slice) for time_slice in vectors[:kept]]
        by_slice = ordering.positions.reshape(len(ordering.slices), -1)
        self._host_positions = by_slice[np.array(times, int) - ordering.slices.start]
        self._positions = [backend.upload(positions) for positions in self._host_positions]
        matrices = slices if sums and self._adds_first else 1
        self._matrices = backend.empty((max(matrices, 1), length, 4 * lanes), np.complex128)
        products = 1 if self._adds_first else self._solves
        self._products = backend.empty((products, max(slices, 1), modes, 4 * lanes), np.complex128)

    def empty_source(self, times: Sequence[int]) -> Source:
        """One that lives on these slices, of which this rank may hold none."""
        own = [self._times.index(time) for time in times if time in self._times]
        positions = self._host_positions[own].ravel()
        rows = np.full(self._ordering.volume, -1, np.int32)
        rows[positions] = np.arange(len(positions))
        shape = field_shape(max(len(positions), 1), self._lanes)
        return Source(self._backend.empty(shape, np.float64), self._backend.upload(rows))

    def fill(self, source: Source, times: Sequence[int], amounts: ComplexArray) -> None:
        """On each of its `times`, the modes times `amounts` (time, mode, spin, lane)."""
        backend, matrix = self._backend, self._matrices[0]
        sites = len(matrix) // 3
        own = [pair for pair in zip(times, amounts, strict=True) if pair[0] in self._times]
        for number, (time, amount) in enumerate(own):
            factors = backend.upload(amount.reshape(len(amount), -1))
            backend.matmul(self._modes(self._times.index(time)), factors, matrix, transpose_a=True)
            self._launch("place_sources", sites, source.spinors[number * sites :], matrix)

    def add(self, solution: DeviceArray, solve: int, weights: RealArray) -> None:
        """Take in each of the box's solves in turn, with a weight for each slice of the lattice."""
        adds, last = self._adds_first, solve == self._solves - 1
        for row, (time, positions) in enumerate(zip(self._times, self._positions, strict=True)):
            matrix = self._matrices[row % len(self._matrices)]
            fields = matrix, solution, positions
            self._launch("gather_conjugate", len(positions), *fields, weights[time], adds * solve)
            if last or not adds:
                self._backend.matmul(
                    self._modes(row), matrix, self._products[0 if adds else solve][row]
                )

    def result(self) -> ComplexArray:
        """V^+ times the weighted sum of the solutions: (lane, t, spin, mode)."""
        product = self._backend.download(self._products)[:, : len(self._times)].sum(axis=0)
        parts = product.conj().reshape(*product.shape[:2], 4, self._lanes)
        return np.asarray(parts.transpose(3, 0, 2, 1))

    def _modes(self, row: int) -> DeviceArray:
        return (
            self._kept[row] if row < len(self._kept) else self._backend.upload(self._vectors[row])
        )

    def _launch(self, name: str, *arguments: object) -> None:
        self._backend.kernel("sources", name, np.float64, self._lanes)(*arguments)
