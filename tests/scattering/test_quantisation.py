import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import sph_harm_y

from rhogpu.errors import RhoError
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.kinematics import Kinematics
from rhogpu.scattering.phase_shift import phase_shifts
from rhogpu.scattering.zeta import zeta
from support.level_sets import PAPER_FRAMES, TEN_FRAMES


def box_function(frame, q2, gamma):
    matrix, below = frame.condition().evaluate(q2, gamma)
    return matrix[..., 0, 0], below


@given(st.sampled_from(TEN_FRAMES), st.integers(-10, 300), st.floats(1, 1.8))
def test_the_fused_sum_is_the_formula_in_zeta_functions(frame, step, gamma):
    q2, gamma = 0.04 * step + np.pi / 300, gamma if any(frame.d) else 1
    x, y, z = frame.polarisation
    angles = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    quadrupole = sum(
        zeta(2, m, q2, frame.d, gamma) * np.conj(sph_harm_y(2, m, *angles)) for m in range(-2, 3)
    )
    monopole = zeta(0, 0, q2, frame.d, gamma)
    expected = (q2 * monopole + 0.8 * np.sqrt(np.pi) * quadrupole) / (gamma * np.pi**1.5)
    assert box_function(frame, q2, gamma)[0] == pytest.approx(expected, rel=1e-9, abs=1e-9)
    s_wave = box_function(Frame(frame.d, "A1", wave=0), q2, gamma)[0]
    assert s_wave == pytest.approx(monopole / (gamma * np.pi**1.5), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("frame", TEN_FRAMES[1:], ids=lambda frame: frame.label)
def test_any_permutation_and_sign_of_d(frame):
    turned = {
        tuple(np.multiply(order, signs))
        for order in itertools.permutations(frame.d)
        for signs in itertools.product((1, -1), repeat=3)
    }
    assert np.ptp([box_function(Frame(d, frame.irrep), 0.37, 1.2)[0] for d in turned]) < 1e-11


@pytest.mark.parametrize("gap", [2.0**-40, -(2.0**-40)])
def test_the_residue_next_to_a_free_level(gap):
    value, below = box_function(Frame((0, 0, 0), "T1u"), 1 - gap, 1)
    assert value * gap == pytest.approx(6 / (2 * np.pi**2), rel=1e-9)
    assert below == (gap < 0)


@pytest.mark.parametrize(
    ("frame", "q2", "gamma"), [(Frame((0, 0, 0), "T1u"), 0, 1), (Frame((0, 0, 1), "E"), 0.16, 1.25)]
)
def test_another_irreps_free_level_is_no_pole(frame, q2, gamma):
    left, middle, right = box_function(frame, q2 + np.array([-1e-6, 0, 1e-6]), gamma)[0]
    assert middle == pytest.approx((left + right) / 2, abs=1e-10)


def test_the_papers_table_with_the_lattice_dispersion_relation():
    frames = [frame for frame in PAPER_FRAMES for _ in range(2)]
    energies = [0.5107, 0.9002, 0.5517, 0.6845, 0.6933, 0.7868]
    shifts = phase_shifts(frames, energies, 0.1673, 16, "lattice")
    p_star = [0.1940, 0.4251, 0.1076, 0.2329, 0.1426, 0.2392]
    assert np.sqrt(shifts.p_squared) == pytest.approx(p_star, abs=2e-4)
    assert shifts.s == pytest.approx([0.2608, 0.8103, 0.1579, 0.3260, 0.1926, 0.3375], abs=2e-4)
    assert shifts.delta[:2] == pytest.approx([130.56, 146.03], abs=0.02)


def test_the_lattice_relation_below_threshold_and_far_above():
    box = Kinematics(16, "lattice")
    kappa = np.sqrt(-box.p_squared(0.9, 0.5))
    assert np.cosh(kappa) - 1 == pytest.approx(np.cosh(0.5) - np.cosh(0.45))
    assert np.isnan(box.p_squared(5.0, 0.5))


@pytest.mark.parametrize(
    ("d", "name", "polarisation"),
    [
        ((0, 0, 0), "T1-", (0, 0, 1)),
        ((0, -1, 0), "a2-", (0, -1, 0)),
        ((1, 1, 0), "B1-", (1, 1, 0)),
        ((1, 1, 0), "B1", (0, 0, 1)),
        ((1, 0, -1), "B1", (0, 1, 0)),
        ((1, 0, -1), "B2", (1, 0, 1)),
    ],
)
def test_the_papers_names_and_todays(d, name, polarisation):
    assert Frame(d, name).polarisation == polarisation


@pytest.mark.parametrize(
    ("d", "name"), [((0, 0, 1), "A2"), ((0, 0, 1), "B1"), ((0, 0, 0), "A1"), ((0, 1, 2), "A1")]
)
def test_an_irrep_without_a_p_wave_is_refused(d, name):
    with pytest.raises(RhoError, match=r"no p-wave irrep|not of the form"):
        Frame(d, name)
