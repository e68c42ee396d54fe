"""What a level table's further columns, and the files beside it, do to the fit."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from rhogpu.analysis.p_wave import scattering_summary
from rhogpu.exchange.energy_file import SampledEnergies, SampledLevel, write_energies
from rhogpu.scattering.levels import Levels
from rhogpu.scattering.spectrum import predicted_spectrum
from rhogpu.storage.json_document import to_json
from support.level_sets import EXTENT, M_PI, MASS, PAPER_FRAMES, G, elastic_levels
from support.runs import rho
from support.sample_files import correlated_levels, write_table

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.RhoWarning")

PAPER = ("--L", EXTENT, "--m-pi", M_PI)


def printed(*arguments):
    return json.loads(rho("phase-shift", *arguments, "--json").stdout)


def exact(frames, energies, error=0.003):
    return Levels.independent(frames, energies, [error] * len(frames), (M_PI, 0), EXTENT)


def test_a_column_of_boxes(tmp_path):
    small, large = (elastic_levels(PAPER_FRAMES, extent=extent) for extent in (16, 24))
    extents = [16] * len(small[0]) + [24] * len(large[0])
    table = write_table(
        tmp_path / "two.csv", exact(small[0] + large[0], [*small[1], *large[1]]), L=extents
    )
    assert "its L = 24 conflicts with --L 16" in rho("phase-shift", table, *PAPER, status=1).stderr
    found = printed(table, "--m-pi", M_PI, "--figures", tmp_path)
    assert (found["L"], [level["L"] for level in found["levels"]]) == (None, extents)
    assert found["resonance"]["g"] == pytest.approx(G, abs=0.01)
    with open(tmp_path / "phase_shifts.csv") as file:
        assert [int(row["L"]) for row in csv.DictReader(file)] == extents
    write_table(table, exact(*large[:2]))
    assert "Give --L, or a column L" in rho("phase-shift", table, "--m-pi", M_PI, status=1).stderr


def test_systematic_errors_add_in_quadrature(tmp_path):
    frames, energies, _ = elastic_levels(PAPER_FRAMES)
    both = write_table(
        tmp_path / "a", exact(frames, energies), systematic=[0.004] * 5, note="abcde"
    )
    found = printed(both, *PAPER)
    expected = printed(write_table(tmp_path / "b", exact(frames, energies, 0.005)), *PAPER)
    fit = found["resonance"]
    assert fit["g_error"] == pytest.approx(expected["resonance"]["g_error"], rel=0.01)
    assert fit["g_systematic"] / fit["g_statistical"] == pytest.approx(4 / 3, rel=0.01)
    assert found["warnings"] == [f"{both}: these columns are not used: 'note'"]


def test_the_cut_and_use_choose_levels_and_inelastic_ones_stay_marked(tmp_path):
    m_pi, frames = 0.08, [frame for frame in PAPER_FRAMES for _ in range(4)]
    energies = np.ravel([predicted_spectrum(f, 6, 0.45, m_pi, 48, 4) for f in PAPER_FRAMES])
    table = write_table(
        tmp_path / "a", exact(frames, energies, 0.001), use=[0, *[""] * 2, 1, *[""] * 8]
    )
    arguments = (table, "--L", 48, "--m-pi", m_pi, "--max-energy", 0.44)
    found = printed(*arguments)
    e_cm = np.array([level["e_cm"] for level in found["levels"]])
    assert e_cm[0] < 4 * m_pi < 0.44 < e_cm[2] < e_cm[3]
    expected = [False, True, False, True, *(e_cm[4:] < 0.44)]
    assert [level["in_fit"] for level in found["levels"]] == expected
    assert [level["elastic"] for level in found["levels"]] == list(e_cm < 4 * m_pi)
    assert found["resonance"]["g"] == pytest.approx(6, abs=0.02)
    assert "level(s) above 4 m_pi" in found["warnings"][0]
    shown = rho("phase-shift", *arguments, "--figures", tmp_path).stdout
    assert shown.count("above 4 m_pi") == np.sum(e_cm > 4 * m_pi)
    assert "Gounaris-Sakurai" in shown


def test_the_physical_point(shared):
    table = shared / "data/analysis/physical_point.csv"
    fit = printed(table, "--L", 48, "--m-pi", 0.08035, "--max-energy", 0.56)["resonance"]
    assert (fit["g"], fit["mass"]) == pytest.approx((6, 0.44798), rel=1e-3)
    assert fit["g_error"] < 0.05 * 6


def test_a_covariance_gives_the_minimum_of_the_correlated_chi2(tmp_path):
    levels = correlated_levels()
    covariance = levels.covariance(levels.energies)[0]
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))

    def residual(parameters):
        spectra = [predicted_spectrum(f, *parameters, M_PI, EXTENT, 2) for f in PAPER_FRAMES]
        return whitener @ (
            np.concatenate([spectra[0][:1], *spectra[1:]]) - levels.energies[0].round(4)
        )

    best = least_squares(residual, [G, MASS], x_scale=[1, 0.03], diff_step=1e-6)
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    np.savetxt(tmp_path / "covariance.txt", covariance)
    np.save(tmp_path / "covariance.npy", covariance)
    for name, stated in (("covariance.txt", True), ("covariance.npy", False)):
        table = write_table(tmp_path / "levels.csv", levels, errors=stated)
        found = printed(table, *PAPER, "--covariance", tmp_path / name)
        fit = found["resonance"]
        assert (fit["g"], fit["mass"], fit["chi2"]) == pytest.approx(
            (*best.x, 2 * best.cost), rel=1e-5
        )
        assert (fit["g_error"], fit["mass_error"]) == pytest.approx(errors, rel=0.05)
        assert found["warnings"] == []


def test_a_covariance_is_compared_with_the_tables_errors(tmp_path):
    frames, energies, _ = elastic_levels(PAPER_FRAMES)
    arguments = (write_table(tmp_path / "levels.csv", exact(frames, energies)), *PAPER)
    arguments += ("--covariance", tmp_path / "c.npy")
    for scale, error, warning in [
        (0.006**2, 0.006, "which is used"),
        (1, 0.003, "correlation matrix"),
    ]:
        np.save(tmp_path / "c.npy", scale * np.eye(5))
        found = printed(*arguments)
        assert found["levels"][0]["error"] == pytest.approx(error)
        assert warning in found["warnings"][0]
    np.save(tmp_path / "c.npy", 0.003 * np.eye(5))
    assert "Does it hold variances" in rho("phase-shift", *arguments, status=1).stderr


@pytest.mark.parametrize("method", ["jackknife", "bootstrap"])
def test_our_own_energies_give_the_fit_of_the_levels_behind_them(tmp_path, method):
    levels = replace(correlated_levels(method), systematics=np.arange(1, 7) * 3e-4)
    levels = replace(levels, use=[None, False, None, None, None])
    expected = to_json(scattering_summary(levels))["resonance"]
    frames = [(frame.d, frame.irrep) for frame in levels.frames] + [((0, 0, 0), "")]
    stored = [
        SampledLevel(label, *column, "it drifts" if label in "bc" else None, frame)
        for label, *column, frame in zip(
            [*"abcde", "pion/000 level 1"],
            levels.data.T[:-1],
            levels.systematics,
            frames,
            strict=True,
        )
    ]
    found = SampledEnergies(stored[::-1], method, levels.variance_factor, ["cfg"])
    write_energies(tmp_path / "energies.h5", found, {}, {})
    table = write_table(tmp_path / "levels.csv", levels, use=["", "", 1, "", ""])
    arguments = (table, "--L", EXTENT, "--samples", tmp_path / "energies.h5")
    wave = printed(*arguments)
    for key in ("g", "g_error", "g_systematic", "mass", "mass_error", "chi2"):
        assert wave["resonance"][key] == pytest.approx(expected[key], rel=1e-6)
    assert wave["warnings"] == ["level 2 is kept out of the fit, unless use = 1: it drifts"]
    table.write_text("d irrep energy\n001 A1 0.62")
    assert "has no level of (0,0,1) A1 at 0.62" in rho("phase-shift", *arguments, status=1).stderr
