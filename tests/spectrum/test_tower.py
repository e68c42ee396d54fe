import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.spectrum.averaging import Energy, LevelError, fit_energy, widened
from rhogpu.spectrum.decay import Decay
from rhogpu.spectrum.points import make_points
from rhogpu.spectrum.positivity import sum_of_states
from rhogpu.statistics.mixture import quantiles
from rhogpu.statistics.resampling import make_resampling
from support.synthetic_correlators import chain

TIMES = np.arange(25.0)
RESAMPLING = make_resampling(200)


def measure(curve, seed=0, noise=0.01, growth=0.1):
    relative = noise * np.exp(growth * TIMES) * chain(np.random.default_rng(seed), (200, 25), 0.9)
    return RESAMPLING.means(curve * (1 + relative))


def states(*pairs):
    return sum(amplitude * np.exp(-energy * TIMES) for amplitude, energy in pairs)


TOWER = states(*((1, 0.4 + 0.25 * k) for k in range(30)))


def fit(values, **choices):
    return fit_energy(values, TIMES, 1, Decay(), RESAMPLING, **choices)


@given(st.integers(0, 1000), st.floats(0.001, 0.999))
def test_quantiles_of_a_mixture_invert_its_distribution(seed, level):
    weights, means, widths = np.random.default_rng(seed).uniform(0.1, 2, (3, 5))
    (found,) = quantiles(weights, means, widths, [level])
    assert np.average(scipy.stats.norm(means, widths).cdf(found), weights=weights) == pytest.approx(
        level, abs=1e-7
    )


@pytest.mark.parametrize("blocks", [False, True])
def test_points_are_independent_with_unit_errors_and_later_windows_share_them(blocks):
    points = make_points(measure(TOWER), TIMES, (1, 24), RESAMPLING, blocks=blocks)
    assert len(points) == (18 if blocks else 24)
    later = points.latest(7)
    whitened = points.correlator @ points.whiten.T
    np.testing.assert_allclose(RESAMPLING.covariance(whitened), np.eye(len(points)), atol=1e-6)
    np.testing.assert_allclose(later.correlator @ later.whiten.T, whitened[:, :7])


def test_the_samples_carry_most_of_the_scatter_between_ensembles_and_the_error_all():
    energies = [fit(measure(states((1, 0.4), (1, 1.2)), seed)) for seed in range(40)]
    scatter = np.std([energy.value for energy in energies], ddof=1)
    assert 0.5 < np.median([energy.statistical for energy in energies]) / scatter < 1.5
    pulls = [(energy.value - 0.4) / energy.error for energy in energies]
    assert np.mean(np.square(pulls)) < scipy.stats.chi2(40).ppf(0.99) / 40


def test_the_correction_is_what_separates_the_energy_from_the_fits_average():
    energy = fit(measure(TOWER))
    average = sum(weight * own.energy[0] for weight, own in energy.fits)
    assert energy.value == pytest.approx(average + energy.left_out)
    assert abs(energy.value - 0.4) < 3 * energy.error < 0.02
    assert {own.states for _, own in energy.fits} == {1, 2, 3}


def test_a_chosen_fit_keeps_its_value_and_its_error_covers_what_it_leaves_out():
    energy = fit(measure(TOWER, noise=0.05), window=(11, 24), form="one-exp")
    assert energy.value == energy.best.energy[0]
    assert 3 * energy.best.error < energy.value - 0.4 < 2 * energy.error


@pytest.mark.parametrize("sign", [1, -1])
def test_excited_states_of_either_sign_are_kept_and_oscillating_ones_skipped(sign):
    smooth = states((1, 0.4), (0.5 * sign, 0.9))
    for oscillation, earliest, latest in ((0, 1, 2), (0.5, 3, 9)):
        values = measure(smooth + oscillation * (-1) ** TIMES * states((1, 1.3)))
        points = make_points(values, TIMES, (1, 24), RESAMPLING, blocks=True)
        assert earliest <= sum_of_states(points, Decay(), 4).starts[-1] <= latest
        energy = fit(values)
        assert abs(energy.value - 0.4) < 3 * energy.error < 0.01


def test_a_signal_that_ends_before_its_plateau_is_doubted():
    assert (
        "levelled off" in fit_energy(measure(TOWER)[:, :7], TIMES[:7], 1, Decay(), RESAMPLING).doubt
    )


def test_a_signal_of_under_one_e_fold_is_doubted_however_flat_it_looks():
    values = measure(states((1, 0.1), (1, 0.15), (1, 0.2)))[:, :7]
    assert "levelled off" in fit_energy(values, TIMES[:7], 1, Decay(), RESAMPLING).doubt


def test_a_chosen_fit_far_above_the_tower_keeps_its_number_with_a_doubt():
    values = measure(states(*((1, 0.2 + 0.1 * k) for k in range(30))), noise=0.6, growth=0)
    energy = fit(values, window=(4, 6), form="one-exp")
    assert energy.value > 0.3
    assert energy.doubt


def test_late_times_that_follow_no_sum_of_states_are_dropped_with_a_doubt():
    energy = fit(measure(states((1, 0.4), (1, 1.0)) + 1e-5 * (TIMES > 19) * (-1) ** TIMES))
    assert "after t = 19 its correlator follows no sum of states" in energy.doubt
    assert energy.best.window[1] == 19
    assert abs(energy.value - 0.4) < 3 * energy.error


def test_a_search_for_a_sum_of_states_that_does_not_converge_drops_no_point(monkeypatch):
    def impatient(columns, data, maxiter):
        return scipy.optimize.nnls(columns, data, maxiter=1)

    monkeypatch.setattr("rhogpu.spectrum.positivity.nnls", impatient)
    points = make_points(measure(TOWER), TIMES, (1, 24), RESAMPLING, blocks=True)
    assert sum_of_states(points, Decay(), 4).starts == points.starts


@pytest.mark.parametrize(
    ("statistical", "further", "cause"), [(0.1, 0.01, "lost in noise"), (1e-6, 0.1, "other states")]
)
def test_an_error_that_is_too_large_names_its_larger_part(statistical, further, cause):
    with pytest.raises(LevelError, match=f"{cause}: its error is over 20%"):
        widened(Energy(np.array([0.4]), statistical, 0.0, ()), further)
