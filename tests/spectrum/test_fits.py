import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.spectrum.averaging import LevelError, fit_energy
from rhogpu.spectrum.correlator import prepare
from rhogpu.spectrum.decay import Decay, effective_energy
from rhogpu.spectrum.fits import fit_windows
from rhogpu.spectrum.points import make_points
from rhogpu.statistics.resampling import make_resampling
from support.synthetic_correlators import chain

TIMES = np.arange(17.0)


def cosh(energy, period=32):
    return np.exp(-energy * TIMES) + np.exp(-energy * (period - TIMES))


def measure(curve, configs=300, noise=0.01, seed=0):
    resampling = make_resampling(configs)
    relative = noise * np.exp(0.1 * TIMES) * chain(np.random.default_rng(seed), (configs, 17), 0.8)
    return resampling.means(curve * (1 + relative)), resampling


def plain_fit(values, resampling, window, states):
    points = make_points(values, TIMES, window, resampling, blocks=False)
    return fit_windows(points, [len(points)], states, Decay(32), 0.6, prior=False)


@pytest.mark.parametrize("states", [1, 2, 3])
def test_fit_agrees_with_scipys_correlated_least_squares(states):
    curve = cosh(0.2) + (states > 1) * 0.7 * cosh(0.8) + (states > 2) * 5 * cosh(1.7)
    values, resampling = measure(curve, noise=0.01 if states < 3 else 1e-3)
    (fit,) = plain_fit(values, resampling, (2, 15), states)

    def model(_, *parameters):
        return sum(a * cosh(e) for e, a in np.reshape(parameters, (-1, 2)))[2:16]

    covariance = resampling.covariance(values[:, 2:16])
    best, errors = scipy.optimize.curve_fit(
        model, None, values[0, 2:16], [0.25, 1, 0.7, 1, 1.5, 4][: 2 * states], covariance, True
    )
    residual = values[0, 2:16] - model(None, *best)
    assert fit.energy[0] == pytest.approx(best[0], abs=1e-6)
    assert fit.chi2 == pytest.approx(residual @ np.linalg.solve(covariance, residual), abs=1e-4)
    assert fit.dof == 14 - 2 * states
    assert fit.error == pytest.approx(np.sqrt(errors[0, 0]) * 299 / (299 - fit.dof), rel=1e-3)
    hotelling = scipy.stats.f(fit.dof, 300 - fit.dof)
    assert fit.p == pytest.approx(
        hotelling.sf(fit.chi2 * (300 - fit.dof) / 299 / fit.dof), rel=1e-3
    )
    assert (fit.shrinkage, fit.fault) == (0, None)


@pytest.mark.parametrize("configs", [12, 30, 150])
def test_errors_and_p_values_are_calibrated_however_few_the_configurations(configs):
    fits = []
    for seed in range(150):
        values, resampling = measure(cosh(0.4), configs, seed=seed)
        fits += plain_fit(values, resampling, (1, 16), 1)
    pulls = [(fit.energy[0] - 0.4) / fit.error for fit in fits]
    assert abs(np.mean(pulls)) < 0.3
    assert 0.8 < np.std(pulls) / scipy.stats.t(configs - 1).std() < 1.2
    assert 0.35 < np.mean([fit.p for fit in fits]) < 0.65
    assert (fits[0].shrinkage > 0) == (configs < 128)


@given(st.floats(0.05, 3), st.sampled_from([None, 32, 64]), st.sampled_from([None, 0.0, 0.04]))
def test_effective_energy_of_one_state_is_flat_once_the_thermal_term_is_gone(
    energy, period, thermal
):
    curve = cosh(energy, period or np.inf)
    if thermal is not None:
        curve += 0.3 * curve[12] * cosh(thermal)
    resampling = make_resampling(3)
    correlator = prepare(np.tile(curve[:, None, None], (3, 1, 1, 1)), "O", resampling, 0, period)
    if thermal is not None:
        correlator = correlator.without_thermal_term(thermal)
    values = correlator.matrices[..., 0, 0]
    found = effective_energy(values, correlator.times, correlator.decay, resampling)
    np.testing.assert_allclose(found.value, energy, rtol=1e-6)


def test_effective_energys_error_is_the_jackknifes():
    values, resampling = measure(np.exp(-0.5 * TIMES))
    found = effective_energy(values, TIMES, Decay(), resampling)
    np.testing.assert_allclose(found.error, resampling.error(-np.diff(np.log(values))), rtol=1e-3)


def test_average_has_akaike_weights_and_their_spread():
    values, resampling = measure(cosh(0.4) + 0.5 * cosh(1.0) + cosh(1.8))
    energy = fit_energy(values, TIMES, 1, Decay(32), resampling, form="one-cosh")
    weights, fits = zip(*(pair for pair in energy.fits if pair[0] > 1e-3), strict=True)
    cut = np.array([17 - (fit.window[1] - fit.window[0] + 1) for fit in fits])
    chi2 = np.array([fit.chi2 * (1 - fit.dof / 299) for fit in fits])
    akaike = np.exp(-(chi2 + 2 * cut) / 2)
    np.testing.assert_allclose(weights, akaike / akaike.sum(), rtol=0.01)
    energies = np.array([fit.energy[0] for fit in fits])
    assert energy.value == pytest.approx(np.average(energies, weights=weights), abs=1e-5)
    spread = np.cov(energies, aweights=weights, ddof=0)
    tower = energy.tower.error**2 + (energy.value - energy.tower.energy[0]) ** 2
    assert energy.systematic**2 == pytest.approx(
        max(spread, tower - energy.statistical**2), rel=0.1
    )


def test_heavy_contamination_is_fitted_away():
    values, resampling = measure(cosh(0.4) + 3 * cosh(0.8) + 5 * cosh(1.5))
    energy = fit_energy(values, TIMES, 1, Decay(32), resampling)
    assert abs(energy.value - 0.4) < 3 * energy.error < 0.015
    assert energy.best.form in ("two-cosh", "three-cosh")


@pytest.mark.parametrize(
    ("curve", "choices", "reason"),
    [
        (np.ones(17), {}, "does not fall"),
        (np.exp(0.1 * TIMES), {}, "does not fall"),
        (-cosh(0.4), {}, "lost in noise after t = 0"),
        (cosh(0.4) * np.where(TIMES < 4, 1, -1), {}, "after t = 3, and a fit needs t = 1 to 4"),
        (cosh(0.4) + 3 * cosh(1), {"window": (1, 12), "form": "one-exp"}, "chi\\^2/dof"),
        (cosh(0.4) * (1 + (TIMES == 2)), {"window": (2, 12), "form": "two-cosh"}, "at a bound"),
        (cosh(0.4), {"window": (2, 5), "form": "two-exp"}, "too few points"),
        (cosh(0.4), {"window": (5, 20)}, "outside the usable times 0:16"),
    ],
)
def test_no_failed_fit_becomes_a_number(curve, choices, reason):
    values, resampling = measure(curve)
    with pytest.raises(LevelError, match=reason):
        fit_energy(values, TIMES, 1, Decay(32), resampling, **choices)
