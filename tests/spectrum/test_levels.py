import numpy as np
import pytest

from rhogpu.spectrum.correlator import prepare
from rhogpu.spectrum.levels import Choice, extract_levels
from rhogpu.statistics.resampling import make_resampling
from support.synthetic_correlators import exact_matrix, noisy_matrix

LOWER, UPPER = 0.40, 0.46


def levels(first, second):
    """Operator a has the lower state, and so much of an excited one that it stays the smaller."""
    overlaps = np.column_stack([np.eye(4), [4.0, 0, 0, 0]])
    data = noisy_matrix(
        np.random.default_rng(0), [LOWER, UPPER, 1.4, 1.8, 1.0], overlaps, 200, 21, 0.005
    )
    resampling = make_resampling(len(data))
    return extract_levels(prepare(data, "abcd", resampling), resampling, {0: first, 1: second})


def test_states_are_numbered_by_energy_and_the_swap_is_reported():
    first, second = levels(Choice(), Choice())
    assert [first.energy.value, second.energy.value] == pytest.approx([LOWER, UPPER], abs=0.005)
    assert "state 2 of the GEVP" in first.swap


@pytest.mark.parametrize(
    "choice", [Choice(window=(9, 20)), Choice(window=(9, 20), t0=8), Choice(("b",), window=(9, 20))]
)
def test_a_levels_own_choice_reaches_the_state_of_that_number(choice):
    first, second = levels(Choice(), choice)
    assert (second.index, second.energy.best.window) == (1, (9, 20))
    assert [first.energy.value, second.energy.value] == pytest.approx([LOWER, UPPER], abs=0.005)


def test_a_choice_that_inverts_two_levels_renumbers_neither():
    overlaps = np.array([[1, 0, 0.35], [0, 1, 0]])
    data = noisy_matrix(np.random.default_rng(0), [0.4, 0.41, 0.6], overlaps, 200, 40, 0.02, 0)
    resampling = make_resampling(len(data))
    early = Choice(("a",), window=(1, 4), form="one-exp")
    first, second = extract_levels(
        prepare(data, "ab", resampling), resampling, {0: early, 1: Choice()}
    )
    assert first.energy.best.window == (1, 4)
    assert first.energy.value > second.energy.value == pytest.approx(0.41, abs=0.002)
    assert "below level 1" in second.swap


def test_a_window_before_the_first_time_of_mixed_reflections_is_named():
    times, overlaps = np.arange(10, 23), np.array([[1, 0.3], [0.4, -1]])
    forward, backward = (
        exact_matrix(np.array([0.3, 0.5]), overlaps, t) for t in (times, 32 - times)
    )
    noise = 0.01 * np.random.default_rng(0).standard_normal((50, len(times), 1, 1))
    data, resampling = (forward + [[1, -1], [-1, 1]] * backward) * (1 + noise), make_resampling(50)
    correlator = prepare(data, "ab", resampling, first_time=10, period=32)
    (level,) = extract_levels(correlator, resampling, {0: Choice(window=(1, 4))})
    assert "the window 1:4 is outside the usable times 10:" in level.reason
