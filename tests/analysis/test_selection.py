from dataclasses import replace

import pytest

from rhogpu.analysis.ensemble import analyse_ensemble
from rhogpu.analysis.selection import select_levels
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.scattering.exclusion import exclusions
from support.synthetic_correlators import PAPER_FRAMES, synthetic_ensemble


@pytest.fixture(scope="module")
def ensemble():
    """The rest frame's second level lies above 4 m_pi."""
    study = synthetic_ensemble(0, 60, {"rho/000": PAPER_FRAMES["rho/000"]}, moving_pions=False)
    return analyse_ensemble(study, AnalysisSettings())


def selected(ensemble, doubts, **settings):
    channel = ensemble.channels["rho/000"]
    levels = [
        replace(level, energy=replace(level.energy, doubt=doubt))
        for level, doubt in zip(channel.levels, doubts, strict=True)
    ]
    channels = ensemble.channels | {"rho/000": replace(channel, levels=levels)}
    found = select_levels(replace(ensemble, channels=channels), "rho", AnalysisSettings(**settings))
    return [reason is None for reason in exclusions(found.levels, "continuum")], found.doubts


def test_a_doubted_level_stays_out_unless_it_is_asked_for(ensemble):
    assert selected(ensemble, [None, None]) == ([True, False], [])
    fitted, (warning,) = selected(ensemble, ["it drifts", None])
    assert fitted == [False, False]
    assert warning == "rho/000 level 1 is kept out of the scattering fit: it drifts"
    asked = [{"channel": "rho/000", "level": 1, "use": True}]
    fitted, (warning,) = selected(ensemble, ["it drifts", None], fits=asked)
    assert fitted == [True, False]
    assert "in spite of its doubt: it drifts" in warning


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"max_energy": 1.0}, [True, True]),
        ({"max_energy": 0.4}, [False, False]),
        ({"fits": [{"channel": "rho/000", "use": True}]}, [True, False]),
    ],
)
def test_max_energy_alone_moves_the_cut(ensemble, settings, expected):
    assert selected(ensemble, [None, None], **settings)[0] == expected


def test_a_level_needs_no_phase_shift_on_its_samples(ensemble):
    channel = ensemble.channels["rho/000"]
    level = channel.levels[0]
    samples = level.energy.samples.copy()
    samples[1] = 9.0  # beyond the range of the zeta function
    level = replace(level, energy=replace(level.energy, samples=samples))
    channels = ensemble.channels | {"rho/000": replace(channel, levels=[level])}
    assert selected(replace(ensemble, channels=channels), [None]) == ([True], [])
