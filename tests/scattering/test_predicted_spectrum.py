import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.scattering.frame import Frame
from rhogpu.scattering.kinematics import Kinematics
from rhogpu.scattering.phase_shift import phase_shifts
from rhogpu.scattering.spectrum import free_energies, predicted_spectrum
from support.level_sets import TEN_FRAMES


@pytest.mark.parametrize("frame", TEN_FRAMES, ids=lambda frame: frame.label)
def test_free_levels_are_the_pairs_that_a_vector_current_makes(frame):
    first = np.array(list(itertools.product(range(-5, 6), repeat=3)))
    second = frame.d - first
    one, two = (np.sqrt(0.2**2 + (np.pi / 8) ** 2 * (n**2).sum(axis=1)) for n in (first, second))
    # The relative momentum in the centre-of-mass frame, up to a factor along d.
    relative = (first - second) - np.outer((one - two) / (one + two), frame.d)
    couples = np.abs(relative @ frame.polarisation) > 1e-9
    expected = np.unique((one + two)[couples].round(12))[:6]
    assert free_energies(frame, 0.2, 16, 6) == pytest.approx(expected, abs=1e-11)


@given(
    st.sampled_from(TEN_FRAMES),
    st.floats(0.3, 8),
    st.floats(2.1, 4),
    st.floats(3.5, 6),
    st.sampled_from(["continuum", "lattice"]),
)
def test_one_level_between_each_two_free_ones(frame, g, ratio, m_pi_l, dispersion):
    m_pi = m_pi_l / 24
    energies = predicted_spectrum(frame, g, ratio * m_pi, m_pi, 24, 4, dispersion)
    free = free_energies(frame, m_pi, 24, 4, dispersion)
    assert np.all(np.diff(np.column_stack([energies, free]).ravel()) > 0)
    shifts = phase_shifts([frame] * 4, energies, m_pi, 24, dispersion)
    line = shifts.q_cot_delta * (2 * np.pi / 24) ** 3 / shifts.cm_energy
    expected = 6 * np.pi / g**2 * ((ratio * m_pi) ** 2 - shifts.s)
    assert line == pytest.approx(expected, rel=1e-5, abs=1e-8)


def test_weak_coupling_leaves_the_rho_and_the_free_levels():
    frame = Frame((1, 1, 0), "B2")
    rho = Kinematics(16).lab_energy(frame.d, 0.5)
    expected = np.sort([rho, *free_energies(frame, 0.17, 16, 3)])
    assert predicted_spectrum(frame, 0.01, 0.5, 0.17, 16, 4) == pytest.approx(expected, abs=1e-6)
