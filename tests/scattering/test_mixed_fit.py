from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from rhogpu.analysis.p_wave import scattering_summary
from rhogpu.analysis.s_wave import s_wave_summary
from rhogpu.errors import RhoError
from rhogpu.exchange.level_input import assemble_levels
from rhogpu.exchange.level_table import read_table
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.exclusion import exclusions
from rhogpu.scattering.fit import fit_amplitude
from rhogpu.scattering.forms import (
    ADLER_ZERO,
    LINEAR_IN_S,
    RESONANCE_AND_F_WAVE,
    RESONANCE_AND_S_WAVE,
    THRESHOLD_EXPANSION,
)
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.kinematics import Kinematics
from rhogpu.scattering.levels import Levels, SecondMass
from rhogpu.scattering.phase_shift import shifts_in
from rhogpu.scattering.spectrum import amplitude_spectrum
from support.level_sets import KPI_FRAMES, M_KAON, M_PI, PAPER_FRAMES, kaon_pion_levels

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.RhoWarning", "error::RuntimeWarning")

TRUTH = [5.4, 0.62, 0.35, -0.1]
FEW = KPI_FRAMES[:5]


def levels_of(frames, energies, m_kaon=M_KAON, extent=24, mass_error=0.0):
    levels = Levels.independent(frames, energies, [1e-3] * len(frames), (M_PI, mass_error), extent)
    return replace(levels, m_other=SecondMass(np.array([m_kaon]), mass_error), max_energy=1.0)


@pytest.mark.parametrize(
    "truth",
    [TRUTH, [6, 0.6, -0.2, 0], [4, 0.52, 3, 0.2], [5, 0.65, -1.2, 0]],
    ids=["attractive", "repulsive", "a stable K*", "a bound s wave"],
)
def test_both_waves_are_recovered(truth):
    frames, energies = kaon_pion_levels(truth, frames=FEW)
    fit = fit_amplitude(levels_of(frames, energies), RESONANCE_AND_S_WAVE)
    assert (*fit.parameters[0, :4], fit.chi2) == pytest.approx((*truth, 0), abs=1e-5)
    assert fit.dof == len(frames) - 4


@pytest.mark.parametrize("vague", [0, -1], ids=["the lowest", "the highest"])
def test_a_vague_level_does_not_renumber_the_precise_ones_that_it_has_passed(vague):
    frames, energies = kaon_pion_levels(TRUTH, frames=FEW)
    exact = fit_amplitude(levels_of(frames, energies), RESONANCE_AND_S_WAVE)
    own = [i for i, frame in enumerate(frames) if frame == Frame.lowest((1, 1, 0), "A1")]
    stray, errors = own[vague], np.full(len(frames), 1e-3)
    moved = energies[own[-1 - vague]] + (-0.005 if vague else 0.005)
    errors[stray], energies[stray] = abs(moved - energies[stray]), moved
    levels = Levels.independent(frames, energies, errors, (M_PI, 0), 24)
    levels = replace(levels, m_other=SecondMass(np.array([M_KAON])), max_energy=1.0)
    fit = fit_amplitude(levels, RESONANCE_AND_S_WAVE)
    assert len(own) >= 3
    assert not np.delete(fit.numbers - exact.numbers, stray).any()
    assert fit.chi2 <= 1
    assert fit.parameters[0, :2] == pytest.approx(TRUTH[:2], rel=1e-3)


