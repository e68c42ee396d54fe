from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import brentq

from rhogpu.analysis.fit_results import measure
from rhogpu.analysis.s_wave import lopsided, s_wave_summary
from rhogpu.errors import RhoWarning
from rhogpu.exchange.level_input import assemble_levels
from rhogpu.exchange.level_table import read_table
from rhogpu.scattering.fit import fit_amplitude
from rhogpu.scattering.forms import THRESHOLD_EXPANSION, threshold_parameters
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.levels import Levels
from rhogpu.scattering.spectrum import free_energies
from rhogpu.scattering.zeta import zeta
from rhogpu.statistics.estimate import Estimate

REST = Frame((0, 0, 0), "A1g", wave=0)
FRAMES = [REST, Frame((0, 0, 1), "A1", 0), Frame((1, 1, 1), "A1", 0)]
M_PI, EXTENT = 0.25, 24

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.RhoWarning", "error::RuntimeWarning")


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


def spectrum(p_cot_delta, brackets):
    """Roots of the quantisation condition, from the plain zeta function, in (frame, low, high)."""
    unit = 2 * np.pi / EXTENT

    def condition(energy, d):
        cm_energy = np.sqrt(energy**2 - unit**2 * np.dot(d, d))
        gamma, p2 = energy / cm_energy, cm_energy**2 / 4 - M_PI**2
        box = unit * zeta(0, 0, p2 / unit**2, d, gamma).real / (gamma * np.pi**1.5)
        return box - p_cot_delta(p2)

    energies = [brentq(condition, low + 1e-9, high - 1e-9, (f.d,)) for f, low, high in brackets]
    return [frame for frame, *_ in brackets], np.array(energies)


def between_free_levels(count, lowest=None):
    """With `lowest`, from that far below the first free level."""
    brackets = []
    for frame in FRAMES:
        free = free_energies(frame, M_PI, EXTENT, count + 1)
        ends = free if lowest is None else [free[0] - lowest, *free[:-1]]
        brackets += [(frame, low, high) for low, high in pairwise(ends)]
    return brackets


def summary(frames, energies, error=1e-4):
    levels = Levels.independent(frames, energies, [error] * len(frames), (M_PI, 1e-4), EXTENT)
    return s_wave_summary(replace(levels, use=[True] * len(frames)))


@pytest.mark.parametrize(("length", "effective_range"), [(-0.9, 6.0), (-0.02, 0), (1.5, -2.0)])
def test_the_effective_range_from_three_frames(length, effective_range):
    brackets = between_free_levels(1, 0.04 if length > 0 else None)
    wave = summary(*spectrum(lambda p2: 1 / length + effective_range * p2 / 2, brackets))
    fit = wave.scattering_length
    assert fit.a.value == pytest.approx(length, abs=1e-4 * fit.a.error)
    assert fit.effective_range.value == pytest.approx(
        effective_range, abs=1e-4 * fit.effective_range.error
    )
    assert (fit.chi2, fit.dof, fit.pole) == (pytest.approx(0, abs=1e-8), 1, None)
    assert [level.predicted for level in wave.levels] == pytest.approx(
        [v.energy for v in wave.levels]
    )


def test_chi2_tells_an_adler_zero():
    """Lowest-order chiral perturbation theory, for which m_pi^2 a0 r = -3."""

    def chiral(p2):
        s = 4 * (p2 + M_PI**2)
        return M_PI * np.sqrt(s) / (s - 2 * M_PI**2) / -0.8

    wave = summary(*spectrum(chiral, between_free_levels(2)), error=2e-5)
    plain, adler = (amplitude.scattering_length for amplitude in wave.amplitudes)
    assert adler.a.value == pytest.approx(-0.8)
    assert M_PI**2 * adler.a.value * adler.effective_range.value == pytest.approx(-3, rel=1e-4)
    assert adler.chi2 < 1e-6 < 0.1 < plain.chi2


