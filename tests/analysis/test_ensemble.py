from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from rhogpu.analysis.ensemble import analyse_ensemble
from rhogpu.analysis.results import summarise
from rhogpu.analysis.selection import select_levels
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.errors import RhoError
from rhogpu.operators.mesons import meson
from rhogpu.storage.json_document import to_json
from support.synthetic_correlators import (
    M_PI,
    PAPER_FRAMES,
    SLICES,
    isospin_two,
    measured,
    noisy_matrix,
    pion_pair,
    synthetic_ensemble,
    true_levels,
)

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.errors.RhoWarning", "error::RuntimeWarning")

CONFIGS = 60


@pytest.fixture(scope="module")
def whole():
    return synthetic_ensemble(0, CONFIGS)


@pytest.fixture
def small(whole):
    names = ("pion/000", "rho/001")
    channels = {n: replace(whole.channels[n], data=whole.channels[n].data.copy()) for n in names}
    return replace(whole, channels=channels)


def analysed(correlators, **settings):
    return analyse_ensemble(correlators, AnalysisSettings(**settings))


def results(correlators, **settings):
    return to_json(summarise(analysed(correlators, **settings), AnalysisSettings(**settings)))


def energies(ensemble):
    return [level.energy.value for c in ensemble.channels.values() for level in c.levels]


def assert_near(energy, expected, precision=0.05):
    assert abs(energy.value - expected) < 3.5 * energy.error
    assert energy.error < precision * expected


def test_levels_pions_and_operator_sets(whole):
    found = results(whole)
    for name, frame in PAPER_FRAMES.items():
        channel = found["channels"][name]
        for level, expected in zip(channel["levels"], true_levels(frame, 4), strict=False):
            assert abs(level["energy"] - expected) < 3.5 * level["error"]
        assert [row["part"] for row in channel["correlators"]] == ["real"] * 2 + ["imaginary"] * 2
        assert [len(row["operators"]) for row in channel["operator_sets"]] == [16, 6, 6, 6, 2, 15]
    # The paper's table of pion energies, for its own pion mass.
    rows = found["pion"]["dispersion"]
    assert [row["continuum"] for row in rows] == pytest.approx([M_PI, 0.4268, 0.5800], abs=3e-3)
    assert [row["lattice"] for row in rows] == pytest.approx([M_PI, 0.4215, 0.5690], abs=3e-3)
    assert all(abs(row["energy"] - row["continuum"]) < 3.5 * row["error"] for row in rows)
    assert [row["in_fit"] for row in found["scattering"]["levels"]] == [True, False] + [True] * 4


def test_the_papers_choices_can_be_typed_in(small):
    operators = ["O1n", "O2n", "O3n", "O4n", "O6n"]
    fits = [
        {"channel": "rho/001", "operators": operators, "t0": 2, "window": [4, 16]},
        {"channel": "rho/001", "level": 2, "window": [4, 15], "form": "one-exp", "use": False},
    ]
    ensemble = analysed(small, fits=fits)
    first, second = ensemble.channels["rho/001"].levels
    assert (first.gevp.t0, first.gevp.correlator.operators) == (2, tuple(operators))
    assert {fit.window for _, fit in first.energy.fits} == {(4, 16)}
    assert [(fit.form, fit.window) for _, fit in second.energy.fits] == [("one-exp", (4, 15))]
    selection = select_levels(ensemble, "rho", AnalysisSettings(fits=fits))
    assert selection.levels.use == [None, False]


def test_the_papers_pion_choices_keep_both_time_reflections(small):
    operators = small.channels["pion/000"].operators
    fit = {"channel": "pion/000", "operators": operators, "t0": 3, "window": [8, 14]}
    (level,) = analysed(small, fits=[fit]).channels["pion/000"].levels
    assert level.gevp.correlator.operators == operators
    assert_near(level.energy, M_PI)


def test_correlations_between_channels_reach_the_levels(small):
    small.channels["pion/copy"] = replace(
        small.channels["pion/000"], data=small.channels["pion/000"].data * 3
    )
    ensemble = analysed(small, resampling="bootstrap", bootstrap_samples=50, bin_size=2)
    first, second = (ensemble.channels[n].levels[0].energy for n in ("pion/000", "pion/copy"))
    assert len(first.samples) == 51
    np.testing.assert_allclose(first.samples, second.samples, rtol=1e-6)


def test_bad_configurations_leave_every_channel(small):
    clean = analysed(small, exclude=["cfg.4", "cfg.9"])
    small.channels["rho/001"].data[4, 3, 1, 1] = np.nan
    for matrix in small.channels.values():
        matrix.data[9] = matrix.data[2]
    ensemble = analysed(small)
    assert {one.name: one.reason for one in ensemble.excluded} == {
        "cfg.4": "NaN or infinity in rho/001",
        "cfg.9": "duplicate of cfg.2",
    }
    assert energies(ensemble) == energies(clean)


def test_a_channel_of_nan_or_noise_does_not_stop_the_others(small):
    matrix = small.channels["rho/001"]
    noise = np.random.default_rng(0).standard_normal(matrix.data.shape) + 0j
    small.channels["rho/nan"] = replace(matrix, data=matrix.data * np.nan)
    small.channels["rho/noise"] = replace(matrix, data=noise)
    found = results(small)
    assert len(found["configurations"]["used"]) == CONFIGS
    assert [level["energy"] for level in found["channels"]["rho/noise"]["levels"]] == [None] * 2
    assert len(found["scattering"]["levels"]) == 2
    assert "rho/nan is left out" in found["warnings"][0]
    assert any("rho/noise level 1 has no energy" in message for message in found["warnings"])


