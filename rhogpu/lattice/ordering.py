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
    """Of one rank's `slices`. Red blocks come before black ones, each colour layer by layer in
    time, and a block's sites ascend in x + y + z + t.

    With one block it is the even-odd ordering instead, whose layers are slices, or with an odd
    extent the lexicographic one. The sites of the slices before and after follow as ghosts,
    (colour, after or before, site), even if the rank holds those slices itself.
    """

    dims: Dims  # of the whole lattice
    block: Dims
    slices: range
    sites: IndexArray  # the lexicographic number, within `slices`, of the site at each position
    positions: IndexArray  # its inverse
    neighbours: IndexArray  # (position or ghost, direction), as positions
    faces: IndexArray  # (colour, first or last slice, site): the positions that are others' ghosts
    block_neighbours: IndexArray  # the same two tables for the lattice of blocks
    block_faces: IndexArray

    @property
    def colours(self) -> int:
        return len(self.faces)

    @property
    def layers(self) -> range:
        length = layer_length(self.dims, self.block)
        return range(self.slices.start // length, self.slices.stop // length)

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
        return self.block == self.dims and self.colours == 2

    @property
    def times(self) -> IndexArray:
        return self.sites // np.int32(math.prod(self.dims[:3])) + np.int32(self.slices.start)


def layer_length(dims: Dims, block: Dims) -> int:
    """Ranks share a lattice in whole layers of this many slices."""
    return 1 if block == dims else block[3]


def block_ordering(dims: Dims, block: Dims, slices: range | None = None) -> Ordering:
    """Of whole layers, by default of all."""
    slices = range(dims[3]) if slices is None else slices
    cell = (1, 1, 1, 1) if block == dims else block
    if slices.start % cell[3] or slices.stop % cell[3]:
        raise RhoError(f"slices {slices[0]} to {slices[-1]} are not whole layers of {cell[3]}")
    colours = 1 if any(extent % 2 for extent in dims) else 2
    extents = (*dims[:3], len(slices))
    grid = [extent // length for extent, length in zip(extents, cell, strict=True)]
    cell_colours = _colours(grid, (1, 1, 1, 1), slices.start // cell[3], colours)
    corners = np.argsort(cell_colours[1:-1].ravel(), kind="stable").astype(np.int32)
    offsets = np.argsort(_coordinate_sums(cell), kind="stable")
    corner_coordinates = np.array(np.unravel_index(corners, grid[::-1]))
    offset_coordinates = np.array(np.unravel_index(offsets, cell[::-1]))
    lengths = np.array(cell[::-1])[:, None, None]
    coordinates = corner_coordinates[:, :, None] * lengths + offset_coordinates[:, None, :]
    sites = np.ravel_multi_index(tuple(coordinates), extents[::-1]).ravel().astype(np.int32)
    tables = _tables(extents, sites, _colours(extents, cell, slices.start, colours))
    block_tables = tables if block == dims else _tables(grid, corners, cell_colours)
    return Ordering(dims, block, slices, sites, _inverse(sites), *tables, *block_tables)


def _colours(extents: Sequence[int], cell: Dims, start: int, colours: int) -> IndexArray:
    """(t, site of a slice), from the slice before `start` to the one after the last."""
    z, y, x = np.indices(extents[2::-1], np.int32).reshape(3, -1)
    t = np.arange(start - 1, start + extents[3] + 1, dtype=np.int32)[:, None]
    return (x // cell[0] + y // cell[1] + z // cell[2] + t // cell[3]) % colours


def _tables(
    extents: Sequence[int], order: IndexArray, colours: IndexArray
) -> tuple[IndexArray, IndexArray]:
    """The neighbours and the faces of points in this lexicographic `order`."""
    numbers = np.arange(colours.size, dtype=np.int32).reshape(colours.shape)
    ghosts, faces = (
        np.array([[numbers[t, colours[t] == c] for t in times] for c in np.unique(colours)])
        for times in ((-1, 0), (1, -2))
    )
    padded = np.concatenate([order + np.int32(colours.shape[1]), ghosts.ravel()])
    positions = _inverse(padded)
    return positions[neighbour_table((*extents[:3], len(colours)))[padded]], positions[faces]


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