@pytest.mark.parametrize(("length", "kind"), [(-9.0, "bound state"), (9.0, "virtual state")])
def test_a_shallow_state_is_a_pole(length, kind):
    wave = summary(*spectrum(lambda p2: 1 / length + p2 / 2, between_free_levels(2, 0.17)))
    fit = wave.scattering_length
    kappa = min(np.roots([-1 / 2, 1, 1 / length]), key=abs)  # p cot(delta) = i p = -kappa
    assert fit.a.value == pytest.approx(length)
    assert (fit.pole.kind, fit.pole.width.value) == (kind, 0)
    assert fit.pole.mass.value == pytest.approx(2 * np.sqrt(M_PI**2 - kappa**2))


def test_a_resonance_is_a_pole():
    wave = summary(*spectrum(lambda p2: 10 * (0.04 - p2), between_free_levels(2, 0.05)))
    pole = wave.scattering_length.pole
    energy = 2 * np.sqrt(M_PI**2 + np.roots([-10, -1j, 0.4])[0] ** 2)
    assert pole.kind == "resonance"
    assert (pole.mass.value, pole.width.value) == pytest.approx((energy.real, 2 * abs(energy.imag)))


def noisy_fits(error):
    """Each with the pull of its a0. The levels' shifts are 0.002 to 0.009."""
    frames, energies = spectrum(lambda p2: 1 / -0.5, between_free_levels(2))
    for noise in np.random.default_rng(0).normal(size=(40, len(frames))):
        errors = [error] * len(frames)
        levels = Levels.independent(frames, energies + error * noise, errors, (M_PI, 0), EXTENT)
        fit = fit_amplitude(replace(levels, max_energy=2), THRESHOLD_EXPANSION)
        length = measure(fit, threshold_parameters(fit.amplitude)[0])
        yield fit, (length.value + 0.5) / length.error


def test_errors_are_the_scatter_of_precise_levels():
    fits, pulls = zip(*noisy_fits(2e-4), strict=True)
    # Three standard deviations of the mean and of the width of 40 unit normals.
    assert abs(np.mean(pulls)) < 0.47
    assert np.std(pulls) == pytest.approx(1, abs=0.34)
    assert not any(list(lopsided(fit)) for fit in fits[:5])


def test_noisy_levels_can_give_too_small_an_error_and_then_say_so():
    strays = [fit for fit, pull in noisy_fits(1e-3) if abs(pull) > 3]
    assert strays
    for fit in strays:
        assert any("too small on one side" in w for w in s_wave_summary(fit.levels).warnings)


def test_free_pions_have_no_scattering_length_to_speak_of():
    fit = summary(FRAMES, [low for _, low, _ in between_free_levels(1)]).scattering_length
    assert abs(fit.a.value) < 1e-3 * fit.a.error < 1e-3


def test_etmc_and_its_noisy_copies(shared):
    table = read_table(shared / "data/analysis/etmc_isospin_2.csv", wave=0)
    levels = assemble_levels(table, Estimate(0.062063, 0.000044), extent=48)
    plain, adler = (a.scattering_length.a_m_pi for a in s_wave_summary(levels).amplitudes)
    assert (plain.value, plain.error) == pytest.approx((-0.058, 0.010), abs=5e-4)
    assert adler.value == pytest.approx(-0.042, abs=5e-4)
    noise = np.random.default_rng(0).normal(size=(50, len(levels.frames))) * levels.energy_errors
    for shift in noise:
        fit = fit_amplitude(replace(levels, energies=levels.energies + shift), THRESHOLD_EXPANSION)
        found = measure(fit, threshold_parameters(fit.amplitude)[0] * fit.amplitude.m_pi)
        assert abs(found.value - plain.value) < 4 * found.error < 0.1


def test_an_inelastic_level_gives_no_scattering_length():
    levels = Levels.independent([REST], [1.1], [0.01], (M_PI, 0), EXTENT)
    with pytest.warns(RhoWarning, match="a0 needs 1 usable level below 4 m_pi"):
        assert s_wave_summary(levels).scattering_length is None
