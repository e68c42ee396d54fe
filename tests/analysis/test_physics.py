"""A channel is treated by what its operators are, whatever they are called."""

from dataclasses import replace

import numpy as np
import pytest

from rhogpu import meson, project, two_mesons
from rhogpu.analysis.ensemble import analyse_ensemble
from rhogpu.analysis.physics import channel_kind
from rhogpu.analysis.selection import select_levels
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.operators.bases import channels
from rhogpu.operators.settings import OperatorSettings
from rhogpu.operators.symmetry import Rotation
from support.synthetic_correlators import (
    EXTENT,
    M_PI,
    PAPER_FRAMES,
    isospin_two,
    measured,
    pion_pair,
    synthetic_ensemble,
)

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.errors.RhoWarning")

CONFIGS, REST, Z = 60, (0, 0, 0), (0, 0, 1)
BUILT_IN = {
    channel.name: channel.copies[0]
    for channel in channels(OperatorSettings(), {"n": 96, "m": 64, "w": 32}, (EXTENT,) * 4)
}


@pytest.fixture(scope="module")
def study():
    return synthetic_ensemble(0, CONFIGS, {"rho/001": PAPER_FRAMES["rho/001"]}, moving_pions=False)


@pytest.fixture(scope="module")
def original(study):
    return analyse_ensemble(study, AnalysisSettings())


def users_copy(study, name, operators=None):
    """The names run backwards, so that O2, O5 and O6 are other operators than usual."""
    operators = operators or BUILT_IN[name]
    names = {f"O{len(operators) - place}n": operator for place, operator in enumerate(operators)}
    return measured(study.channels[name].data, **names)


def selected(study, channels, kind="rho", **settings):
    settings = AnalysisSettings(**settings)
    ensemble = analyse_ensemble(replace(study, channels=channels), settings)
    return ensemble, select_levels(ensemble, kind, settings)


def in_use(selection):
    levels = selection.levels
    return [name for name, use in zip(levels.labels, levels.use, strict=True) if use is not False]


def test_a_users_channels_give_the_numbers_of_the_built_in_ones(study, original):
    mine = {"a/1": users_copy(study, "rho/001"), "a/2": users_copy(study, "pion/000")}
    ensemble, selection = selected(study, mine)
    expected = select_levels(original, "rho", AnalysisSettings()).levels
    np.testing.assert_allclose(selection.levels.data, expected.data, rtol=1e-12)
    assert selection.levels.frames == expected.frames
    assert in_use(selection) == ["a/1 level 1", "a/1 level 2"]
    sets = ensemble.channels["a/1"].operator_sets
    assert [(label, len(names)) for label, names in sets.items()] == [
        ("all", 16),
        *((f"width {width} + pi-pi", 6) for width in "nmw"),
        ("O16n + pi-pi", 2),
        ("no pi-pi", 15),
    ]


def test_a_copy_in_another_direction_does_not_count_twice(study):
    turn = Rotation((1, 2, 0), (1, 1, 1))
    copy = users_copy(study, "rho/001", [*map(turn.operator, BUILT_IN["rho/001"])])
    smaller = replace(copy, data=copy.data[..., 5:, 5:], operators=copy.operators[5:])
    both = {"a/copy": smaller} | study.channels
    _, selection = selected(study, both)
    assert in_use(selection) == ["rho/001 level 1", "rho/001 level 2"]
    assert all("a/copy" in doubt and "rho/001" in doubt for doubt in selection.doubts)
    _, selection = selected(study, both, fits=[{"channel": "a/copy", "level": 2, "use": True}])
    assert in_use(selection) == ["a/copy level 2", "rho/001 level 1"]


def test_a_lesser_pion_channel_leaves_the_mass_alone(study, original):
    one = measured(study.channels["pion/000"].data[..., :1, :1], A=meson("g5", 96))
    channels = {"a/pion": one, "pion/000": study.channels["pion/000"]}
    ensemble = analyse_ensemble(replace(study, channels=channels), AnalysisSettings())
    assert ensemble.channels["a/pion"].kind == "pion"
    assert ensemble.m_pi.value == original.m_pi.value


@pytest.mark.parametrize(
    ("last", "doubt"),
    [
        (
            project(two_mesons(meson("g5", 96, (1, 0, 0)), meson("gy", 96, (-1, 0, 1), 0))),
            "no two-pion operator",
        ),
        (project(pion_pair(1, (1, 0, 0), Z)), "above the free level at aE = 0.59"),
    ],
    ids=["pi-omega", "the lowest pair skipped"],
)
def test_another_pair_does_not_pass_for_the_lowest_two_pions(study, last, doubt):
    names = dict(zip(study.channels["rho/001"].operators, BUILT_IN["rho/001"], strict=True))
    matrix = measured(study.channels["rho/001"].data, **names | {"O6n": last})
    _, selection = selected(study, study.channels | {"rho/001": matrix}, levels={"rho/001": 2})
    assert doubt in selection.doubts[-1]
    assert "rho/001 level 2" not in in_use(selection)


def test_one_pair_at_two_widths_is_one_state(study):
    operators = [*BUILT_IN["rho/001"][:14], *(pion_pair(1, REST, Z, width) for width in (96, 32))]
    ensemble, _ = selected(
        study, study.channels | {"rho/001": users_copy(study, "rho/001", operators)}
    )
    assert len(ensemble.channels["rho/001"].levels) == 2


@pytest.mark.parametrize(
    "operator",
    [meson("gz g5", 4), meson("g5", 4, isospin=0), meson("1", 4, Z), pion_pair(0, REST, REST)],
    ids=["a1", "eta", "a0", "sigma"],
)
def test_other_physics_under_built_in_names(operator):
    assert channel_kind(measured(np.ones((2, 2, 1, 1)), O6n=operator)) == "other"


def test_a_frame_without_a_quantisation_condition_is_left_out_alone(study):
    rng = np.random.default_rng(0)
    oblique = (0, 1, 2)
    channels = {
        "pion/000": study.channels["pion/000"],
        "pipi2/012": isospin_two(rng, 1.07, oblique, CONFIGS, period=64),
        "pipi2/000": isospin_two(rng, 2 * M_PI + 0.02, REST, CONFIGS, period=64),
    }
    ensemble, selection = selected(study, channels, "s-wave")
    assert ensemble.channels["pipi2/012"].levels[0].energy
    assert selection.doubts[0].startswith("pipi2/012 is left out")
    assert in_use(selection)[0] == "pipi2/000 level 1"
