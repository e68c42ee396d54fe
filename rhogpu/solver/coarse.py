"""The coarse operator P^+ D P.

It is a nearest-neighbour operator on the lattice of blocks, C = S (1 - K) with S its site term.
With red blocks r and black blocks b, what remains to be solved is M y_r = f_r + K_rb f_b, where
M = 1 - K_rb K_br and f = S^-1 times the right-hand side.
"""

from collections.abc import Iterable

import numpy as np

from rhogpu.backend import DeviceArray
from rhogpu.dirac.fields import field_shape
from rhogpu.dirac.operator import WilsonClover
from rhogpu.lattice.box import time_hop_factors
from rhogpu.solver.block_matrix import BlockMatrix, Matrices
from rhogpu.solver.nesting import Inverse
from rhogpu.solver.subspace import Subspace


class CoarseOperator:
    """For one time boundary. Its red fields have the shape `red_shape`."""

    def __init__(
        self, subspace: Subspace, site: Matrices, site_inverse: BlockMatrix, hopping: Matrices
    ) -> None:
        self.backend = backend = subspace.backend
        blocks, *shape = subspace.coarse_shape
        half = blocks // 2
        self.red_shape, self.red_site_term = (half, *shape), site[:half]
        neighbours = subspace.ordering.block_neighbours % np.int32(half)
        self._site_inverse = site_inverse
        self.to_red, self.to_black = (
            BlockMatrix(backend, hopping[rows], neighbours[rows], subspace.lanes)
            for rows in (slice(half), slice(half, None))
        )
        self._source = backend.empty(subspace.coarse_shape, np.float32)
        self._rhs, self._black = (backend.empty(self.red_shape, np.float32) for _ in range(2))

    def solve(self, field: DeviceArray, red_solver: Inverse["CoarseOperator"]) -> None:
        """Replace `field` by C^-1 field, as accurately as `red_solver` inverts M."""
        half = self.red_shape[0]
        red, source = field[:half], self._source[half:]
        self._site_inverse.apply(self._source, field)
        self.to_red.apply(self._rhs, source, self._source[:half])
        red_solver.solve(self, red, None, self._rhs)
        self.to_black.apply(field[half:], red, source)

    def residual(self, out: DeviceArray, rhs: DeviceArray | None, red: DeviceArray) -> None:
        """out = rhs - M red. None stands for zero, and out may be either field."""
        self.to_black.apply(self._black, red)
        self.to_red.apply(out, self._black, rhs, red)

    def relax(self, red: DeviceArray, rhs: DeviceArray | None, weight: complex) -> None:
        """red += weight (rhs - M red). None stands for zero."""
        self.to_black.apply(self._black, red)
        self.to_red.apply(red, self._black, rhs, red, 1.0, weight)


class NoPreconditioner:
    """As an `Inverse` of M, it takes M for 1."""

    def solve(
        self,
        operator: CoarseOperator,
        z: DeviceArray,
        residual: DeviceArray | None,
        rhs: DeviceArray,
    ) -> None:
        operator.backend.copy(z, rhs)
        if residual is not None:
            operator.residual(residual, rhs, z)


def coarse_operators(
    subspace: Subspace, operator: WilsonClover, antiperiodic: Iterable[bool]
) -> dict[bool, CoarseOperator]:
    """For each boundary. They differ only in the sign of the hops across the last time slice."""
    ordering = subspace.ordering
    site, hops = galerkin_terms(subspace, operator)
    inverse = np.linalg.inv(site).astype(np.complex64, copy=False)[:, None]
    hopping = -inverse @ hops
    del hops
    own_block = np.arange(ordering.block_count, dtype=np.int32)[:, None]
    site_inverse = BlockMatrix(subspace.backend, inverse, own_block, subspace.lanes)
    times = ordering.times.reshape(ordering.block_count, -1)
    own = time_hop_factors(ordering.dims[3], operator.antiperiodic)
    operators = {}
    for flip in antiperiodic:
        signs = np.ones((ordering.block_count, 8, 1, 1), np.float32)
        change = own * time_hop_factors(ordering.dims[3], flip)
        signs[:, 6, 0, 0], signs[:, 7, 0, 0] = change[times.max(1)], change[times.min(1) - 1]
        operators[flip] = CoarseOperator(subspace, site, site_inverse, signs * hopping)
    return operators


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
