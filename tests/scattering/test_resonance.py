from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from rhogpu.analysis.p_wave import scattering_summary
from rhogpu.errors import RhoError, RhoWarning
from rhogpu.scattering.fit import fit_amplitude
from rhogpu.scattering.forms import EFFECTIVE_RANGE
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.levels import Levels
from rhogpu.scattering.spectrum import free_energies, predicted_spectrum
from support.level_sets import (
    EXTENT,
    M_PI,
    MASS,
    PAPER_FRAMES,
    TEN_FRAMES,
    G,
    elastic_levels,
    ensemble,
)


def fit_resonance(levels):
    return fit_amplitude(levels, EFFECTIVE_RANGE)


def independent(frames, energies, error=0.003, m_pi=M_PI):
    return Levels.independent(frames, energies, np.full(len(frames), error), (m_pi, 0.001), EXTENT)


@pytest.fixture(scope="module")
def paper():
    return elastic_levels(PAPER_FRAMES)[:2]


def test_ten_irreps_recover_the_resonance_and_beat_three(paper):
    frames, energies, numbers = elastic_levels(TEN_FRAMES)
    order = np.random.default_rng(0).permutation(len(frames))
    ten = fit_resonance(independent([frames[i] for i in order], energies[order]))
    assert ten.parameters[0] == pytest.approx([G, MASS, M_PI, 1], rel=1e-7)
    assert list(ten.numbers) == list(numbers[order])
    assert np.all(np.array(ten.errors) < fit_resonance(independent(*paper)).errors)


def test_a_sample_gets_the_minimum_of_its_own_correlated_chi2(paper):
    levels = ensemble(*paper, seed=1, method="bootstrap")
    fit = fit_resonance(levels)
    whitener = np.linalg.inv(np.linalg.cholesky(np.cov(levels.data[1:, :-1].T)))

    def residual(parameters):
        spectra = [predicted_spectrum(frame, *parameters, EXTENT, 2) for frame in PAPER_FRAMES]
        model = np.concatenate([spectra[0][:1], *spectra[1:], parameters[2:]])
        return whitener @ (model - levels.data[7, :-1])

    expected = least_squares(residual, [G, MASS, M_PI], x_scale=[1, 0.03, 0.01], diff_step=1e-6).x
    assert not fit.linearised
    assert fit.parameters[7, :-1] == pytest.approx(expected, rel=1e-4)


def test_errors_are_the_scatter_between_ensembles(paper):
    fits = [fit_resonance(ensemble(*paper, seed, configurations=80)) for seed in range(50)]
    pulls = np.array([(fit.parameters[0, :2] - [G, MASS]) / fit.errors for fit in fits])
    # Three standard deviations of the mean and of the width of 50 unit normals.
    assert np.abs(pulls.mean(axis=0)).max() < 0.43
    assert pulls.std(axis=0) == pytest.approx([1, 1], abs=0.3)


def test_a_systematic_error_weighs_like_a_statistical_one(paper):
    both = replace(independent(*paper, 0.003), systematics=np.array([0.004] * 5 + [0]))
    assert fit_resonance(both).errors == pytest.approx(
        fit_resonance(independent(*paper, 0.005)).errors, rel=1e-3
    )


def test_fewer_samples_than_levels_are_regularised():
    frames, energies, _ = elastic_levels(TEN_FRAMES)
    fit = fit_resonance(ensemble(frames, energies, seed=0, configurations=8))
    assert fit.shrinkage > 0
    assert np.all(np.abs(fit.parameters[0, :2] - [G, MASS]) < 4 * np.array(fit.errors))


def test_a_level_on_the_wrong_side_of_a_free_one_keeps_its_place():
    frames, energies, numbers = elastic_levels(PAPER_FRAMES, g=2.5)
    free = free_energies(frames[1], M_PI, EXTENT, 1)[0]
    assert energies[1] < free
    energies[1] = free + 0.001
    fit = fit_resonance(independent(frames, energies, 0.005))
    assert list(fit.numbers) == list(numbers)
    assert fit.parameters[0, 0] == pytest.approx(2.5, abs=2 * fit.errors[0])


def test_a_missing_level_is_named_and_shifts_no_other(paper):
    frames, energies = (np.delete(column, 1) for column in paper)
    with pytest.warns(RhoWarning, match=r"\(0,0,1\) A1: the fit predicts a level at aE = 0.55"):
        section = scattering_summary(independent(list(frames), energies))
    assert [level.number for level in section.levels] == [1, 2, 1, 2]
    assert section.resonance.g.value == pytest.approx(G)


def test_a_repeated_level_counts_once(paper):
    frames, energies = paper
    twice = independent([*frames, Frame((0, 0, 1), "A2-")], np.append(energies, energies[1]))
    with pytest.warns(RhoWarning, match="level 6 is not in the resonance fit: repeats level 2"):
        section = scattering_summary(twice)
    once = fit_resonance(independent(*paper))
    assert section.resonance.g.error == pytest.approx(once.errors[0], rel=1e-3)