def test_the_summary_has_the_pole_and_both_waves():
    wave = scattering_summary(levels_of(*kaon_pion_levels(TRUTH, frames=FEW)))
    (g, mass, c, angle), found = TRUTH, wave.resonance
    s = (found.pole_mass.value - 0.5j * found.pole_width.value) ** 2
    p = np.sqrt((s - (M_KAON + M_PI) ** 2) * (s - (M_KAON - M_PI) ** 2) / (4 * s))
    assert 6 * np.pi * (mass**2 - s) / g**2 == pytest.approx(1j * p**3 / np.sqrt(s), abs=1e-7)
    assert found.mass_over_m_pi.value == pytest.approx(mass / M_PI)
    assert found.s_wave.a_m_pi.value == pytest.approx(c / np.cos(angle), abs=1e-6)
    curves = wave.curves
    line = np.polynomial.Polynomial.fit(curves.s, curves.s_wave.p_cot_delta.value, 1)
    assert line(curves.s) == pytest.approx(curves.s_wave.p_cot_delta.value, abs=1e-12)
    for level in wave.levels:
        assert level.waves == {"A1g": (0,), "A1": (0, 1)}.get(level.irrep, (1,))
        assert bool(level.q3_cot_delta) == (level.waves == (1,))
        if level.waves == (0,):
            assert level.p_cot_delta.value == pytest.approx(line(level.s.value), rel=1e-5)
    predicted = {(f.d, f.irrep, p.number): p.energy for f in wave.spectrum for p in f.predicted}
    for level in wave.levels:
        assert predicted[level.d, level.irrep, level.number] == pytest.approx(level.energy)
    assert wave.warnings == []


def test_the_spectrum_of_two_waves_has_every_elastic_level():
    """The fourth lies under the inelastic threshold, and the third free level above it."""
    truth, own = [5.4, 0.6, 1.5, 0], {"extent": 28, "frames": FEW[:3]}
    measured = kaon_pion_levels(truth, highest=0.65, **own)
    wave = scattering_summary(levels_of(*measured, extent=28))
    _, elastic = kaon_pion_levels(truth, highest=wave.inelastic_threshold, **own)
    found = [level for frame in wave.spectrum for level in frame.predicted]
    assert [v.energy for v in found if v.e_cm < wave.inelastic_threshold] == pytest.approx(elastic)


def test_a_narrow_resonance_of_the_s_wave_gets_a_warning():
    wave = scattering_summary(levels_of(*kaon_pion_levels([5.4, 0.62, 0.15, -0.8], frames=FEW)))
    pole = wave.resonance.s_wave.pole
    assert wave.resonance.chi2 < 1e-6
    assert any(f"narrow resonance at aE_cm = {pole.mass.value:.4f}" in w for w in wave.warnings)


def test_a_bound_state_of_the_s_wave_is_the_first_level():
    amplitude = Amplitude.of(
        RESONANCE_AND_S_WAVE, [5, 0.65, -2.5, 0, M_PI], Kinematics(24, m_other=M_KAON)
    )
    rows = [(f, e) for f in FEW[:3] for e in amplitude_spectrum(f, amplitude, 2, -1) if e > 0]
    wave = scattering_summary(levels_of(*zip(*rows, strict=True)))
    assert [level.number for level in wave.levels] == [1, 2, 3, 1, 2, 1, 2, 3]
    pole, kappa = wave.resonance.s_wave.pole, M_PI / 2.5
    assert pole.kind == "bound state"
    assert pole.mass.value == pytest.approx(sum(np.sqrt(m**2 - kappa**2) for m in (M_PI, M_KAON)))
    assert wave.curves.s_wave.delta.value[0] == 0


@pytest.mark.parametrize("m_kaon", [M_KAON, M_PI])
def test_the_fit_ends_where_chi2_is_flat(m_kaon):
    """With equal masses, the second level of E is caught between two free ones that coincide."""
    frames, counts = [KPI_FRAMES[i] for i in (0, 2, 4)], (2, 3, 3)

    def model(p):
        box = Kinematics(24, m_other=p[4])
        amplitude = Amplitude.of(RESONANCE_AND_S_WAVE, [*p[:4], p[5]], box)
        spectra = map(amplitude_spectrum, frames, [amplitude] * 3, counts)
        return np.concatenate([*spectra, p[4:]])

    data = model(np.array([5.4, m_kaon + 0.26, 0.35, -0.1, m_kaon, M_PI]))
    data[:8] += 1e-3 * np.random.default_rng(0).normal(size=8)
    levels = levels_of(list(np.repeat(frames, counts)), data[:8], m_kaon, mass_error=1e-3)
    fit = fit_amplitude(levels, RESONANCE_AND_S_WAVE)
    best, errors = fit.parameters[0, :6], np.linalg.norm(fit.deviations, axis=0)[:6]
    assert fit.chi2 == pytest.approx(np.sum((model(best) - data) ** 2) / 1e-6, abs=1e-3)
    slopes = np.transpose([model(best + s) - model(best - s) for s in np.diag(errors / 100)]) * 50
    assert np.abs(np.linalg.lstsq(slopes, data - model(best))[0]).max() < 0.01


