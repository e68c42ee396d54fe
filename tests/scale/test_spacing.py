import json

import numpy as np
import pytest
import scipy.stats

from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box
from rhogpu.scale.anisotropy import Anisotropy, ResampledAnisotropy, given_anisotropy
from rhogpu.scale.lattice_coulomb import lattice_coulomb
from rhogpu.scale.ranges import Ranges, choose_ranges
from rhogpu.scale.spacing import set_scale
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.resampling import make_resampling
from rhogpu.storage.json_document import json_text

ALPHA = (0.75, 0.6, 0.3)
RANGES = choose_ranges(Box((16, 16, 16, 32)))
R, T = np.arange(1, 9), np.arange(1, 17)
CORRECTION = lattice_coulomb(R, ALPHA) - 1 / R
R0 = np.sqrt((1.65 - 0.3) / 0.09)


def synthetic_loops(seed, count=100, noise=2e-4, sigma=0.09, c=-0.25, excited=0.0, xi=1):
    """The noise is correlated in r and in t, and grows with both."""
    potential = (0.2 - 0.3 / R + sigma * R + c * CORRECTION) / xi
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


@pytest.mark.parametrize("count", [2, 4, 8])
def test_few_bins_give_errors_that_follow_students_t(count):
    results = [scale(synthetic_loops(seed, count))["r0_over_a"] for seed in range(100, 120)]
    pulls = [abs(r0["value"] - R0) / r0["error"] for r0 in results]
    assert 0.5 < np.median(pulls) / scipy.stats.t(count - 1).ppf(0.75) < 2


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
        (synthetic_loops(3, count=4), "only 4 bins"),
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


def test_weights_undo_a_biased_choice_of_configurations():
    loops, weights = synthetic_loops(4), np.tile([1.0, 3.0], 50)
    repeated = scale(loops.repeat(weights.astype(int), axis=0), bin_size=4)
    weighted = scale(loops, bin_size=2, weights=weights)
    assert weighted["r0_over_a"] == pytest.approx(repeated["r0_over_a"], rel=1e-6)
    assert weighted["r0_over_a"] != pytest.approx(scale(loops, bin_size=2)["r0_over_a"], rel=1e-6)
    assert weighted["effective_configurations"] == pytest.approx(80)


def test_a_finer_time_spacing_gives_the_same_r0_and_adds_the_error_of_xi():
    loops, ranges = (
        synthetic_loops(1, noise=1e-8, xi=2),
        choose_ranges(Box((16, 16, 16, 32), anisotropy=2)),
    )

    def r0(xi, error=0):
        return scale(loops, ranges, xi=given_anisotropy(Estimate(xi, error), None))["r0_over_a"]

    assert r0(2)["value"] == pytest.approx(R0)
    assert r0(2, 0.01)["error"] == pytest.approx(
        (r0(1.99)["value"] - r0(2.01)["value"]) / 2, rel=1e-3
    )
    found = scale(loops, ranges, xi=given_anisotropy(Estimate(2, 0), None))
    assert (found["fits"]["corrected"]["times"], found["fits"]["later times"]["times"]) == (
        [8, 14],
        [10, 16],
    )


def test_a_measured_xi_runs_through_the_samples():
    """Each configuration has its own a_t, so r0 fluctuates only if the correlation is lost."""
    xis = 2 + 0.001 * np.random.default_rng(0).normal(size=100)
    loops = synthetic_loops(1, noise=1e-6, xi=2) ** (2 / xis[:, None, None])
    resampling = make_resampling(100)
    values = resampling.means(xis)
    estimate = Anisotropy(values[0], resampling.error(values), 0.2, "loops")
    found = scale(loops, xi=ResampledAnisotropy(estimate, values))["r0_over_a"]
    apart = scale(loops, xi=given_anisotropy(Estimate(estimate.value, estimate.error), None))
    assert found["value"] == pytest.approx(R0, rel=1e-4)
    assert found["error"] < apart["r0_over_a"]["error"] / 3
    assert found["systematic"] >= 0.1 * R0 * 1.65 / 1.35 / 2 * 0.999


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
    assert choose_ranges(Box(dims)) == Ranges(*(range(a, b + 1) for a, b in ends))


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
        choose_ranges(Box(dims), **given)


@pytest.mark.parametrize(
    ("box", "times"),
    [
        (Box((16, 16, 16, 128), anisotropy=3.444), [14, 17, 20, 23]),
        (Box((8, 8, 8, 32), anisotropy=4), [8, 12, 16]),
        (Box((8, 8, 8, 16), anisotropy=5.4), [5, 8]),
        (Box((16, 16, 16, 32), "open"), [4, 5, 6, 7]),
        (Box((16, 16, 16, 32), "open", margin=13), [4, 5]),
    ],
)
def test_times_follow_the_anisotropy_and_stay_in_the_bulk(box, times):
    assert list(choose_ranges(box).times) == times


def test_a_bulk_too_thin_for_the_fits_is_refused():
    with pytest.raises(RhoError, match=r"margin of 14 has loops up to t = 3.*distillation\.margin"):
        choose_ranges(Box((16, 16, 16, 32), "open", margin=14))
    with pytest.raises(RhoError, match="3 slices in the bulk"):
        choose_ranges(Box((16, 16, 16, 32), "open", margin=15))