def test_two_levels_never_share_a_prediction(paper):
    frames, energies = paper
    crowded = independent([*frames, frames[1]], np.append(energies, energies[1] + 0.002))
    with pytest.raises(RhoError, match=r"\(0,0,1\) A1 has 3 measured level"):
        fit_resonance(crowded)
    noisy = np.append(energies[:2], [energies[1] + 0.02, *energies[3:]])
    errors = [0.003, 0.003, 0.06, 0.003, 0.003]
    fit = fit_resonance(Levels.independent(frames, noisy, errors, (M_PI, 0), EXTENT))
    assert list(fit.numbers) == [0, 0, 1, 0, 1]


def test_free_pions_and_a_stable_rho_give_no_coupling():
    frames, energies, _ = elastic_levels(PAPER_FRAMES, g=1e-3)
    with pytest.raises(RhoError, match=r"bound|do not determine g"):
        fit_resonance(independent(frames, energies))


def test_levels_that_attract_rather_than_repel_drive_g_to_its_bound():
    frames, energies, _ = elastic_levels(PAPER_FRAMES, g=1e-3)
    repelled = elastic_levels(PAPER_FRAMES, g=2)[1]
    with pytest.raises(RhoError, match="g ran to a bound"):
        fit_resonance(independent(frames, 2 * energies - repelled))


def test_a_rho_below_threshold_has_no_width():
    frames, energies, _ = elastic_levels(PAPER_FRAMES, g=3, mass=0.58, m_pi=0.3)
    with pytest.warns(RhoWarning, match="stable"):
        section = scattering_summary(independent(frames, energies, 0.001, m_pi=0.3))
    fit, lowest = section.resonance, section.levels[0]
    assert (fit.g.value, fit.width.value, bool(fit.pole_mass)) == (pytest.approx(3), 0, False)
    assert fit.pole.kind == "bound state"
    assert (bool(lowest.delta), bool(lowest.p_star), lowest.in_fit) == (False, False, True)


def test_the_error_of_a_phase_next_to_180_degrees_is_small():
    frame = PAPER_FRAMES[1]
    levels = ensemble([frame], free_energies(frame, M_PI, EXTENT, 1), seed=0, method="bootstrap")
    with pytest.warns(RhoWarning, match="need 2 usable levels"):
        (level,) = scattering_summary(levels).levels
    assert level.delta.error < 1


def test_two_boxes_in_one_fit():
    small, large = (elastic_levels(PAPER_FRAMES, extent=extent) for extent in (16, 24))
    frames, energies = small[0] + large[0], np.append(small[1], large[1])
    extents = np.repeat([16, 24], [len(small[0]), len(large[0])])
    errors = np.full(len(frames), 0.003)
    wave = scattering_summary(Levels.independent(frames, energies, errors, (M_PI, 0), extents))
    fit = wave.resonance
    assert (fit.g.value, fit.mass.value, fit.chi2) == pytest.approx((G, MASS, 0), abs=1e-6)
    assert fit.dof == len(frames) - 2
    assert [level.number - 1 for level in wave.levels] == [*small[2], *large[2]]
    assert [frame.L for frame in wave.spectrum] == [16] * 3 + [24] * 3
    # Independent boxes add their information, which is the inverse covariance.
    parts = [
        fit_resonance(Levels.independent(f, e, errors[: len(f)], (M_PI, 0), extent)).deviations
        for (f, e, _), extent in ((small, 16), (large, 24))
    ]
    information = sum(np.linalg.inv(d[:, :2].T @ d[:, :2]) for d in parts)
    expected = np.sqrt(np.diag(np.linalg.inv(information)))
    assert (fit.g.error, fit.mass.error) == pytest.approx(expected, rel=1e-3)


def test_a_second_level_on_a_free_one_is_left_out_by_name():
    frame, m_pi = Frame((1, 1, 1), "A1"), 0.08035
    energies = predicted_spectrum(frame, 6, 0.448, m_pi, 48, 6)
    spectator = free_energies(frame, m_pi, 48, 5)[-1] - 1e-5
    levels = Levels.independent([frame] * 7, [spectator, *energies], [0.0015] * 7, (m_pi, 0), 48)
    with pytest.warns(RhoWarning) as caught:
        wave = scattering_summary(replace(levels, max_energy=0.56))
    assert "level 1 is not in the resonance fit: shares a free level with level 6" in str(
        caught[0].message
    )
    assert wave.resonance.g.value == pytest.approx(6)


def test_a_level_that_was_left_out_is_not_called_missing(paper):
    levels = replace(independent(*paper), use=[None, False, None, None, None])
    assert scattering_summary(levels).warnings == []


def test_samples_that_cannot_be_fitted_are_propagated_linearly(paper, monkeypatch):
    levels = ensemble(*paper, seed=1, configurations=60)
    refitted = scattering_summary(levels).resonance
    monkeypatch.setattr("rhogpu.scattering.fit._fit_samples", lambda *_: None)
    with pytest.warns(RhoWarning, match="linear estimates"):
        linear = scattering_summary(levels).resonance
    for name in ("g", "width", "pole_mass"):
        assert getattr(linear, name).error == pytest.approx(getattr(refitted, name).error, rel=0.05)