def test_several_boxes():
    boxes = {extent: kaon_pion_levels(TRUTH, extent=extent, frames=FEW[:3]) for extent in (20, 28)}
    frames, energies = (np.concatenate(parts) for parts in zip(*boxes.values(), strict=True))
    extents = np.repeat(list(boxes), [len(own) for own, _ in boxes.values()])
    fit = fit_amplitude(levels_of(list(frames), energies, extent=extents), RESONANCE_AND_S_WAVE)
    assert fit.parameters[0, :4] == pytest.approx(TRUTH, abs=1e-5)


def test_the_s_wave_has_only_the_parameters_that_its_levels_allow():
    frames, energies = kaon_pion_levels([5.4, 0.62, 0.35, 0])

    def summary(*irreps):
        own = [index for index, frame in enumerate(frames) if frame.irrep in irreps]
        own = [index for index in own if index == 0 or frames[index].irrep != "A1g"]
        return scattering_summary(levels_of([frames[i] for i in own], energies[own]))

    without, with_one = summary("T1u", "B1").resonance, summary("A1g", "T1u", "B1").resonance
    assert (without.s_wave, without.g.value) == (None, pytest.approx(5.4))
    assert with_one.s_wave.a_m_pi.value == pytest.approx(0.35)
    assert (with_one.dof, bool(with_one.s_wave.effective_range)) == (without.dof, False)
    assert summary("A1g", "T1u").no_fit_reason.endswith("in the p wave, not 1")
    with pytest.raises(RhoError, match=r"g and m_K\* need 2 .* l = 0 needs one more"):
        fit_amplitude(levels_of([KPI_FRAMES[2]] * 2, [0.62, 0.66]), RESONANCE_AND_S_WAVE)


def test_the_s_wave_alone_gives_luschers_expansion_for_unequal_masses():
    extent, a0 = 128, -0.4
    x, reduced = a0 / extent, M_PI * M_KAON / (M_PI + M_KAON)
    shift = -2 * np.pi * a0 / (reduced * extent**3) * (1 - 2.837297 * x + 6.375183 * x**2)
    wave = s_wave_summary(levels_of(KPI_FRAMES[:1], [M_PI + M_KAON + shift], extent=extent))
    for amplitude in wave.amplitudes:  # the next order is p^2 / m_pi^2 = 1e-4
        assert amplitude.scattering_length.a.value == pytest.approx(a0, rel=2e-4)


def test_the_forms_of_the_s_wave_agree_at_threshold_and_one_has_the_adler_zero():
    box = Kinematics(24, m_other=M_KAON)
    plain, linear, adler = (
        Amplitude.of(form, [0.3, 0.4, M_PI], box)
        for form in (THRESHOLD_EXPANSION, LINEAR_IN_S, ADLER_ZERO)
    )
    assert adler.ratio(np.hypot(M_PI, M_KAON))[1] == pytest.approx(0, abs=1e-14)
    near = M_PI + M_KAON + 1e-5
    assert np.divide(*linear.ratio(near)) == pytest.approx(np.divide(*plain.ratio(near)), rel=1e-8)