def test_an_operator_that_is_only_rounding_error_is_left_out(small):
    data = small.channels["rho/001"].data
    data[:, :, 3] = data[..., 3] = 0
    data[:, :, 3, 3] = 1e-32 * small.channels["pion/000"].data[:, :, 0, 0]
    channel = analysed(small).channels["rho/001"]
    assert "O4n" in channel.correlator.notes[0]
    assert_near(channel.levels[0].energy, true_levels(PAPER_FRAMES["rho/001"], 4)[0])


def test_a_basis_without_two_pions_is_kept_out_of_the_fit(small):
    matrix = small.channels["rho/001"]
    quarks = replace(matrix, data=matrix.data[..., :15, :15], operators=matrix.operators[:15])
    found = results(replace(small, channels=small.channels | {"rho/001": quarks}))
    assert found["scattering"]["resonance"] is None
    assert any("no two-pion operator" in message for message in found["warnings"])


def test_too_few_configurations_or_a_long_box_give_reasons(small):
    few = results(small, bin_size=20)
    assert few["pion"]["mass"] is None
    assert few["warnings"][0].startswith("no energies: too few configurations")
    long_box = results(replace(small, parameters=small.parameters | {"dims": [16, 16, 24, 32]}))
    assert long_box["scattering"] is None
    assert "16x16x24" in long_box["no_scattering_reason"]


def with_channel(name, matrix, boundary):
    rng = np.random.default_rng(1)
    period = SLICES * (2 if boundary == "p+a" else 1)
    overlaps = np.array([[1, 0.5], [0.5, -0.6]])
    pion = noisy_matrix(rng, [M_PI, 0.9], overlaps, CONFIGS, SLICES, 0.01, 0, period, [1, -1])
    channels = {"pion/000": measured(pion, O1n=meson("g5", 96), O2n=meson("g5 gt", 96))}
    base = synthetic_ensemble(0, CONFIGS, {}, moving_pions=False)
    parameters = base.parameters | {"boundary": boundary}
    return replace(base, channels=channels | {name: matrix}, parameters=parameters)


@pytest.mark.parametrize(("boundary", "period"), [("antiperiodic", 32), ("p+a", 64)])
def test_isospin_two_scattering_length_is_free_of_the_thermal_constant(boundary, period):
    # Luscher's threshold expansion, in the sign convention where repulsion is negative.
    length, extent = -0.9, 16
    ratio = length / extent
    shift = -4 * np.pi * length / (M_PI * extent**3) * (1 - 2.837297 * ratio + 6.375183 * ratio**2)
    matrix = isospin_two(np.random.default_rng(0), 2 * M_PI + shift, configs=CONFIGS, period=period)
    found = results(with_channel("pipi2/000", matrix, boundary))
    assert abs(found["pion"]["mass"] - M_PI) < 3.5 * found["pion"]["mass_error"]
    fit = found["s_wave"]["scattering_length"]
    assert abs(fit["a"] - length) < 3.5 * fit["a_error"] < 0.4
    assert found["s_wave"]["levels"][0]["delta"] < 0


@pytest.mark.parametrize("isospin", [1, 2])
def test_thermal_term_of_a_moving_frame_is_removed(isospin):
    matrix = isospin_two(np.random.default_rng(0), 0.6, (0, 0, 1), CONFIGS)
    name = "pipi2/001"
    if isospin == 1:
        name = "rho/001"
        pair, single = pion_pair(1, (0, 0, 0), (0, 0, 1)), meson("gz", 96, (0, 0, 1))
        matrix = measured(matrix.data, pair=pair, single=single)
    channel = analysed(with_channel(name, matrix, "antiperiodic")).channels[name]
    assert channel.correlator.thermal == pytest.approx(0.4268 - M_PI, abs=1e-3)
    assert_near(channel.levels[0].energy, 0.6, 0.02)


def test_a_users_channel_gets_energies():
    overlaps = np.array([[1, 0.4], [0.3, -1]])
    data = noisy_matrix(np.random.default_rng(0), [0.8, 1.2], overlaps, CONFIGS, SLICES, period=64)
    matrix = measured(data, local=meson("gz g5", 96), derivative=meson("gz g5 LR", 96))
    levels = analysed(with_channel("a1/000", matrix, "p+a")).channels["a1/000"].levels
    for level, expected in zip(levels, (0.8, 1.2), strict=True):
        assert_near(level.energy, expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"exclude": ["cfg.600"]}, "no configuration 'cfg.600'"),
        ({"levels": {"rho/01": 3}}, "no channel 'rho/01'. The nearest are rho/001"),
        ({"fits": [{"channel": "rho/001", "operators": ["O6w"]}]}, "has no operator 'O6w'"),
        ({"fits": [{"channel": "pion/000", "level": 7}]}, "too few operators for level 7"),
    ],
)
def test_names_that_the_file_lacks_are_refused(small, settings, message):
    with pytest.raises(RhoError, match=message):
        analysed(small, **settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"spacing": "-0.1"},
        {"spacing": "0.12 fm?"},
        {"bin_size": 0},
        {"fits": [{"channel": "a", "window": [9, 3]}]},
        {"fits": [{"channel": "a", "operators": ["O1n", "O1n"]}]},
        {"fits": [{"channel": "a", "t0": 2}, {"channel": "a", "t0": 3}]},
    ],
)
def test_settings_that_make_no_sense_are_refused(settings):
    with pytest.raises(ValidationError):
        AnalysisSettings(**settings)


def test_a_swap_of_levels_is_noted_and_warned_of(small):
    ensemble = analysed(small)
    levels = ensemble.channels["rho/001"].levels
    levels[1] = replace(levels[1], swap="it lies below level 1")
    found = summarise(ensemble, AnalysisSettings())
    assert found.channels["rho/001"].levels[1].notes[0] == "it lies below level 1"
    assert "rho/001 level 2: it lies below level 1" in found.warnings
