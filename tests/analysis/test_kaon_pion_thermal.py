"""Which thermal terms a K-pi channel has, and what is done with its late times."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.analysis.ensemble import analyse_ensemble
from rhogpu.analysis.physics import channel_kind
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.analysis.thermal import without_thermal_terms
from rhogpu.lattice.box import Box
from rhogpu.spectrum.correlator import prepare
from rhogpu.statistics.resampling import make_resampling
from support.synthetic_correlators import EXTENT, M_PI, chain, exact_matrix
from support.synthetic_kpi import M_K, MASSES, STUDIES, empty_matrix, synthetic_kpi, true_levels

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.errors.RhoWarning", "error::RuntimeWarning")

UNIT, THERMAL = 2 * np.pi / EXTENT, STUDIES["kpi-thermal"]


def contamination(correlator, energies):
    """Of each operator, against a single state, as a share of its first time."""
    shapes = correlator.decay.shape(energies, correlator.times[:, None], 0.0)[0]
    amplitudes = np.einsum("tii->ti", correlator.matrices[0]).real / shapes
    return np.abs(amplitudes / amplitudes[:1] - 1).max(axis=0)


@settings(max_examples=40)
@given(
    name=st.sampled_from(["kpi3/000_A1g", "kpi3/001_A1", "kpi1/110_A1", "kpi1/001_E"]),
    m_kaon=st.just(M_PI) | st.just(np.hypot(M_PI, UNIT)) | st.floats(0.1, 0.7),
    slices=st.integers(3, 24).map(lambda half: 2 * half),
)
def test_no_thermal_term_of_free_mesons_is_left(name, m_kaon, slices):
    """Each operator's correlator is the product of two cosh, which holds its thermal term."""
    matrix, times = empty_matrix(name), np.arange(slices)
    names = tuple(n for n in matrix.operators if matrix.contents[n].is_kaon_pion)
    momenta = [[m.momentum for m in matrix.contents[n].products[0]] for n in names]
    energies = np.hypot([m_kaon, M_PI], UNIT * np.linalg.norm(momenta, axis=-1))
    products = np.cosh(energies * (times[:, None, None] - slices / 2)).prod(axis=-1)
    noise = 1e-3 * chain(np.random.default_rng(0), (10, *products.shape), 0.8)
    data = (products * (1 + noise - noise.mean(axis=0)))[..., None] * np.eye(len(names))
    resampling, box = make_resampling(len(data)), Box((EXTENT,) * 3 + (slices,))
    before = prepare(data + 0j, names, resampling, 0, slices)
    kind, masses = channel_kind(matrix), (m_kaon, M_PI)
    after = without_thermal_terms(before, kind, matrix, box, masses, 0, resampling)
    assert contamination(before, energies.sum(axis=1)).min() > 0.1
    assert contamination(after, energies.sum(axis=1)).max() < 0.006


def test_a_moving_frame_keeps_its_late_times_and_tells_its_levels_apart():
    name = "kpi1/001_A1"
    study = synthetic_kpi(0, 140, (*MASSES, name), THERMAL)
    channel = analyse_ensemble(study, AnalysisSettings()).channels[name]
    assert channel.correlator.thermal == pytest.approx(np.hypot(M_K, UNIT) - M_PI, abs=0.005)
    truths = true_levels(name)
    for level, truth in zip(channel.levels, truths, strict=False):
        assert level.gevp.correlator.times[-1] == THERMAL.slices // 2
        assert level.gevp.cuts[0].startswith("O2n, O5n, O2m, O5m, O2w, O5w: reflected in time")
        assert level.energy.doubt is None
        assert abs(level.energy.value - truth) < 3 * level.energy.error
        assert level.energy.error < np.diff(truths).min() / 2
    by_difference = AnalysisSettings(thermal={name: channel.correlator.thermal})
    lowest = analyse_ensemble(study, by_difference).channels[name].levels[0].energy
    assert lowest is None or lowest.error > 3 * channel.levels[0].energy.error


def test_a_term_that_passes_for_a_level_casts_doubt_on_all():
    name, settings = "kpi1/000_A1g", AnalysisSettings(levels={"kpi1/000_A1g": 2})
    study = synthetic_kpi(0, 100, (*MASSES, name), THERMAL)
    levels = analyse_ensemble(study, settings).channels[name].levels
    assert levels[0].energy.doubt is None
    # No operator's pair has this term.
    matrix, times = study.channels[name], np.arange(THERMAL.slices)
    overlaps = np.sqrt(matrix.data[:, 8].mean(axis=0).diagonal().real)[:, None]
    overlaps[1:] = 0
    stray = replace(matrix, data=matrix.data + exact_matrix([0.1], overlaps, times, THERMAL.period))
    study = replace(study, channels=study.channels | {name: stray})
    levels = analyse_ensemble(study, settings).channels[name].levels
    assert levels[0].energy.value == pytest.approx(0.1, abs=0.01)
    assert all("below one kaon" in level.energy.doubt for level in levels)


def with_operators(study, name, rows, names):
    matrix = study.channels[name]
    contents = {
        new: matrix.contents[matrix.operators[row]] for new, row in zip(names, rows, strict=True)
    }
    data = matrix.data[:, :, rows][..., rows]
    changed = replace(matrix, data=data, operators=tuple(names), contents=contents)
    return replace(study, channels=study.channels | {name: changed})


def test_two_operators_of_one_pair_both_lose_its_term():
    name = "kpi3/000_A1g"
    study = synthetic_kpi(0, 100, (*MASSES, name), THERMAL)
    once, twice = (
        analyse_ensemble(with_operators(study, name, [0] * len(names), names), AnalysisSettings())
        .channels[name]
        .correlator.matrices[0]
        for names in ("a", "ab")
    )
    np.testing.assert_allclose(twice, np.broadcast_to(once, twice.shape), rtol=1e-9)


def test_a_note_names_the_term_of_a_lowest_pair_without_an_operator():
    name = "kpi3/001_A1"
    study = synthetic_kpi(0, 100, (*MASSES, name), THERMAL)
    lowest, higher = (
        analyse_ensemble(with_operators(study, name, [row], "a"), AnalysisSettings()).channels[name]
        for row in (1, 0)  # the kaon moves, or the pion
    )
    assert not any("is left" in note for note in lowest.correlator.notes)
    assert (
        f"its term exp(-{lowest.correlator.thermal:.4f} t) is left" in higher.correlator.notes[-1]
    )


@pytest.mark.parametrize("name", ["kpi3/000_A1g", "kpi3/001_A1"])
def test_configurations_that_are_all_the_same_give_a_reason(name):
    study = synthetic_kpi(0, 60, (*MASSES, name), THERMAL)
    same = replace(study.channels[name], data=study.channels[name].data[[0] * 60])
    study = replace(study, channels=study.channels | {name: same})
    for level in analyse_ensemble(study, AnalysisSettings()).channels[name].levels:
        assert level.energy is None
        assert level.reason
