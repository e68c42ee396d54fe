from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.errors import RhoError
from rhogpu.lattice.geometry import neighbour_table
from rhogpu.lattice.ordering import block_ordering, check_block, choose_block, layer_length


@given(st.tuples(*[st.sampled_from([4, 6, 8, 10, 12])] * 4))
def test_blocks_form_a_chessboard_and_their_sites_ascend_by_planes(dims):
    ordering = block_ordering(dims, choose_block(dims))
    assert np.array_equal(np.sort(ordering.sites), np.arange(np.prod(dims)))
    block, place = np.divmod(np.arange(ordering.volume), ordering.block_volume)
    black = block >= ordering.block_count // 2
    plane = np.searchsorted(ordering.plane_starts, place, side="right")
    blocks_around = own_ghosts(ordering.block_neighbours, ordering.block_faces)
    for direction, there in enumerate(own_ghosts(ordering.neighbours, ordering.faces).T):
        inside = block[there] == block
        assert np.array_equal(plane[there][inside], plane[inside] + (-1) ** direction)
        assert np.array_equal(black[there][~inside], ~black[~inside])
        assert np.array_equal(block[there][~inside], blocks_around[block, direction][~inside])


def own_ghosts(neighbours, faces):
    """The neighbours on a rank that holds the whole lattice."""
    count = len(neighbours) - faces.size
    return np.concatenate([np.arange(count), faces.ravel()])[neighbours[:count]]


@given(st.tuples(*[st.integers(1, 6)] * 3, st.integers(2, 12)), st.booleans(), st.data())
def test_the_ghosts_of_any_split_are_the_neighbours_faces(dims, blocked, data):
    block = (blocked and choose_block(dims)) or dims
    layer = layer_length(dims, block)
    cuts = data.draw(st.sets(st.sampled_from(range(layer, dims[3], layer))))
    parts = [block_ordering(dims, block, range(*p)) for p in pairwise([0, *sorted(cuts), dims[3]])]
    numbers = [part.sites + part.slices.start * np.prod(dims[:3]) for part in parts]
    faces = [own[part.faces] for own, part in zip(numbers, parts, strict=True)]
    for rank, (own, part) in enumerate(zip(numbers, parts, strict=True)):
        ghosts = np.stack([faces[(rank + 1) % len(parts)][:, 0], faces[rank - 1][:, 1]], axis=1)
        found = np.concatenate([own, ghosts.ravel()])[part.neighbours[: part.volume]]
        assert np.array_equal(found, neighbour_table(dims)[own])


def test_a_rank_holds_whole_layers():
    with pytest.raises(RhoError, match="slices 0 to 5 are not whole layers of 4"):
        block_ordering((8, 8, 8, 16), (4, 4, 4, 4), range(6))


@pytest.mark.parametrize(
    ("extent", "length"), [(4, 2), (6, 3), (10, 5), (12, 3), (14, 7), (16, 4), (18, 3), (24, 4)]
)
def test_block_lengths(extent, length):
    assert choose_block((extent, 8, 8, 8)) == (length, 4, 4, 4)


@pytest.mark.parametrize("dims", [(2, 4, 4, 4), (4, 4, 5, 4)])
def test_some_lattices_have_no_blocks(dims):
    assert choose_block(dims) is None


@pytest.mark.parametrize("block", [(4, 4, 4, 4), (1, 2, 2, 2), (5, 2, 2, 2)])
def test_an_unsuitable_block_is_refused_not_changed(block):
    with pytest.raises(RhoError, match=r"solver\.block.*12x8x8x8"):
        check_block((12, 8, 8, 8), block)


@pytest.mark.parametrize(
    ("dims", "anisotropy", "block"),
    [
        ((24, 24, 24, 128), 3.4, (4, 4, 2, 8)),
        ((20, 20, 20, 128), 3.4, (5, 5, 2, 8)),
        ((18, 18, 18, 72), 3.4, (3, 3, 3, 6)),
        ((16, 16, 16, 40), 3.4, (4, 4, 4, 4)),
        ((24, 24, 24, 128), 1.5, (4, 4, 4, 4)),
    ],
)
def test_blocks_are_long_in_a_fine_time_direction(dims, anisotropy, block):
    assert choose_block(dims, anisotropy) == block
    check_block(dims, block)
