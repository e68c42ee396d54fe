"""The coarse operator P^+ D P, and its loose solution.

It is a nearest-neighbour operator on the lattice of blocks, C = S (1 - K) with S its site term.
With red blocks r and black blocks b, the solve is of (1 - K_rb K_br) y_r = f_r + K_rb f_b.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rhogpu.backend import DeviceArray
from rhogpu.dirac.fields import field_shape
from rhogpu.dirac.operator import WilsonClover
from rhogpu.lattice.box import time_hop_factors
from rhogpu.solver.gcr import Gcr
from rhogpu.solver.monitor import SILENT, Monitor
from rhogpu.solver.nesting import Krylov, Nested
from rhogpu.solver.subspace import TILE, Subspace

Matrices = NDArray[np.complex64]


@dataclass(frozen=True)
class CoarseOperator:
    site_inverse: DeviceArray
    hopping: DeviceArray


def galerkin_terms(subspace: Subspace, operator: WilsonClover) -> tuple[Matrices, Matrices]:
    """P^+ D P on the host: the site term (block, n, n) and the hops (block, direction, n, n)."""
    backend, ordering = subspace.backend, subspace.ordering
    blocks, size = subspace.coarse_shape[:2]
    fields = backend.empty((2, *field_shape(ordering.volume, subspace.lanes)), np.float32)
    projected = backend.empty(subspace.coarse_shape, np.float32)
    site = np.empty((blocks, size, size), np.complex64)
    hops = np.empty((blocks, 8, size, size), np.complex64)
    for columns in subspace.batches(size):
        units = np.eye(size, dtype=np.complex128)[None, :, columns]
        subspace.prolong(fields[0], subspace.upload_coarse(units))
        for direction in (-1, 0, 2, 4, 6):
            operator.apply_block_part(fields[1], fields[0], direction)
            subspace.restrict(projected, fields[1])
            parts = backend.download(projected)[..., : units.shape[-1]]
            target = site if direction < 0 else hops[:, direction]
            target[..., columns] = parts[:, :, 0] + 1j * parts[:, :, 1]
    # g5 D g5 = D^+ gives the backward hops.
    chirality = np.repeat(np.array([1, -1], np.float32), size // 2)
    for forward in (0, 2, 4, 6):
        behind = hops[ordering.block_neighbours[:, forward + 1], forward]
        hops[:, forward + 1] = behind.conj().mT * np.outer(chirality, chirality)
    return site, hops


def coarse_operators(
    subspace: Subspace, operator: WilsonClover, antiperiodic: Iterable[bool]
) -> dict[bool, CoarseOperator]:
    """For each boundary. They differ only in the sign of the hops across the last time slice."""
    backend, ordering = subspace.backend, subspace.ordering
    site, hops = galerkin_terms(subspace, operator)
    inverse = np.linalg.inv(site).astype(np.complex64, copy=False)[:, None]
    hopping = -inverse @ hops
    site_inverse = backend.upload(_tiled(inverse))
    times = ordering.times.reshape(ordering.block_count, -1)
    own = time_hop_factors(ordering.dims[3], operator.antiperiodic)
    operators = {}
    for flip in antiperiodic:
        signs = np.ones((ordering.block_count, 8, 1, 1), np.float32)
        change = own * time_hop_factors(ordering.dims[3], flip)
        signs[:, 6, 0, 0], signs[:, 7, 0, 0] = change[times.max(1)], change[times.min(1) - 1]
        operators[flip] = CoarseOperator(site_inverse, backend.upload(_tiled(signs * hopping)))
    return operators


def _tiled(matrices: Matrices) -> Matrices:
    blocks, terms, size, _ = matrices.shape
    tiles = matrices.reshape(blocks, terms, size // TILE, TILE, size)
    return np.ascontiguousarray(tiles.transpose(0, 2, 1, 4, 3))


class _Hops:
    """Applies K. As an `Inverse` of 1 - K_rb K_br, it takes that operator for 1."""

    def __init__(self, subspace: Subspace) -> None:
        backend, shape = subspace.backend, subspace.coarse_shape
        self._backend, self._size, self._lanes = backend, shape[1], subspace.lanes
        self._half = half = shape[0] // 2
        self._black = backend.empty((half, *shape[1:]), np.float32)
        self._own = backend.upload(np.arange(2 * half, dtype=np.int32))
        self._neighbours = backend.upload(subspace.ordering.block_neighbours % np.int32(half))

    def solve(
        self,
        operator: CoarseOperator,
        z: DeviceArray,
        residual: DeviceArray | None,
        rhs: DeviceArray,
    ) -> None:
        self._backend.copy(z, rhs)
        if residual is not None:
            self.hop(operator, 1, self._black, None, z)
            self.hop(operator, 0, residual, None, self._black)

    def divide_by_site_term(
        self, operator: CoarseOperator, out: DeviceArray, field: DeviceArray
    ) -> None:
        self._multiply(out, None, field, operator.site_inverse, self._own, 1)

    def hop(
        self,
        operator: CoarseOperator,
        colour: int,
        out: DeviceArray,
        add: DeviceArray | None,
        other: DeviceArray,
    ) -> None:
        """out = add + K other on the blocks of one colour. None stands for zero."""
        rows = slice(colour * self._half, (colour + 1) * self._half)
        self._multiply(out, add, other, operator.hopping[rows], self._neighbours[rows], 8)

    def _multiply(self, out: DeviceArray, *arguments: object) -> None:
        kernel = self._backend.kernel("coarse", "coarse_hop", np.float32, self._lanes)
        kernel(out.shape[0] * self._size // TILE, out, *arguments, self._size)


class CoarseSolver:
    """Even-odd GCR."""

    def __init__(
        self, subspace: Subspace, tolerance: float = 0.1, depth: int = 32, monitor: Monitor = SILENT
    ) -> None:
        backend, (blocks, *shape) = subspace.backend, subspace.coarse_shape
        self._hops, self._half = _Hops(subspace), blocks // 2
        self.hop = self._hops.hop
        nested = Nested("coarse solve", tolerance, depth, monitor)
        self._red: Krylov[CoarseOperator] = Gcr(
            backend, (self._half, *shape), depth, self._hops, nested
        )
        self._source = backend.empty(subspace.coarse_shape, np.float32)

    def solve(self, operator: CoarseOperator, field: DeviceArray) -> None:
        """Replace `field` by roughly C^-1 field."""
        half, source, red = self._half, self._source, self._red
        with red.nested.monitor.phase(red.nested.name):
            self._hops.divide_by_site_term(operator, source, field)
            self.hop(operator, 0, red.rhs, source[:half], source[half:])
            red.solve(operator, field[:half], None, red.rhs)
            self.hop(operator, 1, field[half:], source[half:], field[:half])
