import numpy as np
import pytest

from rhogpu.gauge.plausibility import plaquette_groups

SITES = 16**3 * 32


def plaquettes(rng, count, mean=0.575, slope=0.2):
    return mean + np.sqrt(slope / (6 * SITES)) * rng.standard_normal(count)


@pytest.mark.parametrize("slope", [0.05, 0.2, 0.3])
@pytest.mark.parametrize("count", [1, 2, 3, 5, 10, 30, 1000])
def test_one_ensemble_is_seldom_split(count, slope):
    rng = np.random.default_rng(count)
    groups = [plaquette_groups(plaquettes(rng, count, slope=slope), SITES) for _ in range(200)]
    assert sum(len(found) > 1 for found in groups) <= 2


@pytest.mark.parametrize(
    "sizes", [(1, 1), (2, 1), (50, 50), (200, 1), (30, 30, 30), (100, 2, 1)], ids=str
)
def test_couplings_a_twentieth_apart_are_told_apart(sizes):
    rng = np.random.default_rng(0)
    means = 0.575 + 0.2 * 0.05 * np.array([0, 1, -1])
    values = np.concatenate([plaquettes(rng, n, m) for n, m in zip(sizes, means, strict=False)])
    expected = np.split(np.arange(len(values)), np.cumsum(sizes)[:-1])
    assert plaquette_groups(values, SITES) == [part.tolist() for part in expected]
