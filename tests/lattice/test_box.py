import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box, plane_wave, time_hop_factors


def ring_inverse(factors):
    """The propagator of a massive scalar on a ring whose hops carry these factors."""
    forward = np.roll(np.diag(factors), 1, axis=1)
    return np.linalg.inv(2.3 * np.eye(len(factors)) - forward - forward.T)


@given(st.integers(3, 12), st.integers(0, 11))
def test_p_plus_a_weights_give_the_line_on_a_ring_of_twice_the_length(slices, source):
    box, source = Box((2, 2, 2, slices), "p+a"), source % slices
    solved = [ring_inverse(time_hop_factors(slices, flip))[:, source] for flip in box.solves]
    line = (box.solve_weights(source) * solved).sum(axis=0)[box.sink_times(source)]
    np.testing.assert_allclose(line, ring_inverse(np.ones(box.period))[:slices, 0], atol=1e-13)


def test_the_short_way_crosses_the_boundary_only_to_the_far_side():
    box = Box((2, 2, 2, 8))
    assert np.flatnonzero(box.across_boundary(1)).tolist() == [6, 7]
    assert np.flatnonzero(box.across_boundary(6)).tolist() == [0, 1, 2]


def test_a_plane_wave_has_the_boxs_momentum():
    box, d = Box((4, 6, 5, 8)), (1, -2, 2)
    wave = plane_wave(d, box.spatial)
    for axis, p in enumerate(box.momentum(d)):
        np.testing.assert_allclose(np.roll(wave, -1, 2 - axis), np.exp(1j * p) * wave)


def test_an_unknown_boundary_is_refused():
    with pytest.raises(
        RhoError, match=r"one of p\+a, antiperiodic, periodic, open, not 'dirichlet'"
    ):
        Box((2, 2, 2, 2), "dirichlet")
