import numpy as np
import pytest

from rhogpu.gauge.formats import scan_gauge, write_nersc
from rhogpu.gauge.heatbath import generate_ensemble
from rhogpu.gauge.plausibility import (
    largest_phase,
    plaquette_asymmetry,
    plaquette_groups,
    sign_of_anisotropy,
)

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


@pytest.mark.parametrize(
    ("boundary", "xi0", "sign"),
    [("open", 1, 0), ("periodic", 1, 0), ("open", 1.2, 1), ("periodic", 0.8, -1)],
)
def test_anisotropy_is_recognised_and_boundaries_do_not_pass_for_it(
    cpu, tmp_path, boundary, xi0, sign
):
    chain = {"thermalisation": 10, "separation": 1, "boundary": boundary, "anisotropy": xi0}
    asymmetries = []
    for links in generate_ensemble(cpu, (4, 4, 4, 8), 5.8, 6, 1, **chain):
        write_nersc(tmp_path / "field", links)
        asymmetries.append(plaquette_asymmetry(scan_gauge(tmp_path / "field")))
    assert sign_of_anisotropy(asymmetries, 4**3 * 8) == sign


def test_an_absent_link_has_no_phase():
    assert largest_phase(np.array([np.eye(3), -0.0 * np.eye(3)], complex)) == 0
