"""The order in which the solvers store sites: by block, and by plane within each block."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rhogpu.arrays import IndexArray
from rhogpu.errors import RhoError
from rhogpu.lattice.geometry import Dims, format_extents, neighbour_table

# Block lengths, best first: 4 fits a core's cache, and shorter ones enlarge the coarse lattice.
_PREFERRED_LENGTHS = (4, 3, 5, 6, 2)
# Above this a_s / a_t, 4x4x2x8 sites are nearer a cube than 4^4, at the same cost.
_LONG_BLOCKS_ABOVE = 2


@dataclass(frozen=True)
class Ordering:
    """Red blocks come before black ones, and a block's sites ascend in x + y + z + t.

    With one block it is the even-odd ordering instead.
    """

    dims: Dims
    block: Dims
    sites: IndexArray  # the lexicographic number of the site at each position
    positions: IndexArray  # its inverse
    neighbours: IndexArray  # (position, direction), as positions
    block_neighbours: IndexArray  # (block, direction)

    @property
    def volume(self) -> int:
        return len(self.sites)

    @property
    def block_volume(self) -> int:
        return math.prod(self.block)

    @property
    def block_count(self) -> int:
        return self.volume // self.block_volume

    @property
    def plane_starts(self) -> IndexArray:
        """Where in a block each plane of equal x + y + z + t starts, and where the last ends."""
        sizes = np.bincount(_coordinate_sums(self.block))
        return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int32)

    @property
    def is_even_odd(self) -> bool:
        """Whether each half of the sites has all its neighbours in the other."""
        return self.block == self.dims and not any(extent % 2 for extent in self.dims)

    @property
    def times(self) -> IndexArray:
        return self.sites // np.int32(self.volume // self.dims[3])


def block_ordering(dims: Dims, block: Dims) -> Ordering:
    grid = [extent // length for extent, length in zip(dims, block, strict=True)]
    corners, block_neighbours = checkerboard(grid)
    planes = _coordinate_sums(block)
    offsets = np.argsort(planes % 2 if block == dims else planes, kind="stable")
    corner_coordinates = np.array(np.unravel_index(corners, grid[::-1]))
    offset_coordinates = np.array(np.unravel_index(offsets, block[::-1]))
    lengths = np.array(block[::-1])[:, None, None]
    coordinates = corner_coordinates[:, :, None] * lengths + offset_coordinates[:, None, :]
    sites = np.ravel_multi_index(tuple(coordinates), dims[::-1]).ravel().astype(np.int32)
    positions = _inverse(sites)
    neighbours = positions[neighbour_table(dims)[sites]]
    return Ordering(dims, block, sites, positions, neighbours, block_neighbours)


def choose_block(dims: Dims, anisotropy: float = 1.0) -> Dims | None:
    """Blocks that tile the lattice as a chessboard, or None if there are none."""
    if any(extent < 4 or extent % 2 for extent in dims):
        return None
    x, y, z, t = (_length(extent, _PREFERRED_LENGTHS) for extent in dims)
    if anisotropy > _LONG_BLOCKS_ABOVE and (long := _length(dims[3], (8, 6, t))) > t:
        z, t = _length(dims[2], (2, 3, z)), long
    return x, y, z, t


def _length(extent: int, preferred: Sequence[int]) -> int:
    return next(n for n in (*preferred, extent // 2) if extent % (2 * n) == 0)


def check_block(dims: Dims, block: Dims) -> None:
    if any(n < 2 or extent % (2 * n) for extent, n in zip(dims, block, strict=True)):
        raise RhoError(
            f"solver.block = {list(block)} does not fit a {format_extents(dims)} lattice: each "
            "length must be 2 or more and go into its extent an even number of times. "
            "Leave the key out to have it chosen."
        )


def checkerboard(extents: Sequence[int]) -> tuple[IndexArray, IndexArray]:
    """Lexicographic numbers with the even ones first, and the neighbours in that order."""
    order = np.argsort(_coordinate_sums(extents) % 2, kind="stable").astype(np.int32)
    return order, _inverse(order)[neighbour_table(extents)[order]]


def _coordinate_sums(extents: Sequence[int]) -> IndexArray:
    return np.asarray(np.indices(extents[::-1], np.int32).sum(axis=0, dtype=np.int32).ravel())


def _inverse(permutation: IndexArray) -> IndexArray:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse
