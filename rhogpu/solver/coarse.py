"""The coarse operator P^+ D P.

It is a nearest-neighbour operator on the lattice of blocks, C = S (1 - K) with S its site term.
With red blocks r and black blocks b, what remains to be solved is M y_r = f_r + K_rb f_b, where
M = 1 - K_rb K_br and f = S^-1 times the right-hand side.
"""

import copy
from collections.abc import Iterable

import numpy as np

from rhogpu.arrays import IndexArray
from rhogpu.backend import DeviceArray
from rhogpu.dirac.exchange import Exchange, with_ghosts
from rhogpu.dirac.fields import field_shape
from rhogpu.dirac.operator import WilsonClover
from rhogpu.lattice.box import time_hop_factors
from rhogpu.solver.block_matrix import BlockMatrix, Matrices, SplitHops
from rhogpu.solver.in_step import failing_on_all
from rhogpu.solver.nesting import Inverse
from rhogpu.solver.subspace import Subspace


class CoarseOperator:
    """For one time boundary. Its red fields have the shape `red_shape`."""

    def __init__(
        self,
        subspace: Subspace,
        exchange: Exchange,
        site: Matrices,
        inverse: Matrices,
        hops: Matrices,
    ) -> None:
        """`hops` are those of K."""
        self.backend = backend = subspace.backend
        self.group, self.layers = exchange.split.group, subspace.ordering.layers
        blocks, *shape = subspace.coarse_shape
        half, ordering = blocks // 2, subspace.ordering
        self.red_shape, self.red_site_term = (half, *shape), site[:half]
        #: On all ranks together.
        self.red_blocks = half * ordering.dims[3] // len(ordering.slices)
        own_block = np.arange(blocks, dtype=np.int32)[:, None]
        self._site_inverse = BlockMatrix(backend, inverse[:, None], own_block, subspace.lanes)
        self.to_red, self.to_black = (
            _hops(subspace, exchange, hops, rows) for rows in (slice(half), slice(half, None))
        )
        self._source = backend.empty(subspace.coarse_shape, np.float32)
        self._rhs, self._black = (backend.empty(self.red_shape, np.float32) for _ in range(2))

    def negating(self, directions: IndexArray) -> "CoarseOperator":
        """With the other sign on the hops whose bits are set for a block. It shares all else."""
        other = copy.copy(self)
        other.to_red, other.to_black = copy.copy(self.to_red), copy.copy(self.to_black)
        other.to_red.negated, other.to_black.negated = map(
            self.backend.upload, np.split(directions, 2)
        )
        return other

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


def _hops(subspace: Subspace, exchange: Exchange, hops: Matrices, rows: slice) -> BlockMatrix:
    ordering, half = subspace.ordering, len(hops) // 2
    faces, own = ordering.block_faces, np.arange(len(hops), dtype=np.int32) % half
    neighbours = ordering.block_neighbours[: len(hops)][rows]
    if exchange.split.is_whole:  # a hop is too short a launch to be worth a second, for ghosts
        columns = np.concatenate([own, own[faces.ravel()]])[neighbours]
        return BlockMatrix(subspace.backend, hops[rows], columns, subspace.lanes)
    ghosts = half + np.arange(faces[0].size, dtype=np.int32)
    columns = np.concatenate([own, ghosts, ghosts])[neighbours]
    return SplitHops(exchange, hops[rows], columns, subspace.lanes, len(ordering.layers))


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
    with failing_on_all(operator.group):
        inverse = np.linalg.inv(site).astype(np.complex64, copy=False)
    for direction in range(8):
        hops[:, direction] = -inverse @ hops[:, direction]
    own = CoarseOperator(subspace, operator.halo.exchange, site, inverse, hops)
    times = ordering.times.reshape(ordering.block_count, -1)
    crosses = time_hop_factors(ordering.dims[3], antiperiodic=True) < 0
    directions = (crosses[times.max(1)] << 6 | crosses[times.min(1) - 1] << 7).astype(np.int32)
    return {
        flip: own if flip == operator.antiperiodic else own.negating(directions)
        for flip in antiperiodic
    }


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
        ahead = hops[:, forward]
        if forward == 6:
            ahead = with_ghosts(operator.halo.exchange.split, ahead, ordering.block_faces)
        behind = ahead[ordering.block_neighbours[:blocks, forward + 1]]
        hops[:, forward + 1] = behind.conj().mT * np.outer(chirality, chirality)
    return site, hops
