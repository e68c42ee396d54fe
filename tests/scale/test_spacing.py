import json

import numpy as np
import pytest

from rhogpu.errors import RhoError
from rhogpu.scale.lattice_coulomb import lattice_coulomb
from rhogpu.scale.ranges import Ranges, choose_ranges
from rhogpu.scale.spacing import set_scale
from rhogpu.storage.json_document import json_text

ALPHA = (0.75, 0.6, 0.3)
RANGES = choose_ranges((16, 16, 16, 32))
R, T = np.arange(1, 9), np.arange(1, 17)
CORRECTION = lattice_coulomb(R, ALPHA) - 1 / R
R0 = np.sqrt((1.65 - 0.3) / 0.09)


def synthetic_loops(seed, count=100, noise=2e-4, sigma=0.09, c=-0.25, excited=0.0):
    """The noise is correlated in r and in t, and grows with both."""
    potential = 0.2 - 0.3 / R + sigma * R + c * CORRECTION
    mean = np.exp(-np.outer(potential, T)) * (1 + excited * np.exp(-0.7 * T)) / R[:, None]
    steps = np.random.default_rng(seed).normal(size=(count, len(R), len(T)))
    return mean * (1 + noise * R[:, None] * steps.cumsum(axis=1).cumsum(axis=2))


def scale(loops, ranges=RANGES, **options):
    found = set_scale(loops, ranges, ALPHA, 0.5, **options)
    return json.loads(json_text(found))


def test_both_forms_recover_their_own_potential():
    found = scale(synthetic_loops(1, noise=1e-8))
    parameters = {k: v["value"] for k, v in found["fits"]["corrected"]["parameters"].items()}
    assert parameters == pytest.approx({"A": 0.2, "B": -0.3, "sigma": 0.09, "C": -0.25}, abs=1e-6)
    assert found["fit"] == "corrected"
    assert found["spacing"]["value"] == pytest.approx(0.5 / R0)
    shift = abs(found["fits"]["continuum"]["r0_over_a"]["value"] - R0)
    assert found["r0_over_a"]["systematic"] == pytest.approx(shift, rel=1e-3)
    continuum = scale(synthetic_loops(1, noise=1e-8, c=0))["fits"]["continuum"]
    assert continuum["r0_over_a"]["value"] == pytest.approx(R0)
    assert (continuum["distances"], continuum["dof"]) == ([2, 3, 4, 5, 6, 7], 3)


def test_errors_match_the_scatter_between_ensembles():
    results = [scale(synthetic_loops(seed, noise=2e-3))["spacing"] for seed in range(60)]
    pulls = [(spacing["value"] - 0.5 / R0) / spacing["error"] for spacing in results]
    assert abs(np.mean(pulls)) < 0.4
    assert 0.75 < np.std(pulls) < 1.3


def test_loops_lost_in_noise_shorten_a_fit_or_drop_a_distance():
    loops = synthetic_loops(2)
    loops[::2, 6, 4:] *= -1
    loops[::2, 5, 6:] *= -1
    found = scale(loops)
    assert [point["times"] for point in found["potential"][4:6]] == [[4, 7], [4, 6]]
    assert found["fits"]["corrected"]["distances"] == [1, 2, 3, 4, 5, 6]
    assert any("r = [7] are lost in noise" in warning for warning in found["warnings"])
    assert abs(found["r0_over_a"]["value"] - R0) < 4 * found["r0_over_a"]["error"]


@pytest.mark.parametrize(
    ("loops", "doubt"),
    [
        (synthetic_loops(3, excited=0.3), "excited states"),
        (synthetic_loops(3, sigma=0.02), "extrapolation"),
        (synthetic_loops(3, count=10), "regularised"),
        (synthetic_loops(3, count=20).repeat(8, axis=0), "bins are too short"),
        (synthetic_loops(3) * np.exp(-np.outer(0.01 * (R == 4), T)), "fits badly"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_doubtful_results_say_so(loops, doubt):
    assert any(doubt in warning for warning in scale(loops)["warnings"])
    assert not any(doubt in warning for warning in scale(synthetic_loops(3))["warnings"])


def test_binning_undoes_repeated_configurations():
    loops = synthetic_loops(4)
    binned = scale(loops.repeat(3, axis=0), bin_size=3)
    assert binned["r0_over_a"] == pytest.approx(scale(loops)["r0_over_a"], rel=1e-6)


def test_three_distances_fall_back_to_the_continuum_form():
    found = scale(synthetic_loops(5), Ranges(range(4, 8), range(3, 6), range(3, 6)))
    assert (found["fit"], found["fits"]["continuum"]["p"]) == ("continuum", None)
    assert "no Coulomb correction" in found["warnings"][0]


@pytest.mark.parametrize(
    ("loops", "reason"),
    [
        (synthetic_loops(6, sigma=0, c=0), "string tension is not clearly positive"),
        (synthetic_loops(6, sigma=0.003), "too flat"),
        (synthetic_loops(6, noise=100), "stand clear of the noise"),
    ],
    ids=["deconfined", "flat", "noise"],
)
def test_no_failed_fit_becomes_a_number(loops, reason):
    found = scale(loops)
    assert found["spacing"] is found["r0_over_a"] is None
    assert all(reason in fit["reason"] for fit in found["fits"].values())


def test_lattice_artefacts_do_not_pass_for_a_string_tension():
    assert scale(synthetic_loops(6, sigma=0))["spacing"] is None


def test_identical_configurations_are_refused():
    with pytest.raises(RhoError, match="same on all configurations"):
        scale(np.ones((5, 8, 16)))


@pytest.mark.parametrize(
    ("dims", "ends"),
    [
        ((16, 16, 16, 32), [(4, 7), (1, 7), (2, 7)]),
        ((12, 12, 12, 12), [(4, 6), (1, 5), (2, 5)]),
        ((8, 8, 24, 8), [(2, 4), (1, 4), (2, 4)]),
        ((48, 48, 48, 96), [(6, 9), (1, 23), (2, 23)]),
    ],
)
def test_ranges_follow_the_lattice(dims, ends):
    assert choose_ranges(dims) == Ranges(*(range(a, b + 1) for a, b in ends))


@pytest.mark.parametrize(
    ("dims", "given", "cause"),
    [
        ((4, 4, 4, 8), {}, "too small"),
        ((6, 6, 6, 12), {}, "too few distances"),
        ((12,) * 4, {"times": (4, 7)}, "scale.times ends at 7, .* the last is 6"),
        ((12,) * 4, {"distances": (1, 7)}, "scale.distances ends at 7"),
        ((12,) * 4, {"distances": (3, 4)}, "too few distances"),
    ],
)
def test_impossible_ranges_are_refused(dims, given, cause):
    with pytest.raises(RhoError, match=cause):
        choose_ranges(dims, **given)
