"""Other groups' correlators against their own results, whole and cut short."""

import numpy as np
import pytest

import rhogpu

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.errors.RhoWarning", "error::RuntimeWarning")

# file: options, and the authors' energy and error
PUBLISHED = {
    "analysis/hpqcd_eta_s": ({"period": 64}, 0.41620, 0.00012),
    "analysis/kpi_pion": ({"period": 96}, 0.08028, 0.00020),
    "analysis/kpi_kaon": ({"period": 96}, 0.28857, 0.00018),
    "analysis/kpi_isospin_3_2": ({"period": 96, "thermal": 0.28857 - 0.08028}, 0.3695, 0.0003),
    "jpsi_4x4": ({"period": 64}, 1.0209, 0.0026),
}


def ground(data, name):
    return next(iter(rhogpu.energies(data, levels=1, **PUBLISHED[name][0])["levels"]), None)


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_whole_correlator_gives_the_published_energy(shared, name):
    _, energy, error = PUBLISHED[name]
    level = ground(np.load(shared / "data" / f"{name}.npy"), name)
    assert level["doubt"] is None
    assert abs(level["energy"] - energy) < 2 * level["error"] < 8 * error


@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.parametrize(
    "times", [range(5, 17), pytest.param(range(17, 96), marks=pytest.mark.slow)], ids=str
)
def test_a_cut_correlator_is_doubted_or_covers_the_whole_ones_energy(shared, name, times):
    data = np.load(shared / "data" / f"{name}.npy")
    whole = ground(data, name)["energy"]
    levels = {last: ground(data[:, : last + 1], name) for last in times if last < data.shape[1]}
    pulls = {
        last: (level["energy"] - whole) / level["error"]
        for last, level in levels.items()
        if level and not level["doubt"]
    }
    assert pulls
    assert not {last: pull for last, pull in pulls.items() if abs(pull) > 3}
