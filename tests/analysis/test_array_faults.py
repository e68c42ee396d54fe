"""Arrays that are not quite what they seem. None may give a wrong energy in silence."""

import json
import tracemalloc

import numpy as np
import pytest
from click.testing import CliRunner

import rhogpu
from rhogpu.cli.main import main
from rhogpu.errors import RhoError
from support.synthetic_correlators import chain, exact_matrix, noisy_matrix

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.errors.RhoWarning", "error::RuntimeWarning")

ENERGIES = [0.35, 0.55, 0.8]
OVERLAPS = np.array([[1, 0.5, 0.4], [0.6, -0.9, 0.3], [0.3j, 0.5j, -1j]])
MATRIX = noisy_matrix(np.random.default_rng(0), ENERGIES, OVERLAPS, 60, 14, growth=0.05)
HERMITIAN = (MATRIX + MATRIX.conj().mT) / 2


def single(energy=0.5, configs=100, slices=16, period=None, noise=0.03, growth=0.1):
    rng, states = np.random.default_rng(1), [energy, energy + 0.7]
    data = noisy_matrix(rng, states, np.array([[1, 0.8]]), configs, slices, noise, growth, period)
    return data[:, :, 0, 0]


def numbers(result):
    assert result["levels"]
    return np.array([(level["energy"], level["error"]) for level in result["levels"]])


def assert_same(result, expected, errors=1e-3):
    assert np.all(np.abs(numbers(result) - numbers(expected)) <= errors * numbers(expected)[:, 1:])


def says(result, words):
    return any(words in message for message in result["warnings"])


def assert_marked(result, option):
    assert says(result, option)
    assert all(option in level["doubt"] for level in result["levels"])


@pytest.fixture(scope="module")
def whole():
    result = rhogpu.energies(HERMITIAN)
    assert not says(result, "Hermitian")
    assert np.all(np.abs(numbers(result)[:, 0] - ENERGIES) < 3.5 * numbers(result)[:, 1])
    return result


@pytest.mark.parametrize("filler", [0, np.nan])
@pytest.mark.parametrize(
    "empty", [([1, 2, 2], [0, 0, 1]), ([0, 0, 1], [1, 2, 2]), ([0, 2], [1, 1])]
)
def test_a_triangle_is_completed(whole, filler, empty):
    data = HERMITIAN.copy()
    data[:, :, *empty] = filler
    result = rhogpu.energies(data)
    assert_same(result, whole)
    assert says(result, "only a triangle is filled")


def test_an_absent_operator_is_left_out_and_an_absent_pair_is_named():
    data = HERMITIAN.copy()
    data[:, :, 1, 2] = data[:, :, 2, 1] = np.nan
    with pytest.raises(RhoError, match=r"entry \(1, 2\) is NaN throughout"):
        rhogpu.energies(data)
    data[:, :, 2, 2] = np.nan
    result = rhogpu.energies(data)
    assert_same(result, rhogpu.energies(HERMITIAN[..., :2, :2]))
    assert says(result, "their own correlators are zero or NaN: 2")


@pytest.mark.parametrize("sinks", [(1, 2, 4), (1, 1, 1.1), (1e-9, 1, -1), (1j, 1j, 3)])
def test_sinks_normalised_unlike_the_sources_are_rescaled(sinks):
    result = rhogpu.energies(MATRIX * np.array(sinks)[:, None])
    assert_same(result, rhogpu.energies(MATRIX), 0.3)
    assert says(result, "its sinks were rescaled")


def test_sinks_that_are_other_operators_are_refused_but_a_sound_part_is_not():
    data = MATRIX.copy()
    data[:, :, 2] += 0.5 * data[:, :, 0]
    with pytest.raises(RhoError, match="C is not Hermitian"):
        rhogpu.energies(data)
    assert not says(rhogpu.energies(data, operators=[0, 1]), "Hermitian")


def resampled(data, method):
    count = len(data)
    if method == "jackknife":
        return (data.sum(axis=0) - data) / (count - 1)
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), 400)
    return np.tensordot(draws / count, data, 1)


@pytest.mark.parametrize(("method", "errors"), [("jackknife", 1e-3), ("bootstrap", 0.4)])
@pytest.mark.parametrize("data", [single(), MATRIX], ids=["single", "matrix"])
def test_resampled_rows(data, method, errors):
    rows, expected = resampled(data, method), rhogpu.energies(data, levels=1)
    assert not says(expected, "--resampled")
    assert_marked(rhogpu.energies(rows, levels=1), "--resampled")
    for given in (rows, np.array([data.mean(axis=0), *rows])):
        result = rhogpu.energies(given, levels=1, resampled=method, ensemble_size=len(data))
        assert_same(result, expected, errors)
        assert (result["bins"], result["resampling"]) == (len(data), method)
        assert says(result, "the full ensemble's mean") == (given is not rows)


