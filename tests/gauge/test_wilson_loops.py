from itertools import permutations

import numpy as np
import pytest

from rhogpu.gauge import reference
from rhogpu.gauge.formats import read_gauge
from rhogpu.gauge.wilson_loops import spatial_loops, wilson_loops
from support.fields import gauge_transform, opened, random_links, random_unitary, unit_links

DIMS = (4, 3, 5, 6)


def test_loops_follow_their_formula_also_round_the_lattice(cpu):
    links = random_links(DIMS, 1) * np.exp(0.3j)
    expected = reference.wilson_loops(links, 4, 7)
    assert np.abs(wilson_loops(cpu, links, 4, 7) - expected).max() < 1e-13


def test_open_boundaries_leave_the_loops_that_exist(cpu):
    links = opened(random_links(DIMS, 1))
    found = wilson_loops(cpu, links, 2, 7)
    assert np.abs(found[:, :5] - reference.wilson_loops(links, 2, 5)).max() < 1e-13
    assert np.isnan(found[:, 5:]).all()


def test_spatial_loops_follow_their_formula_and_ignore_time_links(cpu):
    links = random_links(DIMS, 1)
    expected = reference.wilson_loops(links, 3, 3, list(permutations(range(3), 2)))
    assert np.abs(spatial_loops(cpu, opened(links), 3) - expected).max() < 1e-13


@pytest.mark.parametrize("boundary", [np.copy, opened])
def test_a_constant_electric_field_gives_the_area_law_in_any_gauge(cpu, boundary):
    charges, field = np.array([1, 1, -2]), 2 * np.pi / DIMS[3]
    links = boundary(unit_links(DIMS))
    for t in range(DIMS[3]):
        links[t, ..., :3, :, :] = np.diag(np.exp(1j * field * t * charges))
    links = gauge_transform(links, random_unitary(np.random.default_rng(2), DIMS[::-1]))
    areas = np.outer([1, 2], [1, 2, 3])
    expected = np.cos(field * areas[..., None] * charges).mean(axis=-1)
    assert np.abs(wilson_loops(cpu, links, 2, 3) - expected).max() < 1e-13


def test_loops_of_a_real_file(cpu, shared):
    gauge = read_gauge(shared / "data/gauge/qlua_random.lime")
    loops = wilson_loops(cpu, gauge.links, 4, 4)
    assert loops[0, 0] == pytest.approx(gauge.temporal_plaquette, abs=1e-13)
    assert np.abs(loops - reference.wilson_loops(gauge.links, 4, 4)).max() < 1e-13


@pytest.mark.parametrize(
    "digits",
    [5, pytest.param(6, marks=pytest.mark.xfail(strict=True, reason="off by up to 1.9e-6"))],
)
def test_loops_of_chroma(cpu, shared, digits):
    """Chroma's W(1, 1) is itself 0.9e-6 below the file's temporal plaquette, which it should be."""
    loops = wilson_loops(cpu, read_gauge(shared / "data/gauge/qlua_random.lime").links, 4, 4)
    found = [loops[0, 0], loops[1, 2], loops[3, 3]]
    assert found == pytest.approx([0.994728, 0.986827, 0.989661], abs=0.5 * 10.0**-digits)