@pytest.mark.parametrize(
    ("a3", "error", "reason"),
    [(-2e-5, 4e-3, "shares a free level"), (2e-5, 5e-4, "free state of a higher wave")],
)
def test_the_l_3_term_is_recovered_with_the_second_state_of_a_degenerate_level(a3, error, reason):
    amplitude = Amplitude.of(RESONANCE_AND_F_WAVE, [5.6, 0.485, a3, M_PI], Kinematics(24))
    frames = [*PAPER_FRAMES[:1] * 2, *[Frame((1, 1, 1), "E")] * 6]
    energies = [*amplitude_spectrum(frames[0], amplitude, 2)]
    energies += [*amplitude_spectrum(frames[-1], amplitude, 6)]
    levels = Levels.independent(frames, energies, [error] * 8, (M_PI, 0), 24)
    wave = scattering_summary(replace(levels, max_energy=2.0))
    (left_out,) = (level for level in wave.levels if not level.in_fit)
    assert reason in left_out.excluded
    # The momenta (2,1,0) and (-1,0,1) hold E twice.
    degenerate = sum(np.sqrt(M_PI**2 + (2 * np.pi / 24) ** 2 * n2) for n2 in (5, 2))
    assert left_out.energy == min(energies, key=lambda energy: abs(energy - degenerate))
    found = wave.f_wave.resonance
    assert (wave.f_wave.waves, found.dof) == ((1, 3), 5)
    values = found.g.value, found.mass.value, found.a3_m_pi7.value
    assert values == pytest.approx((5.6, 0.485, a3), rel=1e-4)
    assert wave.resonance.chi2 > 1e-2 > 1e-6 > found.chi2


def test_a_d_wave_state_on_a_degenerate_level_of_a_kaon_and_a_pion_is_left_out():
    frames, energies = kaon_pion_levels(TRUTH, frames=[Frame((1, 1, 1), "E")], highest=1.1)
    free = np.sqrt(np.square([M_KAON, M_PI]) + (2 * np.pi / 24) ** 2 * np.array([5, 2])).sum()
    levels = levels_of([*frames, frames[0]], [*energies, free + 5e-4])
    *fitted, last = exclusions(replace(levels, max_energy=2.0), "continuum", (0, 1))
    assert energies[-1] > free
    assert not any(fitted)
    assert "higher wave" in last.reason


def test_kbfit_differs_by_fitting_the_determinant(shared):
    folder = shared / "data/analysis"
    table, samples = read_table(folder / "kpi_levels.csv"), folder / "kpi_samples.npz"
    levels = assemble_levels(table, None, extent=32, samples=samples, resampling="bootstrap")
    fit = fit_amplitude(levels, RESONANCE_AND_S_WAVE, near=np.array([5, 0.15, 0.3, 0]))
    g, mass, *_, m_pi, _ = fit.parameters[0]
    assert (g, mass / m_pi) == (pytest.approx(5.71, abs=0.27), pytest.approx(3.783, abs=0.019))

    *_, m_kaon, m_pi, xi = levels.data.T[..., None]
    box = Kinematics(32, anisotropy=xi, m_other=m_kaon)
    shifts = shifts_in(box, fit.problem.frames, levels.energies[:, fit.fitted], m_pi, (0, 1))
    energy, unit = shifts.cm_energy / m_pi, m_pi / box.momentum_unit

    def residual(p):
        resonance = 6 * np.pi * energy * (p[1] ** 2 - energy**2) / p[0] ** 2
        cotangents = (p[2] + p[3] * energy**2) * unit, resonance * unit**3
        found = np.empty(energy.shape)
        for block in shifts.blocks:
            own = np.stack([cotangents[ell][:, block.columns] for ell in block.rows], axis=-1)
            matrix = (own / block.scales)[..., None] * np.eye(len(block.rows)) - block.matrix
            found[:, block.columns] = np.linalg.det(matrix) * block.scales.prod(axis=-1)
        return np.linalg.solve(np.linalg.cholesky(np.cov(found[1:].T)), found[0])

    g, ratio, *_ = least_squares(residual, [5, 3.8, 5, -0.3]).x
    assert (g, ratio) == (pytest.approx(5.71, abs=0.27 / 5), pytest.approx(3.783, abs=0.019 / 2))
