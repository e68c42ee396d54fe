import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rhogpu
from rhogpu.errors import RhoError, RhoWarning
from support.synthetic_correlators import chain, exact_matrix, noisy_matrix

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.errors.RhoWarning", "error::RuntimeWarning")

ENERGIES = [0.25, 0.55, 1.0, 1.6]
OVERLAPS = np.array([[1, 0.5, 0.4, 0.3], [0.6, -0.9, 0.3, 0.5], [0.3j, 0.5j, -1j, 0.4j]])


def matrix(**options):
    return noisy_matrix(np.random.default_rng(0), ENERGIES, OVERLAPS, **options)


def assert_levels(result, energies=ENERGIES[:2], precision=0.03):
    for level, energy in zip(result["levels"][: len(energies)], energies, strict=True):
        assert abs(level["energy"] - energy) < 3.5 * level["error"]
        assert level["error"] < precision * energy


def values(result):
    return [(level["energy"], level["error"]) for level in result["levels"]]


@pytest.mark.parametrize("resampling", ["jackknife", "bootstrap"])
def test_imaginary_mixing_is_kept(resampling):
    overlaps = np.array([[1, 0.8], [0.8j, -1j]])
    data = noisy_matrix(np.random.default_rng(0), [0.5, 0.7], overlaps)
    assert_levels(rhogpu.energies(data, resampling=resampling), [0.5, 0.7], 0.01)


def test_normalisation_and_phases_of_operators_do_not_matter():
    factors = np.array([1e-60, -1j, 1e40 * np.exp(0.3j)])
    scaled = -matrix() * np.outer(factors, factors.conj())
    np.testing.assert_allclose(
        values(rhogpu.energies(scaled)), values(rhogpu.energies(matrix())), 1e-3
    )


@pytest.mark.parametrize("difference", [0, 1e-9, 1e-3])
def test_nearly_dependent_operators(difference):
    mixing = np.vstack([np.eye(3), [1, difference, 0], [1, 1, difference]])
    data = (mixing @ matrix() @ mixing.T).astype(np.complex64)
    with pytest.warns(RhoWarning, match="2 of 5 directions"):
        assert_levels(rhogpu.energies(data))


@pytest.mark.parametrize("first", [1, 4])
def test_first_time_places_the_cosh(first):
    data = matrix(slices=24, period=24)
    result = rhogpu.energies(data[:, first:], first_time=first, period=24)
    assert_levels(result)
    assert result["folded"]
    padded = data.copy()
    padded[:, :first] = np.nan
    assert values(rhogpu.energies(padded, period=24)) == values(result)


def test_data_that_stop_well_short_of_half_the_period():
    assert_levels(rhogpu.energies(matrix(slices=9, period=64), period=64))


def test_a_period_that_was_not_given_is_found():
    data = matrix(slices=32, period=32)
    with pytest.warns(RhoWarning, match="period was taken to be 32"):
        assert values(rhogpu.energies(data)) == values(rhogpu.energies(data, period=32))


@pytest.mark.parametrize("period", [24, 64])
def test_operators_that_are_odd_in_time_do_not_make_a_backward_state(period):
    data = matrix(slices=period, period=period, signs=[1, -1, 1], growth=0.03)
    result = rhogpu.energies(data, period=period)
    assert result["folded"]
    assert_levels(result, ENERGIES[:1])


def test_a_second_half_that_is_no_mirror_is_not_folded_in():
    data = matrix(slices=64, period=64)[:, :, 0, 0].real
    data[:, 33:] *= 2
    result = rhogpu.energies(data, period=64)
    assert not result["folded"]
    assert_levels(result, ENERGIES[:1])


