import itertools

import numpy as np
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.spectrum.correlator import prepare
from rhogpu.spectrum.gevp import match, solve_states
from rhogpu.spectrum.levels import Choice, extract_levels
from rhogpu.spectrum.variational import diagonalise
from rhogpu.statistics.resampling import make_resampling
from support.synthetic_correlators import exact_matrix, noisy_matrix

TIMES = np.arange(14)


def complex_normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def solve(data, t0=2):
    resampling = make_resampling(len(data))
    correlator = prepare(data, [f"O{i}" for i in range(data.shape[2])], resampling)
    return diagonalise(correlator, resampling, None, t0, None, 3)


def follow(*samples, t0=2):
    """Exact matrices (t, i, j) as the full ensemble and its two samples."""
    matrices = np.array([samples[0], samples[-1], samples[-1]], complex)
    root = np.linalg.inv(np.linalg.cholesky(matrices[0, t0]))
    return solve_states(root @ matrices @ root.conj().T, t0, t0 + 2, make_resampling(2))


@given(st.integers(0, 1000))
def test_complex_matrix_gives_pure_exponentials_on_both_sides_of_t0(seed):
    energies = np.array([0.3, 0.5, 0.9])
    overlaps = 4 * np.eye(3) + complex_normal(np.random.default_rng(seed), 3, 3) / 2
    values = follow(exact_matrix(energies, overlaps, TIMES), t0=3).correlators[0]
    np.testing.assert_allclose(values, np.exp(-np.outer(TIMES - 3, energies)), rtol=1e-8)


def test_the_ensemble_agrees_with_a_dense_solver_and_its_samples_to_first_order():
    rng = np.random.default_rng(0)
    data = noisy_matrix(rng, [0.3, 0.6, 1.0, 1.5], complex_normal(rng, 3, 4), 12, noise=0.005)
    gevp = solve(data)
    ours = gevp.states.correlators[:, 6] / gevp.states.correlators[:, 2]
    dense = np.array(
        [scipy.linalg.eigh(c[6], c[2], eigvals_only=True)[::-1] for c in gevp.correlator.matrices]
    )
    np.testing.assert_allclose(ours[0], dense[0], rtol=1e-9)
    assert np.all(np.abs(ours - dense) < 0.01 * dense.std(axis=0))


def test_states_that_cross_are_numbered_by_their_late_order_and_followed_through_it():
    late_winner = 0.3 * np.exp(-0.3 * TIMES) + 5 * np.exp(-TIMES)
    values = np.column_stack([np.exp(-0.6 * TIMES), late_winner])
    values /= values[2]
    states = follow(values[..., None] * np.eye(2))
    assert values[4, 0] > values[4, 1]
    np.testing.assert_allclose(states.correlators[0], values[:, ::-1])


def test_a_sample_in_which_two_states_cross_keeps_the_ensembles_states():
    energies = np.array([[0.50, 0.51], [0.52, 0.49]])
    values = np.exp(-energies[:, None] * (TIMES[:, None] - 2))
    states = follow(*(values[..., None] * np.eye(2)))
    np.testing.assert_allclose(states.correlators[:2, :, 0], values[..., 0])


def test_a_state_that_has_sunk_into_the_noise_does_not_displace_the_lower_one():
    rng = np.random.default_rng(0)
    data = noisy_matrix(rng, [0.5, 0.9], np.eye(2), noise=1e-3)
    data[..., 1, 1] += 0.01 * rng.standard_normal(data.shape[:2])
    states = solve(data).states
    assert states.ends[1] < 8
    np.testing.assert_allclose(-np.diff(np.log(states.correlators[0, 2:, 0])), 0.5, atol=2e-3)


@given(st.integers(0, 1000))
def test_matching_is_the_best_permutation(seed):
    overlaps = np.random.default_rng(seed).random((4, 4))
    best = max(itertools.permutations(range(4)), key=lambda p: overlaps[range(4), p].sum())
    assert tuple(match(overlaps[None])[0]) == best


def test_dependent_negative_and_noisy_directions_are_cut_and_named():
    rng = np.random.default_rng(0)
    data = noisy_matrix(rng, [0.3, 0.7], np.array([[1, 0.4], [0.3, -1]]))
    mixing = np.array([[1, 0], [0, 1], [1, 1], [1, -2], [0, 0]])
    data = mixing @ data @ mixing.T
    data[..., 3, 3] += 1e-4 * (rng.standard_normal(data.shape[:2]) - 1)
    data[..., 4, 4] = -1
    gevp = solve(data)
    assert gevp.rank == 2
    assert gevp.cuts[0].startswith("O4: not positive")
    assert gevp.cuts[1].startswith("2 of 4 directions")


def test_overlaps_are_each_states_share_of_the_operator():
    energies, overlaps = np.array([0.3, 0.7]), np.array([[1, 0.5], [0.2j, -1j]])
    data = noisy_matrix(np.random.default_rng(0), energies, overlaps, noise=1e-3)
    resampling = make_resampling(len(data))
    choices = dict.fromkeys(range(2), Choice(t0=2))
    levels = extract_levels(prepare(data, "ab", resampling), resampling, choices)
    shares = np.abs(overlaps) ** 2 * np.exp(-2 * energies)
    found = np.transpose([level.overlaps[0] for level in levels])
    np.testing.assert_allclose(found, shares / shares.sum(axis=1, keepdims=True), atol=2e-3)