def test_jackknife_rows_can_be_binned_and_bootstrap_rows_cannot():
    data = single()
    result = rhogpu.energies(resampled(data, "jackknife"), resampled="jackknife", bin_size=4)
    assert_same(result, rhogpu.energies(data, bin_size=4))
    rows = resampled(data, "bootstrap")
    assert says(rhogpu.energies(rows, resampled="bootstrap"), "--ensemble-size")
    with pytest.raises(RhoError, match="cannot be binned"):
        rhogpu.energies(rows, resampled="bootstrap", bin_size=2)


def test_precise_oscillating_data_are_not_taken_for_resampled_rows():
    times = np.arange(20)
    exact = np.exp(-0.4 * times) - 0.5 * np.exp(-0.9 * times) + 0.3 * (-0.5) ** times
    data = exact * (1 + 1e-4 * chain(np.random.default_rng(0), (100, 20), 0.8))
    assert not says(rhogpu.energies(data), "--resampled")


@pytest.mark.parametrize(
    ("energy", "period", "slices"), [(0.1, 32, 17), (0.025, 128, 65), (0.5, 32, 17), (0.25, 32, 14)]
)
def test_a_missing_period_is_named(energy, period, slices):
    data = single(energy, 200, slices, period, growth=0)
    assert_marked(rhogpu.energies(data), "--period")
    assert not says(rhogpu.energies(data, period=period), "--period")
    assert not says(rhogpu.energies(single(energy, 200, slices, growth=0)), "--period")


def test_the_period_of_a_state_that_hardly_falls_is_found():
    times = np.arange(32)
    data = np.cosh(0.04 * (times - 16)) * (
        1 + 0.02 * chain(np.random.default_rng(0), (99, 32), 0.9)
    )
    assert rhogpu.energies(data)["period"] == 32


@pytest.mark.parametrize("filler", [0, np.nan])
def test_a_slice_that_is_lacking_comes_from_its_mirror_image(filler):
    data = single(0.3, 100, 32, 32, growth=0)
    expected = rhogpu.energies(data)
    data[:, [7, 20]] = filler
    result = rhogpu.energies(data)
    assert_same(result, expected, 0.3)
    assert result["configurations"] == 100
    assert says(result, "t = 7, 20")


@pytest.mark.parametrize(("lacking", "used"), [(2, slice(3, 16)), (13, slice(0, 13))])
def test_with_no_mirror_image_the_longer_side_is_used(lacking, used):
    data = single()
    expected = rhogpu.energies(data[:, used], first_time=used.start)
    data[3:, lacking] = np.nan
    result = rhogpu.energies(data)
    assert_same(result, expected)
    assert says(result, f"only t = {used.start} to {used.stop - 1} are used")


@pytest.mark.parametrize(
    "data",
    [
        single().T,
        single(0.1, 30, 48, 48, growth=0).T,
        MATRIX.swapaxes(0, 1),
        np.moveaxis(MATRIX, 1, -1),
        np.moveaxis(MATRIX, 0, -1),
    ],
)
def test_axes_in_another_order_are_named(data):
    with pytest.raises(RhoError, match=r"must be \(config, t\) or \(config, t, n, n\)"):
        rhogpu.energies(data)


def test_28000_configurations_need_no_square_array():
    data = single(configs=28_000, slices=12)
    tracemalloc.start()
    (level,) = rhogpu.energies(data, window=(6, 11), form="two-exp")["levels"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * data.nbytes
    assert abs(level["energy"] - 0.5) < 3.5 * level["error"] < 0.01


def with_thermal_term(delta, fineness):
    """Noise that is partly independent from slice to slice, as that of stochastic sources is."""
    period, rng = 48 * fineness, np.random.default_rng(0)
    times = np.arange(period // 2 + 1)
    exact = exact_matrix(np.array([0.37, 1]) / fineness, np.array([[1, 0.7]]), times, period)[
        :, 0, 0
    ]
    exact += 4e-4 * np.cosh(delta / fineness * (times - period / 2))
    smooth = chain(rng, (100, 1), 0) + 0.1 * np.cumsum(chain(rng, (100, len(times)), 0), axis=1)
    return exact * (1 + 0.01 * smooth + 0.01 * rng.standard_normal(smooth.shape)), period


@pytest.mark.parametrize("delta", [0, 0.2])
def test_a_thermal_term_is_removed_as_well_on_a_finer_lattice(delta):
    errors = []
    for fineness in (1, 4):
        data, period = with_thermal_term(delta, fineness)
        result = rhogpu.energies(data, period=period, thermal=delta / fineness)
        ((energy, error),) = numbers(result) * fineness
        assert abs(energy - 0.37) < 3.5 * error < 0.02
        assert result["thermal_exponent"] == delta / fineness
        errors.append(error)
    assert errors[1] < 2 * errors[0]


def test_k_pi_with_its_thermal_term(shared):
    path = shared / "data/analysis/kpi_isospin_3_2.npy"
    options = ["--period", "96", "--thermal", str(0.28857 - 0.08028), "--json"]
    printed = CliRunner().invoke(main, ["spectrum", str(path), *options]).stdout
    ((energy, error),) = numbers(json.loads(printed))
    assert abs(energy - 0.3695) < 2 * error < 2 * 4 * 0.0003