def test_noise_that_only_rescales_each_configuration():
    scales = 1 + 0.1 * np.random.default_rng(0).standard_normal((30, 1, 1, 1))
    data = scales * exact_matrix(ENERGIES[:3], OVERLAPS[:, :3], np.arange(14))
    found = [level["energy"] for level in rhogpu.energies(data)["levels"]]
    np.testing.assert_allclose(found, ENERGIES[:3], rtol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_more_operators_than_states_leave_no_state_of_pure_noise(seed):
    rng = np.random.default_rng(seed)
    overlaps = rng.standard_normal((12, 5))
    exact = exact_matrix([*ENERGIES, 2.0], overlaps, np.arange(20))
    sizes = np.sqrt(np.einsum("tii->ti", exact) * np.exp(0.15 * np.arange(20))[:, None])
    data = exact + 0.02 * sizes[:, :, None] * sizes[:, None] * chain(rng, (100, 20, 12, 12), 0.7)
    result = rhogpu.energies(data, levels=2)
    assert result["levels"][0]["rank"] < 6
    assert_levels(result)


def test_an_operator_that_is_mostly_noise_does_not_cost_the_others_their_states():
    rng = np.random.default_rng(0)
    data = np.zeros((100, 20, 4, 4), complex)
    data[..., :3, :3] = noisy_matrix(rng, ENERGIES, OVERLAPS + 3 * OVERLAPS[0])
    data[..., 3, 3] = np.exp(-np.arange(20)) + 0.1 * rng.standard_normal((100, 20))
    assert_levels(rhogpu.energies(data))
    result = rhogpu.energies(data, t0=3)
    assert result["levels"][0]["rank"] == 3
    assert_levels(result)


def test_fewer_configurations_than_operators():
    rng = np.random.default_rng(0)
    energies = [0.4, *np.linspace(0.9, 2.5, 20)]
    data = noisy_matrix(rng, energies, rng.standard_normal((16, 21)), configs=8, noise=0.05)
    assert_levels(rhogpu.energies(data, levels=1), [0.4], 0.1)


def test_bad_and_repeated_configurations_are_named_and_left_out():
    data = matrix()
    spoilt = np.concatenate([data, data[[3, 5, 7]]])
    spoilt[101, 4, 0, 1], spoilt[102] = np.nan, 0
    result = rhogpu.energies(spoilt)
    assert values(result) == values(rhogpu.energies(data))
    assert result["warnings"][:3] == [
        "configuration 100 is left out: duplicate of configuration 3",
        "configuration 101 is left out: NaN or infinity in the data",
        "configuration 102 is left out: every entry is zero",
    ]


def test_autocorrelated_data_ask_for_bins():
    rng = np.random.default_rng(0)
    data = np.exp(-0.4 * np.arange(10)) * (1 + 0.02 * chain(rng, (1500, 10), 0.8, axis=0))
    plain, binned = rhogpu.energies(data), rhogpu.energies(data, bin_size=50)
    assert "bins are too short" in plain["warnings"][-1]
    assert not binned["warnings"]
    assert_levels(binned, [0.4])


@given(
    st.integers(0, 1000),
    st.integers(2, 40),
    st.integers(1, 16),
    st.integers(1, 5),
    st.sampled_from(["random", "standard_normal", "exponential"]),
    st.booleans(),
)
def test_junk_gives_no_energy(seed, configs, slices, size, distribution, periodic):
    data = getattr(np.random.default_rng(seed), distribution)(size=(configs, slices, size, size))
    result = rhogpu.energies(data, period=max(slices, 4) if periodic else None)
    assert not result["levels"]
    assert all(level["reason"] for level in result["unresolved"])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.ones(8), {}, "shape is \\(8,\\)"),
        (np.ones((5, 8, 2, 3)), {}, "shape"),
        (np.ones((0, 8)), {}, "shape"),
        (np.array([["a"]]), {}, "not numbers"),
        (np.full((5, 8), np.nan), {}, "zero or NaN"),
        (np.ones((5, 8)), {}, "duplicate of configuration 0"),
        (matrix()[:1], {}, "too few configurations"),
        (matrix(), {"period": 10}, "period of 10 is too short"),
        (matrix(), {"operators": ["7"]}, "no operator '7'"),
        ([[1.0, 0.5, 0.2], [1.0, 0.5]], {}, "ragged"),
        (None, {}, "not numbers"),
        ("pion.npy", {}, "there is no file pion.npy"),
        (np.zeros((5, 8), [("a", "S3"), ("b", float)]), {}, "not numbers"),
        (matrix(), {"bin_size": 0}, "bin_size: should be greater than or equal to 1"),
        (matrix(), {"bin_size": None}, "bin_size: should be a valid integer"),
        (matrix(), {"window": (5,)}, "window: should be two times"),
        (matrix(), {"window": 5}, "window: should be two times"),
        (matrix(), {"window": (9, 3)}, "first must be earlier"),
        (matrix(), {"window": (3, 4)}, "at least 3 times"),
        (matrix(), {"window": (3, 9.5)}, "window\\[1\\]: should be a valid integer"),
        (matrix(), {"period": "long"}, "period: .*given: 'long'"),
        (matrix(), {"period": 10**400}, "period: should be less"),
        (matrix(), {"first_time": -1}, "first_time"),
        (matrix(), {"t0": np.nan}, "t0"),
        (matrix(), {"form": "gauss"}, "form: should be 'one-exp'"),
        (matrix(), {"resampling": "both"}, "resampling"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(RhoError, match=message):
        rhogpu.energies(data, **options)


@pytest.mark.parametrize(("form", "noted"), [("one-exp", True), ("two-exp", False)])
def test_a_level_without_a_two_state_fit_says_so(form, noted):
    notes = rhogpu.energies(matrix(), form=form, levels=1)["levels"][0]["notes"]
    assert any("only one-state fits" in note for note in notes) == noted


def test_numpy_integers_and_lists_serve_as_well_as_python_s():
    data = matrix()[:, 1:, 0, 0].real
    plain = rhogpu.energies(data, period=64, first_time=1, t0=2, window=(3, 12), bin_size=2)
    period, first, t0, size = np.array([64, 1, 2, 2], np.int32)
    options = {"period": period, "first_time": first, "t0": t0, "bin_size": size}
    for window in ([3, 12], np.array([3, 12]), (np.int64(3), np.uint8(12))):
        assert rhogpu.energies(data.tolist(), window=window, **options) == plain
