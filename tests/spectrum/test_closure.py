"""The short version of benchmarks/closure_levels.py."""

import numpy as np
import pytest
import scipy.stats

import rhogpu
from support.families import FAMILIES, Family, closure, draw

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.errors.RhoWarning", "error::RuntimeWarning")


@pytest.mark.parametrize("name", FAMILIES)
def test_targets_as_far_as_a_few_seeds_can_tell(name):
    family = FAMILIES[name]
    found = closure(family, range(2000, 2000 + {1: 16, 16: 3}.get(family.operators, 6)))
    count = len(found.pull)
    assert np.sum(np.abs(found.pull) > 3) <= scipy.stats.binom(count, 0.03).ppf(0.999)
    if not family.short:
        assert abs(np.median(found.pull)) < 0.6 + 3 / np.sqrt(count)
        assert np.sum(found.number <= 2) >= scipy.stats.binom(found.lowest, 0.85).ppf(0.001)
        assert np.median(found.error[found.number == 1]) < (0.03 if family.operators == 1 else 0.01)


def test_the_reweighted_family_fails_without_its_weights():
    found = closure(FAMILIES["reweighted"], range(2000, 2003), ignore_weights=True)
    assert np.all(found.pull[found.number == 1] < -3)
    assert np.sum(found.number == 1) >= 2


@pytest.mark.parametrize("operators", [1, 4])
def test_a_lattice_four_times_finer_gives_the_same_energy_and_error(operators):
    ratios = []
    for seed in range(2000, 2005):
        _, data = draw(Family(operators=operators, step=1 / 4), seed)
        fine, coarse = (rhogpu.energies(d, levels=2)["levels"][0] for d in (data, data[:, ::4]))
        assert abs(4 * fine["energy"] - coarse["energy"]) < 2 * max(
            4 * fine["error"], coarse["error"]
        )
        ratios.append(4 * fine["error"] / coarse["error"])
    assert 0.5 < np.median(ratios) < 1.5


def test_a_level_fitted_far_too_low_displaces_none():
    energies, data = draw(FAMILIES["16 operators"], 4089)
    levels = [level for level in rhogpu.energies(data)["levels"] if not level["doubt"]]
    assert [level["level"] for level in levels[:3]] == [1, 2, 3]
    for level in levels:
        assert abs(level["energy"] - energies[level["level"] - 1]) < 4 * level["error"]
