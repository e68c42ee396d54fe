"""The heatbath with anisotropy and open boundaries, which give plaquettes different couplings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.backend import select_backend
from rhogpu.gauge import reference
from rhogpu.gauge.formats import read_gauge
from rhogpu.gauge.heatbath import Chain, _batches, generate_ensemble
from rhogpu.gauge.observables import unitarity_violation
from rhogpu.lattice.geometry import neighbour_table
from support.fields import opened, random_links

EDGES, INSIDE = [0, -1], np.s_[1:-1]


def loops(links, mu, sides):
    """U_mu times its staples towards these directions."""
    u = np.moveaxis(links, 4, 0)
    staples = sum(reference.staples(u[mu], u[nu], mu, nu) for nu in sides if nu != mu)
    return u[mu] @ staples.conj().mT


def trace(matrices):
    return np.trace(matrices, axis1=-2, axis2=-1).real


def plaquettes(links):
    """By slice: the spatial ones, and the temporal ones that start there."""
    spatial = sum(trace(loops(links, mu, range(3))) for mu in range(3)) / 36
    return spatial.mean(axis=(1, 2, 3)), trace(loops(links, 3, range(3))).mean(axis=(1, 2, 3)) / 18


def couplings(kinds):
    """The beta_k of S = -sum_k beta_k Re tr M_k / 3, from each link's loops M_k (k, ..., 3, 3).

    The Schwinger-Dyson equations are sum_l beta_l <tr H_k H_l> = 8 <Re tr M_k>, with H the
    traceless part of (M - M^+) / 2i.
    """
    h = (kinds - kinds.conj().mT) / 2j
    h = (h - trace(h)[..., None, None] * np.eye(3) / 3).reshape(len(kinds), -1)
    return np.linalg.solve((h.conj() @ h.T).real, 8 * trace(kinds).reshape(len(kinds), -1).sum(1))


def spatial_link_couplings(links, slices):
    """Of the spatial and the temporal plaquettes."""
    kinds = [[loops(links, mu, sides)[slices] for mu in range(3)] for sides in (range(3), [3])]
    return couplings(np.array(kinds))


def assert_means(samples, expected, resolution):
    error = np.std(samples, axis=0) / np.sqrt(len(samples) - 1)
    assert np.all(error < resolution)
    assert np.all(abs(np.mean(samples, axis=0) - expected) < 4 * error)


def one_plaquette(beta):
    """The leading term of the character expansion, by Weyl's formula."""
    a, b = np.meshgrid(*2 * [np.linspace(0, 2 * np.pi, 60, endpoint=False)])
    x, y, z = np.exp([1j * a, 1j * b, -1j * (a + b)])
    mean = (x + y + z).real / 3
    return np.average(mean, weights=abs((x - y) * (y - z) * (z - x)) ** 2 * np.exp(beta * mean))


@pytest.mark.parametrize(("boundary", "edge"), [("open", 0.5), ("periodic", 1)])
def test_each_kind_of_plaquette_at_strong_coupling(cpu, boundary, edge):
    """The next terms are of the fifth order in the plaquettes, below 1e-4."""
    beta, xi0 = 1.5, 1.5
    chain = {"thermalisation": 5, "separation": 1, "boundary": boundary, "anisotropy": xi0}
    found = []
    for links in generate_ensemble(cpu, (3, 4, 4, 3), beta, 80, 1, **chain):
        spatial, temporal = plaquettes(links)
        found.append([*spatial, *temporal[:2]])
    weights = [edge / xi0, 1 / xi0, edge / xi0, xi0, xi0]
    assert_means(found, [one_plaquette(beta * weight) for weight in weights], 0.003)


def test_schwinger_dyson_equations_give_back_every_coupling(cpu):
    beta, xi0 = 5.8, 2.0
    chain = {"thermalisation": 20, "separation": 1, "boundary": "open", "anisotropy": xi0}
    found = [
        [
            *spatial_link_couplings(links, EDGES),
            *spatial_link_couplings(links, INSIDE),
            *couplings(loops(links, 3, range(3))[None, :-1]),
        ]
        for links in generate_ensemble(cpu, (6, 6, 6, 4), beta, 20, 1, **chain)
    ]
    expected = beta * np.array([0.5 / xi0, xi0, 1 / xi0, xi0, xi0])
    assert_means(found, expected, 0.03 * expected)


def test_openqcd_also_halves_the_spatial_plaquettes_of_its_boundaries(shared):
    """Its action has small rectangle terms too, which these equations leave out."""
    for name in ("open_4448", "open_4x4x4x12"):
        links = read_gauge(shared / "data" / "actions" / f"{name}.openqcd").links
        spatial, temporal = spatial_link_couplings(links, EDGES)
        assert spatial / temporal == pytest.approx(0.5, abs=0.1)


@settings(max_examples=10)
@given(
    dims=st.tuples(*[st.integers(2, 5)] * 4),
    xi0=st.floats(0.3, 6),
    is_open=st.booleans(),
)
def test_overrelaxation_moves_every_link_and_keeps_the_action(cpu, dims, xi0, is_open):
    def action(links):
        spatial, temporal = plaquettes(links)
        return (spatial.sum() - is_open * spatial[EDGES].sum() / 2) / xi0 + temporal.sum() * xi0

    before = (opened if is_open else np.copy)(random_links(dims, 1, spread=0.5))
    links, update = before.copy(), cpu.kernel("heatbath", "update_links", np.float64)
    chain = Chain(dims, 6, 1, boundary="open" if is_open else "periodic", anisotropy=xi0)
    for directions, groups in _batches(chain):
        for mu in directions:
            for sites, weight in groups:
                update(sites.size, links, neighbour_table(dims), sites, mu, 0, 0, weight, 0, 0)
    assert action(links) == pytest.approx(action(before), abs=1e-12)
    moved = (links != before).any(axis=(-2, -1))
    assert np.array_equal(moved, before.any(axis=(-2, -1)))


@pytest.mark.parametrize("dims", [(2, 3, 2, 2), (4, 2, 4, 5)])
def test_an_open_chain_is_unitary_and_the_same_on_any_number_of_threads(dims):
    chain = {"thermalisation": 3, "boundary": "open", "anisotropy": 3}
    one, three = (
        next(generate_ensemble(select_backend("cpu", threads=threads), dims, 5.7, 1, 1, **chain))
        for threads in (1, 3)
    )
    assert np.array_equal(one, three)
    assert not one[-1, ..., 3, :, :].any()
    assert unitarity_violation(one) < 1e-14
