"""K-pi levels beside the first pair that has no operator, and the error that they share."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from rhogpu.analysis.channel_results import channel_result
from rhogpu.analysis.ensemble import analyse_ensemble
from rhogpu.analysis.missing_pair import missing_pair
from rhogpu.analysis.selection import select_levels
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.lattice.box import Box
from rhogpu.scattering.fit import fit_amplitude
from rhogpu.scattering.forms import RESONANCE_AND_S_WAVE
from rhogpu.spectrum.correlator import prepare
from rhogpu.spectrum.levels import Choice, extract_levels
from rhogpu.statistics.resampling import make_resampling
from support.complete_kpi import BOXES
from support.synthetic_correlators import noisy_matrix
from support.synthetic_kpi import MASSES, empty_matrix

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.errors.RhoWarning", "error::RuntimeWarning")

BOX, DEFAULTS = BOXES["kpi-32"], AnalysisSettings()


@settings(max_examples=25)
@example(name="kpi3/001_A1", m_pi=0.2, ratio=1.0, extent=16, xi=1.0, count=1)
@given(
    name=st.sampled_from(["kpi3/000_A1g", "kpi3/001_A1", "kpi3/110_A1", "kpi3/111_A1"]),
    m_pi=st.floats(0.05, 0.2),
    ratio=st.just(1.0) | st.floats(1.1, 4),
    extent=st.integers(12, 64),
    xi=st.sampled_from([1.0, 3.444]),
    count=st.integers(1, 2),
)
def test_it_is_the_lowest_of_all_other_momenta(name, m_pi, ratio, extent, xi, count):
    matrix, masses = empty_matrix(name), (ratio * m_pi, m_pi)

    def shell(of_kaon):
        return tuple(np.square([of_kaon, np.subtract(matrix.momentum, of_kaon)]).sum(axis=1))

    def energy(squares):
        return np.hypot(masses, 2 * np.pi / (extent * xi) * np.sqrt(squares)).sum()

    used = matrix.operators[:count]
    own = {shell(matrix.contents[operator].products[0][0].momentum) for operator in used}
    lowest = min(map(energy, set(map(shell, itertools.product(range(-2, 3), repeat=3))) - own))
    found = missing_pair(used, "K-pi 3/2", matrix, masses, Box((extent,) * 4, anisotropy=xi))
    assert found.energy == pytest.approx(lowest)
    assert ratio == 1 or found.skipped == (lowest < max(map(energy, own)))


def test_none_is_known_in_a_box_that_is_no_cube():
    matrix, box = empty_matrix("kpi3/000_A1g"), Box((16, 16, 24, 32))
    assert missing_pair(matrix.operators, "K-pi 3/2", matrix, (0.3, 0.1), box).energy == math.inf


@pytest.mark.parametrize("fineness", [1, 3])
def test_a_mixture_with_the_missing_state_is_wrong_and_so_is_doubted(fineness):
    energies = np.array([0.4, 0.6, 0.63, 1.1, 1.5]) / fineness
    overlaps = [[1, 0.2, 0, 0.2, 0.1], [0.2, 1, 0.6, 0.1, 0.2], [0.1, 0.1, 0, 1, 0.5]]
    rng, resampling = np.random.default_rng(0), make_resampling(100)
    data = noisy_matrix(rng, energies, overlaps, 100, 20 * fineness, 0.02, 0.1 / fineness)
    correlator, choices = prepare(data + 0j, "abc", resampling), {0: Choice(), 1: Choice()}
    blind = extract_levels(correlator, resampling, choices)[1].energy
    assert blind.doubt is None
    assert blind.value - energies[1] > 2 * blind.error
    lowest, mixture = extract_levels(correlator, resampling, choices, lambda _: energies[2])
    assert "free level that has no operator" in mixture.energy.doubt
    assert lowest.energy.doubt is None
    assert abs(lowest.energy.value - energies[0]) < 3 * lowest.energy.error


@pytest.fixture(scope="module")
def ensemble():
    irreps = "000_T1u", "001_E", "110_B1", "110_B2", "111_E"
    return analyse_ensemble(BOX.draw(0, 140, (*MASSES, *(f"kpi1/{i}" for i in irreps))), DEFAULTS)


def test_the_highest_levels_of_a_crowded_irrep_stay_out_of_the_fit(ensemble):
    levels = select_levels(ensemble, "K-pi 1/2", AnalysisSettings(max_energy=0.6)).levels
    left_out = {label for label, use in zip(levels.labels, levels.use, strict=True) if use is False}
    assert left_out == {"kpi1/110_B1 level 2", "kpi1/110_B1 level 3"}


def test_the_comparison_of_operator_sets_starts_from_the_same_levels(ensemble):
    result = channel_result(ensemble.channels["kpi1/110_B1"], ensemble)
    assert [one.energy for one in result.operator_sets[0].levels] == [
        level.energy for level in result.levels
    ]


def test_the_fit_takes_two_fifths_of_the_levels_systematic_errors_as_common(ensemble):
    levels = select_levels(ensemble, "K-pi 1/2", DEFAULTS).levels
    fit = fit_amplitude(levels, RESONANCE_AND_S_WAVE)
    own, masses = levels.systematics[fit.fitted], [ensemble.mass(m) for m in ("kaon", "pion")]
    correlation = 0.4**2 + (1 - 0.4**2) * np.eye(len(own))
    systematic = block_diag(correlation * np.outer(own, own), *(m.systematic**2 for m in masses))
    data = np.column_stack([levels.energies[:, fit.fitted], *(m.samples for m in masses)])
    covariance = ensemble.resampling.covariance(data) + systematic
    residual = data[0] - np.append(fit.predicted, fit.parameters[0, -3:-1])
    assert fit.chi2 == pytest.approx(residual @ np.linalg.solve(covariance, residual))
    # The error of any function of the amplitude follows the same sources.
    assert fit.error(fit.amplitude.values[1]) == pytest.approx(fit.errors[1])
