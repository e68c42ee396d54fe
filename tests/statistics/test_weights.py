import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.errors import RhoError
from rhogpu.statistics.autocorrelation import autocorrelation
from rhogpu.statistics.resampling import make_resampling
from rhogpu.statistics.weights import effective_number, same_weights, unweighted_rows
from support.synthetic_correlators import chain


@given(st.integers(15, 30), st.integers(1, 3), st.sampled_from([1, -3, 1e-250, 1e250]), st.data())
def test_every_jackknife_sample_is_a_weighted_average(bins, bin_size, unit, source):
    rng, count = np.random.default_rng(source.draw(st.integers(0, 1000))), bins * bin_size
    data, weights = rng.standard_normal((count, 2, 2)) @ [1, 1j], rng.uniform(0.5, 2, count)
    weights[:2] = 0, -0.5
    means = make_resampling(count, bin_size=bin_size, weights=unit * weights).means(data)
    for left_out, mean in enumerate(means, -1):
        kept = np.arange(count) // bin_size != left_out
        np.testing.assert_allclose(mean, np.average(data[kept], 0, weights[kept]), atol=1e-13)


def test_every_bootstrap_sample_is_a_weighted_average():
    rng = np.random.default_rng(0)
    data, weights = rng.standard_normal(20), rng.lognormal(size=20)
    resampling = make_resampling(20, "bootstrap", 2, 50, weights=weights)
    expected = [np.average(data, weights=weights * np.repeat(n, 2)) for n in resampling.draws]
    np.testing.assert_allclose(resampling.means(data)[1:], expected)


def test_the_effective_number():
    assert effective_number(np.array([2.0, 2, 2, 0])) == pytest.approx(3)
    assert effective_number(np.array([1.0, 1, 1, -1])) == pytest.approx(1)
    assert make_resampling(23, bin_size=2, weights=np.full(23, 0.3)).effective_bins == 11
    uneven = np.tile([1.0, 0.0], 20)
    assert make_resampling(40, weights=uneven).effective_bins == 20
    assert make_resampling(40, bin_size=2, weights=uneven).effective_bins == 20


@pytest.mark.parametrize(
    ("weights", "options", "cause"),
    [
        ([0] * 8, {}, "every weight is zero"),
        ([1, np.nan, 1], {}, "finite"),
        ([1, -1] * 20, {}, "20 of 40 are negative, and their sum lies only 0.0 errors"),
        ([1, 0, 0, 1e-20], {}, "a jackknife sample has no weight"),
        ([1, 1] + [0] * 8, {"method": "bootstrap"}, "a bootstrap sample has no weight"),
        ([1] * 30 + [-1] * 10, {"bin_size": 10, "method": "bootstrap"}, "cancel in .* bootstrap"),
        ([1] * 30 + [-1] * 10, {"bin_size": 20}, "cancel in 1 of the 2 jackknife samples"),
    ],
)
def test_weights_that_give_no_average_are_refused(weights, options, cause):
    with pytest.raises(RhoError, match=cause):
        make_resampling(len(weights), weights=np.array(weights, float), **options)


def test_unweighted_rows_have_the_weighted_mean_and_error():
    rng = np.random.default_rng(1)
    data, weights = rng.standard_normal((30, 3)), rng.lognormal(size=30)
    weighted, plain = make_resampling(30, weights=weights), make_resampling(30)
    ours, theirs = weighted.means(data), plain.means(unweighted_rows(data, weights))
    np.testing.assert_allclose(theirs[0], ours[0])
    np.testing.assert_allclose(plain.covariance(theirs), weighted.covariance(ours))


def test_the_autocorrelation_is_that_of_the_weighted_average():
    """The series forgets at once, but its covariance with the weights changes slowly."""
    rng = np.random.default_rng(2)
    series, slow = rng.choice([-1.0, 1.0], 8000), np.sign(chain(rng, (8000,), 0.98, axis=0))
    assert not autocorrelation(series, 1).bins_too_short
    assert autocorrelation(series, 1, 1 + 0.9 * slow * series).time > 5


def test_weights_are_the_same_up_to_a_factor():
    weights = {"a": 1.0, "b": -2.0, "c": 0.0}
    assert same_weights(weights, {"a": -3.0, "b": 6.0, "d": 1.0})
    assert same_weights(None, None)
    assert same_weights(None, {"a": 2.0, "b": 2.0})
    for other in (None, weights | {"a": 1.001}, weights | {"c": 0.1}):
        assert not same_weights(weights, other)
        assert not same_weights(other, weights)
