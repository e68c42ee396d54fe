import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.errors import RhoError
from rhogpu.statistics.autocorrelation import autocorrelation
from rhogpu.statistics.covariance import regularised
from rhogpu.statistics.resampling import GivenBootstrap, as_configurations, make_resampling
from support.synthetic_correlators import chain


@given(st.integers(2, 30), st.integers(1, 4), st.integers(0, 1000))
def test_jackknife_covariance_is_that_of_the_bin_means(bins, bin_size, seed):
    data = np.random.default_rng(seed).standard_normal((bins * bin_size, 3))
    resampling = make_resampling(len(data), bin_size=bin_size)
    means = resampling.means(data)
    binned = data.reshape(bins, bin_size, 3).mean(axis=1)
    np.testing.assert_allclose(means[0], data.mean(axis=0), atol=1e-14)
    np.testing.assert_allclose(resampling.covariance(means), np.cov(binned.T) / bins, atol=1e-13)


def test_left_over_configurations_count_and_complex_data_stay_complex():
    data = np.arange(11) * (1 + 2j)
    resampling = make_resampling(11, bin_size=3)
    assert resampling.bins == 3
    np.testing.assert_allclose(resampling.means(data), np.array([5, 7, 33 / 7, 3.5]) * (1 + 2j))


def test_bootstrap_gives_the_standard_error_and_repeats_from_its_seed():
    data = np.random.default_rng(0).standard_normal(12)
    first, second = (make_resampling(12, "bootstrap", samples=8000, seed=3) for _ in range(2))
    assert first.error(first.means(data)) == pytest.approx(data.std(ddof=1) / np.sqrt(12), rel=0.03)
    np.testing.assert_array_equal(first.means(data), second.means(data))


@given(st.integers(2, 30), st.integers(0, 1000))
def test_resampled_means_can_be_undone(count, seed):
    data = np.random.default_rng(seed).standard_normal((count, 3))
    jackknife = make_resampling(count).means(data)
    undone = as_configurations(jackknife[1:], "jackknife", jackknife[0])
    np.testing.assert_allclose(undone, data, atol=1e-12)
    bootstrap = make_resampling(count, "bootstrap", samples=50).means(data)
    rows = as_configurations(bootstrap[1:], "bootstrap", bootstrap[0])
    given = GivenBootstrap(count, 50, 50)
    expected = np.cov(bootstrap[1:].T)
    np.testing.assert_allclose(given.means(rows)[0], bootstrap[0], atol=1e-12)
    np.testing.assert_allclose(given.covariance(given.means(rows)), expected, atol=1e-12)


def test_memory_grows_linearly_with_the_configurations():
    data = np.random.default_rng(0).standard_normal((28_000, 4))
    tracemalloc.start()
    resampling = make_resampling(len(data))
    error = resampling.error(resampling.means(data))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * data.nbytes
    np.testing.assert_allclose(error, data.std(axis=0, ddof=1) / np.sqrt(len(data)))


def test_one_bin_gives_no_error():
    with pytest.raises(RhoError, match="too few configurations: 7 in bins of 4"):
        make_resampling(7, bin_size=4)


def test_autocorrelation_time_of_a_markov_chain():
    series = chain(np.random.default_rng(0), (8000,), 0.8, axis=0)
    memory = autocorrelation(series, 1)
    assert memory.time == pytest.approx(0.5 * 1.8 / 0.2, rel=0.25)
    assert "bins are too short" in memory.complaints()[0]
    assert not autocorrelation(series, 100).complaints()
    assert not autocorrelation(np.random.default_rng(0).standard_normal(280), 1).complaints()


@pytest.mark.parametrize("markov", [False, True])
@given(
    bins=st.integers(2, 200), points=st.integers(2, 20), correlation=st.sampled_from([0, 0.9, 1])
)
def test_a_regularised_covariance_is_positive_and_keeps_the_variances(
    markov, bins, points, correlation
):
    data = chain(np.random.default_rng(bins), (bins, points), correlation) * 0.3 ** np.arange(
        points
    )
    covariance = np.cov(data.T)
    matrix, shrinkage = regularised(covariance, bins, markov)
    np.linalg.cholesky(matrix)
    np.testing.assert_allclose(np.diag(matrix), np.diag(covariance))
    assert (shrinkage > 0) == (bins < 8 * points or correlation == 1)
