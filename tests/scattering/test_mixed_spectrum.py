"""The levels of mixed waves, against counts that use neither the level counter nor its shells."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rhogpu import box_matrix
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.forms import EFFECTIVE_RANGE, RESONANCE_AND_F_WAVE, RESONANCE_AND_S_WAVE
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.kinematics import Kinematics
from rhogpu.scattering.spectrum import amplitude_spectrum, free_energies
from support.level_sets import KPI_FRAMES, M_KAON, M_PI, TEN_FRAMES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

EXTENT = 24
UNIT = 2 * np.pi / EXTENT


def free_pairs(d, m1, m2):
    first = np.array(list(itertools.product(range(-4, 5), repeat=3)))
    parts = ((m1, first), (m2, d - first))
    return sum(np.sqrt(m**2 + UNIT**2 * (n**2).sum(axis=1)) for m, n in parts)


def positive_eigenvalues(frame, waves, masses, cotangents, energy):
    """Of B - q^(2l+1) cot(delta). Between free levels, each level adds one."""
    e_cm = np.sqrt(energy**2 - UNIT**2 * np.dot(frame.d, frame.d))
    matrix = box_matrix(frame.d, frame.irrep, waves, np.multiply(masses, EXTENT), e_cm * EXTENT)
    diagonal = [
        cotangents(e_cm)[ell] / UNIT ** (2 * ell + 1) for ell in frame.condition(waves).rows
    ]
    return np.count_nonzero(np.linalg.eigvalsh(matrix - np.diag(diagonal)) > 0)


def assert_all_roots(levels, frame, waves, masses, cotangents):
    """Each gap between free levels holds as many as it should, and each of them is a root."""

    def count(energy):
        return positive_eigenvalues(frame, waves, masses, cotangents, energy)

    assert np.all(np.diff(levels) > 0)
    free = np.unique(free_pairs(frame.d, *masses).round(12))
    threshold = np.hypot(0.97 * sum(masses), UNIT * np.linalg.norm(frame.d))
    ends = [threshold, *free[free < levels[-1]]]
    for low, high in itertools.pairwise(ends):
        inside = np.count_nonzero((low < levels) & (levels < high))
        assert inside == count(high - 1e-10) - count(low + 1e-10)
    for level in levels:
        near = min(1e-7, np.abs(free - level).min() / 2)
        assert count(level + near) - count(level - near) == 1


@given(
    st.sampled_from(KPI_FRAMES),
    st.floats(0.5, 8),
    st.floats(0.55, 0.8),
    st.floats(0.02, 1),
    st.booleans(),
    st.sampled_from([M_KAON, 0.25, 1.001 * M_PI]),
)
# Its last level lies 1e-6 below a steep rise of the counter.
@example(Frame((0, 0, 1), "E"), 1.0, 0.5546875, 1.0, False, 1.001 * M_PI)
def test_s_and_p_waves_have_every_root_once(frame, g, mass, length, attractive, m_kaon):
    length = length if attractive else -length / 3
    box = Kinematics(EXTENT, m_other=m_kaon)
    amplitude = Amplitude.of(RESONANCE_AND_S_WAVE, [g, mass, length, 0, M_PI], box)

    def cotangents(e_cm):
        return {0: M_PI / length, 1: e_cm * 6 * np.pi / g**2 * (mass**2 - e_cm**2)}

    levels = amplitude_spectrum(frame, amplitude, 6)
    assert_all_roots(levels, frame, (0, 1), (m_kaon, M_PI), cotangents)


@pytest.mark.parametrize("a3", [-2e-3, 1e-5])
@pytest.mark.parametrize("frame", TEN_FRAMES, ids=lambda frame: frame.label)
def test_p_and_f_waves_have_every_root_once(frame, a3):
    amplitude = Amplitude.of(RESONANCE_AND_F_WAVE, [5.6, 0.485, a3, M_PI], Kinematics(EXTENT))

    def cotangents(e_cm):
        return {1: e_cm * 6 * np.pi / 5.6**2 * (0.485**2 - e_cm**2), 3: M_PI**7 / a3}

    levels = amplitude_spectrum(frame, amplitude, 6)
    assert_all_roots(levels, frame, (1, 3), (M_PI, M_PI), cotangents)


def test_a_vanishing_f_wave_leaves_one_state_on_each_degenerate_free_level():
    # The 24 momenta of (2,1,0), and those of (2,1,1), are the first to hold T1u twice.
    frame, box = Frame((0, 0, 0), "T1u"), Kinematics(EXTENT)
    mixed = amplitude_spectrum(frame, Amplitude.of(RESONANCE_AND_F_WAVE, [5, 0.5, 0, M_PI], box), 9)
    alone = Amplitude.of(EFFECTIVE_RANGE, [5, 0.5, M_PI], box)
    degenerate = 2 * np.sqrt(M_PI**2 + UNIT**2 * np.array([5, 6]))
    expected = np.sort([*amplitude_spectrum(frame, alone, 7), *degenerate])
    assert mixed == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("frame", KPI_FRAMES, ids=lambda frame: frame.label)
def test_the_spectrum_of_equal_masses_is_the_limit_of_unequal_ones(frame):
    equal, near = (
        amplitude_spectrum(
            frame,
            Amplitude.of(RESONANCE_AND_S_WAVE, [5, 0.5, 0.3, 0, M_PI], Kinematics(24, m_other=m)),
            5,
        )
        for m in (M_PI, M_PI + 1e-5)
    )
    assert equal == pytest.approx(near, abs=2e-5)


@pytest.mark.parametrize("d", [(0, 0, 0), (0, 0, 1), (1, 1, 0), (1, 1, 1), (0, 0, 2)])
def test_the_s_wave_has_every_free_level_of_a_kaon_and_a_pion(d):
    expected = np.unique(free_pairs(d, M_KAON, M_PI).round(12))[:7]
    found = free_energies(Frame.lowest(d, "A1"), M_PI, EXTENT, 7, m_other=M_KAON)
    assert found == pytest.approx(expected, abs=1e-11)
