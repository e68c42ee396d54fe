import numpy as np
import pytest
from scipy.optimize import brentq

from rhogpu.analysis.s_wave import s_wave_summary
from rhogpu.errors import RhoWarning
from rhogpu.scattering.kinematics import Frame
from rhogpu.scattering.levels import Levels
from rhogpu.scattering.spectrum import free_energies
from rhogpu.scattering.zeta import zeta
from rhogpu.statistics.estimate import Estimate

REST = Frame((0, 0, 0), "A1g", wave=0)
M_PI, EXTENT = 0.25, 24


@pytest.mark.parametrize("length", [-0.3, 0.3])
def test_luschers_threshold_expansion(length):
    x = length / EXTENT
    p_squared = -4 * np.pi * length / EXTENT**3 * (1 - 2.837297 * x + 6.375183 * x**2)
    shift = 2 * np.sqrt(M_PI**2 + p_squared) - 2 * M_PI
    levels = Levels.independent([REST], [2 * M_PI + shift], [abs(shift) / 100], (M_PI, 0), EXTENT)
    section = s_wave_summary(levels, spacing=Estimate(0.1, 0.001))
    fit = section.scattering_length
    assert fit.a.value == pytest.approx(length, rel=1e-4)
    assert fit.a.error == pytest.approx(abs(length) / 100, rel=0.05)
    assert fit.fm.value == pytest.approx(0.1 * length, rel=1e-4)
    delta = section.levels[0].delta
    assert not delta if length > 0 else -1 < delta.value < 0


def test_the_effective_range_from_three_frames():
    length, effective_range, unit = -0.9, 6.0, 2 * np.pi / EXTENT

    def condition(energy, d):
        cm_energy = np.sqrt(energy**2 - unit**2 * np.dot(d, d))
        gamma, p2 = energy / cm_energy, cm_energy**2 / 4 - M_PI**2
        p_cot_delta = unit * zeta(0, 0, p2 / unit**2, d, gamma).real / (gamma * np.pi**1.5)
        return p_cot_delta - 1 / length - effective_range * p2 / 2

    frames = [REST, Frame((0, 0, 1), "A1", 0), Frame((1, 1, 1), "A1", 0)]
    free = [free_energies(frame, M_PI, EXTENT, 1)[0] for frame in frames]
    energies = [
        brentq(condition, low + 1e-5, low + 0.02, args=(frame.d,))
        for frame, low in zip(frames, free, strict=True)
    ]
    levels = Levels.independent(frames, energies, [1e-4] * 3, (M_PI, 1e-4), EXTENT)
    fit = s_wave_summary(levels).scattering_length
    assert (fit.a.value, fit.effective_range.value) == pytest.approx((length, effective_range))
    assert (fit.chi2, fit.dof) == (pytest.approx(0, abs=1e-10), 1)


def test_an_inelastic_level_gives_no_scattering_length():
    levels = Levels.independent([REST], [1.1], [0.01], (M_PI, 0), EXTENT)
    with pytest.warns(RhoWarning, match="no usable level"):
        assert s_wave_summary(levels).scattering_length is None
