import numpy as np
import pytest

from rhogpu.errors import RhoError
from rhogpu.scale.anisotropy import Anisotropy, given_anisotropy, measure_anisotropy
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.resampling import make_resampling

COUNT = 40
JACKKNIFE = make_resampling(COUNT)


def noisy(spatial, temporal, noise, seed=0):
    rng = np.random.default_rng(seed)
    return [w + noise * rng.normal(size=(COUNT, *w.shape)) for w in (spatial, temporal)]


def confining(xi, times=16):
    """Corners and the self-energies of the sides y and t differ between the two kinds."""
    r, y, t = np.arange(1, 4)[:, None], np.arange(1, 4), np.arange(1, times + 1)
    return np.exp(-0.2 * r * y - 0.3 * (r + y)), 0.7 * np.exp(
        -0.2 * r * t / xi - 0.3 * r - 0.05 * t
    )


def one_gluon_exchange(xi):
    """exp(-<flux^2>), with the free propagator of the anisotropic Wilson action."""
    k, k_t = (np.pi * (np.arange(n) + 0.5) / n for n in (16, 64))
    axes = np.meshgrid(k, k, k, k_t, indexing="ij", sparse=True)
    q = [np.sin(axis / 2) ** 2 * w for axis, w in zip(axes, (1, 1, 1, xi**2), strict=True)]

    def loops(mu, sizes, norm):
        field = (norm * (q[0] + q[mu]) / sum(q)).mean(axis=tuple({1, 2, 3} - {mu}))
        one, other = (
            (np.sin(np.outer(np.arange(1, n + 1), p) / 2) / np.sin(p / 2)) ** 2 / len(p)
            for n, p in ((3, k), (sizes, axes[mu].ravel()))
        )
        return np.exp(-0.2 * one @ field @ other.T)

    return loops(1, 3, xi), loops(3, 16, 1 / xi)


@pytest.mark.parametrize("xi", [0.7, 1, 2.5, 3.444, 7])
def test_an_area_law_gives_xi_exactly(xi):
    found = measure_anisotropy(*noisy(*confining(xi), 1e-12), JACKKNIFE).estimate
    assert (found.value, found.systematic) == pytest.approx((xi, 0.025 * xi), abs=1e-8)


@pytest.mark.parametrize("xi", [1, 2, 3.5, 6])
def test_at_weak_coupling_the_systematic_error_covers_the_lattice_artefact(xi):
    found = measure_anisotropy(*noisy(*one_gluon_exchange(xi), 0), JACKKNIFE).estimate
    assert abs(found.value - xi) <= found.systematic


def test_the_error_matches_the_scatter():
    found = [
        measure_anisotropy(*noisy(*confining(3), 1e-3, seed), JACKKNIFE).estimate
        for seed in range(60)
    ]
    assert 0.75 < np.std([(xi.value - 3) / xi.error for xi in found]) < 1.3


@pytest.mark.parametrize(
    ("loops", "cause"),
    [
        (noisy(*confining(4, times=7), 1e-6), "time extent"),
        (noisy(*confining(4), 3), "lost in noise"),
        (noisy(*confining(4), 0.04), "error over 10%"),
    ],
    ids=["short", "noise", "vague"],
)
def test_loops_that_fix_no_xi_give_none(loops, cause):
    with pytest.raises(RhoError, match=cause):
        measure_anisotropy(*loops, JACKKNIFE)


def test_a_setting_that_the_loops_contradict_is_doubted():
    measured = Anisotropy(3.5, 0.03, 0.15, "loops")
    assert not given_anisotropy(Estimate(3.444, 0.006), measured).doubts
    assert "not the bare xi0" in given_anisotropy(Estimate(4.3, 0), measured).doubts[0]
