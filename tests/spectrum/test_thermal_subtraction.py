"""Fitted thermal terms, against the states that were put in."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.spectrum.correlator import prepare
from rhogpu.spectrum.levels import Choice, extract_levels
from rhogpu.spectrum.thermal_size import Pair
from rhogpu.spectrum.thermal_subtraction import subtract_terms
from rhogpu.statistics.resampling import make_resampling
from support.synthetic_correlators import exact_matrix, noisy_matrix

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PERIOD = 32
PAIR = Pair(0.17, 0.52, ("0",))


def measure(states, terms, seed=0, noise=0.02, signs=1, configs=100, period=PERIOD, **how):
    """States are (energy, overlaps), and terms (pair, overlaps). Also returns the states alone."""
    hidden = [(p.exponent, np.multiply(z, np.exp(-p.lighter * period / 2))) for p, z in terms]
    energies, overlaps = (np.array(column) for column in zip(*states, *hidden, strict=True))
    rng, growth = np.random.default_rng(seed), 1.6 / period
    data = noisy_matrix(
        rng,
        energies,
        overlaps.T,
        configs,
        period,
        noise,
        growth,
        period,
        signs,
        0.8 ** (32 / period),
    )
    resampling = make_resampling(configs, **how)
    names = [str(row) for row in range(overlaps.shape[1])]
    whole = prepare(data + 0j, names, resampling, 0, period)
    count = len(states)
    truth = exact_matrix(energies[:count], overlaps[:count].T, whole.times, period, signs)
    return whole, subtract_terms(whole, [pair for pair, _ in terms], resampling), truth, resampling


def worst_pull(correlator, truth, resampling):
    values = correlator.matrices
    error = np.hypot(resampling.error(values.real), resampling.error(values.imag))
    return (np.abs(values[0] - truth) / (error + 1e-14)).max()


@settings(max_examples=25)
@given(
    lighter=st.floats(0.12, 0.3),
    exponent=st.just(0.0) | st.floats(0, 0.5),
    shift=st.floats(-0.02, 0.02),
    size=st.floats(0.7, 1.3),
    fineness=st.integers(1, 3),
    method=st.sampled_from(["jackknife", "bootstrap"]),
)
def test_one_operator_is_left_with_its_states(lighter, exponent, shift, size, fineness, method):
    pair = Pair(lighter / fineness, (lighter + exponent) / fineness, ("0",))
    states = [(pair.energy + shift / fineness, [1.0]), (pair.energy + 0.6 / fineness, [0.7])]
    before, after, truth, resampling = measure(
        states, [(pair, [size])], period=PERIOD * fineness, method=method
    )
    assert worst_pull(before, truth, resampling) > 20
    assert worst_pull(after, truth, resampling) < 4
    assert resampling.error(after.matrices.real)[-1] < truth[-1] / 2  # the prior alone gives 1
    assert after.thermal == pair.exponent


MATRICES = {
    "operators of both reflections share the term": (
        [(0.65, [0.6j, 1, 0.8]), (0.71, [0.8j, -0.7, -0.5]), (1.3, [0.2j, 1, -1])],
        [(PAIR, [1j, 0.3, -0.4])],
        [1, 1, -1],
    ),
    "two pairs mix": (
        [(0.70, [1, 0.3]), (0.78, [-0.3, 1]), (1.3, [0.4, 0.5])],
        [(PAIR, [1, 0]), (Pair(0.35, 0.42, ("1",)), [0, 1])],
        1,
    ),
    "one pair has two widths": (
        [(0.70, [1, 0.8, 0.2]), (1.2, [0.7, 0.2, 1]), (1.6, [1, -0.3, 0.5])],
        [(PAIR._replace(operators=("0", "1")), [1, 0.8, 0.3])],
        1,
    ),
    "one operator has two pairs": (
        [(0.70, [1.0]), (0.78, [1.0])],
        [(PAIR, [1.0]), (Pair(0.35, 0.42, ("0",)), [1.0])],
        1,
    ),
}


@pytest.mark.parametrize("case", MATRICES)
def test_every_entry_is_left_with_its_states(case):
    states, terms, signs = MATRICES[case]
    before, after, truth, resampling = measure(states, terms, noise=0.003, signs=signs)
    assert worst_pull(before, truth, resampling) > 50
    assert worst_pull(after, truth, resampling) < 4
    sizes = np.einsum("tii->ti", truth).real
    assert np.all(resampling.error(np.einsum("stii->sti", after.matrices).real) < 0.2 * sizes)
    np.testing.assert_allclose(after.matrices, after.matrices.conj().mT, atol=1e-14)


def test_the_term_between_other_operators_is_not_found_as_a_state():
    states = [(0.69, [1, 0.5, 0.5]), (1.4, [0.2, 1, 1]), (1.9, [0.3, 0.5, -0.5])]
    _, after, _, resampling = measure(states, [(PAIR, [1, 0.4, -0.2])], noise=0.003)
    (level,) = extract_levels(after, resampling, {0: Choice()})
    assert abs(level.energy.value - 0.69) < 3 * level.energy.error < 0.005


@pytest.mark.parametrize("choice", [Choice(), Choice(window=(3, 16), form="two-cosh")])
def test_errors_cover_the_level_and_beat_a_difference(choice):
    pulls, gains = [], []
    for seed in range(12):
        before, after, _, resampling = measure([(0.7, [1.0]), (1.4, [0.7])], [(PAIR, [1.1])], seed)
        fitted, differenced = (
            extract_levels(correlator, resampling, {0: how})[0].energy
            for correlator, how in ((after, choice), (before.without_thermal_term(0.35), Choice()))
        )
        assert fitted.doubt is None
        pulls.append((fitted.value - 0.7) / fitted.error)
        gains.append(differenced.error / fitted.error)
    assert np.sqrt(np.mean(np.square(pulls))) < 1.3
    assert np.median(gains) > 1.5


def test_no_combination_of_times_loses_its_noise():
    before, after, _, resampling = measure([(0.7, [1.0])], [(PAIR, [1.0])])
    old, new = (resampling.covariance(c.matrices[..., 0, 0].real) for c in (before, after))
    assert np.linalg.eigvals(np.linalg.solve(old, new)).real.min() > 0.01


@pytest.mark.parametrize(("configs", "slices", "last"), [(100, 128, 16), (4, 32, 16), (100, 32, 2)])
def test_a_term_that_is_invisible_or_cannot_be_fitted_is_left(configs, slices, last):
    whole, _, _, resampling = measure([(0.7, [1.0])], [(PAIR, [1.0])], 0, 0.02, 1, configs, slices)
    whole = whole.until(last)
    assert subtract_terms(whole, [PAIR], resampling) is whole


@pytest.mark.parametrize("order", [("0", "1"), ("1", "0")])
@pytest.mark.parametrize("growth", [0.0, 0.7])
def test_a_noisy_operator_of_the_pair_does_not_spoil_a_good_one(order, growth):
    pair = PAIR._replace(operators=order)
    before, _, truth, resampling = measure([(0.7, [1.0, 1e-3])], [(PAIR, [1.0, 1e-3])])
    noise = np.random.default_rng(1).normal(size=(100, len(before.times), 2, 2))
    noise *= np.exp(-growth * before.times)[:, None, None] * [[0, 0.01], [0.01, 1]]
    noisy = replace(before, matrices=before.matrices + resampling.means(noise + noise.mT))
    good = subtract_terms(noisy, [pair], resampling).subset(["0"])
    assert worst_pull(good, truth[:, :1, :1], resampling) < 4
    assert resampling.error(good.matrices.real)[-1, 0, 0] < truth[-1, 0, 0] / 2


def test_a_bound_state_is_not_taken_for_the_term():
    states = [(0.45, [0.3, 1]), (0.72, [1, -0.3]), (1.4, [0.5, 0.5])]
    before, after, truth, resampling = measure(states, [(PAIR, [1, 0])], noise=0.003)
    assert worst_pull(before, truth, resampling) > 20
    assert worst_pull(after, truth, resampling) < 4


def test_a_term_too_small_for_a_float_is_left():
    whole, _, _, resampling = measure([(0.7, [1.0])], [(PAIR, [1.0])], period=128)
    assert subtract_terms(whole, [Pair(6.0, 6.5, ("0",))], resampling) is whole
