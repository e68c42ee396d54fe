import numpy as np
import pytest

from rhogpu.backend import select_backend
from rhogpu.errors import BackendError, RhoError
from rhogpu.gauge import reference
from rhogpu.gauge.heatbath import _independent_sites, generate_ensemble
from rhogpu.gauge.observables import plaquette, unitarity_violation
from rhogpu.lattice.geometry import neighbour_table
from support.fields import random_links, unit_links


def update(backend, links, mu, heatbath, beta=0.0, sweep=0):
    """Update the even sites' links along mu in place, and return those."""
    dims = links.shape[3::-1]
    sites = _independent_sites(dims)[0]
    kernel = backend.kernel("heatbath", "update_links", np.float64)
    kernel(sites.size, links, neighbour_table(dims), sites, mu, heatbath, beta, 1, 7, sweep)
    return links.reshape(-1, 4, 3, 3)[sites, mu]


def assert_mean(samples, expected, resolution):
    """Within four standard errors, which must be small enough to mean something."""
    error = np.std(samples) / np.sqrt(len(samples) - 1)
    assert error < resolution
    assert abs(np.mean(samples) - expected) < 4 * error


@pytest.mark.parametrize("mu", range(4))
def test_overrelaxation_reflects_the_links_and_keeps_the_action(cpu, mu):
    dims = (4, 2, 6, 4)
    before = random_links(dims, 1, spread=0.5)
    links = before.copy()
    expected = reference.overrelax(before, mu).reshape(-1, 3, 3)[_independent_sites(dims)[0]]
    assert np.abs(update(cpu, links, mu, heatbath=0) - expected).max() < 1e-12
    assert plaquette(links) == pytest.approx(plaquette(before), abs=1e-14)
    assert np.abs(links - before).max() > 0.5


@pytest.mark.parametrize("beta", [0, 0.2, 0.5, 5.7])
def test_heatbath_samples_the_exact_one_link_distribution(cpu, beta):
    """Among unit links the weight is exp(2 beta Re tr U), and Weyl's formula integrates it."""
    a, b = np.meshgrid(*2 * [np.linspace(0, 2 * np.pi, 100, endpoint=False)])
    x, y, z = np.exp([1j * a, 1j * b, -1j * (a + b)])
    trace = (x + y + z).real
    weight = abs((x - y) * (y - z) * (z - x)) ** 2 * np.exp(2 * beta * trace)
    links = unit_links((8, 8, 16, 16))
    for sweep in range(8):
        sampled = update(cpu, links, 1, 1, beta, sweep)
    traces = np.trace(sampled, axis1=1, axis2=2).real
    assert_mean(traces, np.average(trace, weights=weight), 0.01)
    assert_mean(traces**2, np.average(trace**2, weights=weight), 0.025)
    assert_mean(traces[1:] * (traces[:-1] - traces.mean()), 0, 0.02)


def test_plaquette_of_the_literature(cpu):
    """0.5492 at beta = 5.7, in a large volume."""
    fields = generate_ensemble(cpu, (8, 8, 8, 8), 5.7, 18, 1, thermalisation=40, separation=5)
    assert_mean([plaquette(links) for links in fields], 0.5492, 0.0008)


def test_strong_coupling_series_on_odd_extents(cpu):
    """At beta = 1 the plaquette is beta / 18 + beta^2 / 216, to 1e-4."""
    fields = generate_ensemble(cpu, (3, 4, 5, 3), 1.0, 150, 1, thermalisation=5, separation=1)
    assert_mean([plaquette(links) for links in fields], 1 / 18 + 1 / 216, 0.001)


@pytest.mark.parametrize("dims", [(2, 4, 2, 6), (3, 2, 5, 4), (3, 3, 3, 3)])
def test_links_that_are_updated_together_do_not_see_each_other(dims):
    groups, table = _independent_sites(dims), neighbour_table(dims)
    assert sorted(np.concatenate(groups)) == list(range(len(table)))
    assert not any(np.isin(table[sites], sites).any() for sites in groups)


def test_the_seed_fixes_the_ensemble_on_any_number_of_threads():
    def ensemble(seed, threads):
        backend = select_backend("cpu", threads=threads)
        fields = generate_ensemble(
            backend, (4, 2, 4, 3), 5.7, 2, seed, thermalisation=2, separation=1
        )
        return np.array(list(fields))

    fields = ensemble(5, threads=1)
    assert np.array_equal(fields, ensemble(5, threads=3))
    for other in (fields[::-1], ensemble(6, 1), ensemble(5 + 2**63, 1)):
        assert np.abs(fields - other).max() > 0.5
    assert unitarity_violation(fields[1]) < 1e-14
    assert np.abs(np.linalg.det(fields) - 1).max() < 1e-14


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"dims": (4, 4, 1, 4)}, "extents of 2 or more"),
        ({"dims": (999,) * 4}, "at most"),
        ({"beta": np.nan}, "beta"),
        ({"beta": -1}, "beta"),
        ({"seed": -1}, "seed"),
        ({"separation": 0}, "separation"),
        ({"boundary": "antiperiodic"}, "boundary must be one of periodic, open"),
        ({"anisotropy": 0}, "anisotropy must be from"),
        ({"anisotropy": np.nan}, "anisotropy must be from"),
        ({"anisotropy": "3"}, "anisotropy must be a real number"),
    ],
)
def test_bad_settings_are_named(cpu, change, cause):
    with pytest.raises(RhoError, match=cause):
        next(
            generate_ensemble(cpu, **{"dims": (2,) * 4, "beta": 6, "count": 1, "seed": 1} | change)
        )


def test_a_lattice_too_large_for_memory_is_refused(cpu, monkeypatch):
    monkeypatch.setattr(cpu, "free_memory", lambda: 10**9)
    with pytest.raises(BackendError, match=r"6\.5 GB of host memory, and 1\.0 GB are free"):
        next(generate_ensemble(cpu, (32, 32, 32, 64), 6.0, 1, 1))
