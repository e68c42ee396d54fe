"""A change of units, and brute force, say what the anisotropy must do to every result."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rhogpu
from rhogpu.analysis.scattering_results import HBAR_C
from rhogpu.errors import RhoError
from rhogpu.scattering.anisotropy import Anisotropy
from rhogpu.scattering.fit import fit_amplitude
from rhogpu.scattering.forms import EFFECTIVE_RANGE
from rhogpu.scattering.levels import Levels
from support.level_sets import EXTENT, M_PI, PAPER_FRAMES, elastic_levels
from support.runs import rho
from support.sample_files import correlated_levels, write_table

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.RhoWarning", "error::RuntimeWarning")

XI, SPACING = 3.444, 0.1239
ROWS = {
    "p": [
        ((0, 0, 0), "T1u", 0.5107, 0.0040),
        ((0, 0, 1), "A1", 0.5517, 0.0026),
        ((0, 0, 1), "A1", 0.6845, 0.0049),
        ((1, 1, 0), "A1", 0.6948, 0.0019),
        ((1, 1, 0), "A1", 0.8177, 0.0038),
    ],
    "s": [
        ((0, 0, 0), "A1g", 0.3460, 0.0010),
        ((0, 0, 1), "A1", 0.6100, 0.0020),
        ((1, 1, 0), "A1", 0.7620, 0.0030),
    ],
}


def analysed(wave, unit, anisotropy, m_pi_error=0.0016, **options):
    """With the energies of ROWS divided by `unit`."""
    rows = [(d, irrep, energy / unit, error / unit) for d, irrep, energy, error in ROWS[wave]]
    m_pi, spacing = (M_PI / unit, m_pi_error / unit), (SPACING, 0.0013)
    return rhogpu.phase_shifts(
        rows, EXTENT, m_pi, wave=wave, spacing=spacing, anisotropy=anisotropy, **options
    )


def assert_scaled(found, expected, unit, rel=2e-5, **powers):
    for key, power in powers.items():
        for name in {key, f"{key}_error"} & set(expected):
            if expected[name] is None:
                assert found[name] is None
            else:
                assert found[name] * unit**power == pytest.approx(expected[name], rel=rel), name


@settings(max_examples=3)
@given(st.floats(-4, 4).map(np.exp))
def test_the_p_wave_does_not_depend_on_the_time_spacing(xi):
    found, expected = analysed("p", xi, xi), analysed("p", 1, None)
    for ours, theirs in zip(found["levels"], expected["levels"], strict=True):
        assert_scaled(ours, theirs, xi, delta=0, q2=0, p_star=1, p3_cot_delta_over_sqrt_s=2)
    for ours, theirs in zip(found["amplitudes"], expected["amplitudes"], strict=True):
        fit, plain = ours["resonance"], theirs["resonance"]
        assert_scaled(fit, plain, xi, g=0, chi2=0, mass=1, width=1, pole_mass=1, pole_width=1)
        for name, mev in plain["mev"].items():
            assert fit["mev"][name] == pytest.approx(mev, rel=2e-5)
    for ours, theirs in zip(found["spectrum"], expected["spectrum"], strict=True):
        for kind, keys in (("free", {}), ("predicted", {"error": 1})):
            for one, other in zip(ours[kind], theirs[kind], strict=True):
                assert_scaled(one, other, xi, energy=1, e_cm=1, **keys)
    assert found["warnings"] == expected["warnings"]


@pytest.mark.parametrize("xi", [XI, 90])
def test_nor_does_the_s_wave(xi):
    found, expected = analysed("s", xi, xi), analysed("s", 1, None)
    for ours, theirs in zip(found["levels"], expected["levels"], strict=True):
        assert_scaled(ours, theirs, xi, delta=0, p_cot_delta=1)
    for ours, theirs in zip(found["amplitudes"], expected["amplitudes"], strict=True):
        fit, plain = ours["scattering_length"], theirs["scattering_length"]
        assert_scaled(fit, plain, xi, a_m_pi=0, chi2=0, a=-1, effective_range=-1)
        assert fit["fm"] == pytest.approx(plain["fm"], rel=2e-5)


@pytest.mark.parametrize("wave", "ps")
def test_a_phase_shift_gains_the_error_that_varying_xi_shows(wave):
    error = 0.01
    low, fixed, high = (analysed(wave, XI, XI + n * error)["levels"] for n in (-1, 0, 1))
    found = analysed(wave, XI, (XI, error))["levels"]
    changes = np.array([(b["delta"] - a["delta"]) / 2 for a, b in zip(low, high, strict=True)])
    added = [
        a["delta_error"] ** 2 - b["delta_error"] ** 2 for a, b in zip(found, fixed, strict=True)
    ]
    assert np.sqrt(added) == pytest.approx(abs(changes), rel=0.01)


def test_the_fit_is_the_minimum_of_a_scan_over_xi_and_has_its_errors():
    """With chi^2(xi) from fits at fixed xi, a result's variance is its own plus its slope's."""
    error, grid = 0.02, XI + 0.02 * np.linspace(-1.5, 1.5, 5)
    fits = [analysed("p", XI, xi, 0)["resonance"] for xi in grid]
    profile = np.polyfit(grid, [f["chi2"] for f in fits] + ((grid - XI) / error) ** 2, 4)
    best = min(np.linspace(grid[0], grid[-1], 1001), key=np.poly1d(profile))
    spread = (np.polyval(np.polyder(profile, 2), best) / 2) ** -0.5
    found = analysed("p", XI, (XI, error), 0)["resonance"]
    assert found["chi2"] == pytest.approx(np.polyval(profile, best), abs=0.01)
    assert found["anisotropy"] == pytest.approx(best, abs=0.02 * spread)
    assert found["anisotropy_error"] == pytest.approx(spread, rel=0.01)
    for pick in (
        lambda fit: (fit["g"], fit["g_error"]),
        lambda fit: (fit["mass"], fit["mass_error"]),
        lambda fit: (fit["mev"]["mass"]["value"], fit["mev"]["mass"]["error"]),
        lambda fit: (fit["mev"]["pole_mass"]["value"], fit["mev"]["pole_mass"]["error"]),
    ):
        values, errors = (np.polyfit(grid, part, 2) for part in zip(*map(pick, fits), strict=True))
        slope = np.polyval(np.polyder(values), best)
        expected = np.hypot(np.polyval(errors, best), slope * spread)
        assert pick(found)[0] == pytest.approx(np.polyval(values, best), abs=0.02 * expected)
        assert pick(found)[1] == pytest.approx(expected, rel=0.01)
    assert pick(found)[1] > 1.05 * pick(fits[2])[1]


def test_samples_of_xi_cancel_against_energies_that_follow_them(tmp_path):
    """If each sample has its own a_t, only what is in units of a_t can tell."""
    plain = correlated_levels()
    noise = np.random.default_rng(0).normal(size=len(plain.m_pi) - 1)
    xi = XI * (1 + 0.001 * np.append(0, noise - noise.mean()))
    levels = replace(plain, energies=plain.energies / xi[:, None], m_pi=plain.m_pi / xi)
    waves = []
    for some, extra in ((plain, {}), (levels, {"anisotropy": xi})):
        np.savez(tmp_path / "s.npz", energy=some.energies, m_pi=some.m_pi, **extra)
        options = ("--samples", tmp_path / "s.npz", "--resampling", "jackknife", "--anisotropy", 1)
        table = write_table(tmp_path / "levels.csv", some)
        run = rho("phase-shift", table, "--L", EXTENT, "--spacing", SPACING, "--json", *options)
        waves.append(json.loads(run.stdout))
    expected, found = waves
    assert found["anisotropy_error"] == pytest.approx(plain.error(xi))
    assert "replaces the given 1" in found["warnings"][0]
    for ours, theirs in zip(found["levels"], expected["levels"], strict=True):
        assert_scaled(ours, theirs, XI, delta=0)
    fit, plain_fit = found["resonance"], expected["resonance"]
    # The two fits weigh E and E xi, whose errors correspond only to first order in that of xi.
    first_order = found["anisotropy_error"] / XI
    assert_scaled(fit, plain_fit, XI, first_order, g=0)
    assert fit["mev"]["mass"] == pytest.approx(plain_fit["mev"]["mass"], rel=first_order)
    assert plain_fit["mev"]["mass"]["value"] == pytest.approx(plain_fit["mass"] * HBAR_C / SPACING)
    assert fit["mass_error"] * XI > 1.2 * plain_fit["mass_error"]


def test_a_systematic_error_that_xi_shares_with_m_pi_counts_as_one():
    frames, energies, _ = elastic_levels(PAPER_FRAMES)
    base = Levels.independent(frames, energies / XI, [1e-3] * 5, (M_PI / XI, 0), EXTENT)
    mass, xi = 5e-4, 0.02
    shared = replace(
        base,
        systematics=np.append(np.zeros(5), mass),
        anisotropy=Anisotropy(np.array([XI]), 1e-4, xi),
    )
    moves = 0.01 * np.append(np.zeros(len(base.m_pi)), [1, -1])
    sampled = replace(
        base,
        energies=np.vstack([base.energies, base.energies[[0, 0]]]),
        m_pi=M_PI / XI + mass * moves,
        anisotropy=Anisotropy(XI + xi * moves, 1e-4),
    )
    found, expected = (fit_amplitude(some, EFFECTIVE_RANGE).errors for some in (shared, sampled))
    assert found == pytest.approx(expected, rel=1e-3)


def test_the_command_names_its_units_and_refuses_the_lattice_relation(tmp_path):
    lines = [
        f"{x} {y} {z} {irrep} {e / XI} {error / XI}" for (x, y, z), irrep, e, error in ROWS["p"]
    ]
    (tmp_path / "levels").write_text("\n".join(["dx dy dz irrep energy error", *lines]))
    command = ("phase-shift", tmp_path / "levels", "--L", EXTENT, "--m-pi", M_PI / XI)
    assert "Is the anisotropy 1?" in rho(*command, status=1).stderr
    printed = rho(*command, "--anisotropy", "3.444(6)").stdout
    assert "xi = a_s/a_t = 3.4440(60), and a stands for a_t" in printed
    assert "The resonance fit adjusts xi to 3.44" in printed
    assert "lattice dispersion" not in printed
    assert "no convention" in analysed("p", XI, XI)["variations"][0]["no_fit_reason"]
    for xi in ("3.444", "1.00(1)"):
        refused = rho(*command, "--anisotropy", xi, "--dispersion", "lattice", status=1)
        assert "no convention exists for the lattice dispersion" in refused.stderr


@pytest.mark.parametrize("bad", [0, -3, np.nan, np.inf, 1e300, True, "xi", "3(4)", (3, -1), [3]])
def test_what_is_no_anisotropy_is_refused(bad):
    with pytest.raises(RhoError, match="anisotropy"):
        analysed("p", XI, bad)
