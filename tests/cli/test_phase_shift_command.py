import csv
import json
from importlib import resources

import numpy as np
import pytest
from click.testing import CliRunner

from rhogpu.cli.main import main

PUBLISHED = resources.files("rhogpu.scattering") / "published_levels.csv"


def run(table, *options, m_pi="0.1673(16)"):
    arguments = ["phase-shift", str(table), "--L", "16", "--m-pi", m_pi, *map(str, options)]
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


@pytest.mark.parametrize(
    ("m_pi", "g", "g_error", "mass", "mass_error", "chi2"),
    [("0.1673", 5.62, 0.14, 0.4854, 0.0031, 3.6), ("0.1673(16)", 5.58, 0.15, 0.4867, 0.0036, 3.1)],
)
def test_the_published_levels(m_pi, g, g_error, mass, mass_error, chi2):
    result = json.loads(run(PUBLISHED, "--json", "--spacing", "0.1239(13)", m_pi=m_pi).stdout)
    assert [level["elastic"] for level in result["levels"]] == [True, False, True, True, True, True]
    phases = [level["delta"] for level in result["levels"] if level["elastic"]]
    assert phases == pytest.approx([131.079, 2.985, 159.541, 7.370, 161.055], abs=1e-3)
    fit = result["resonance"]
    assert (fit["g"], fit["g_error"]) == pytest.approx((g, g_error), abs=0.005)
    assert (fit["mass"], fit["mass_error"]) == pytest.approx((mass, mass_error), abs=5e-5)
    assert (fit["chi2"], fit["dof"]) == (pytest.approx(chi2, abs=0.05), 3)
    mev = np.array([mass, mass_error, mass * 13 / 1239]) * 197.327 / 0.1239
    assert list(fit["mev"]["mass"].values()) == pytest.approx(mev, abs=0.1)
    lattice, barrier = (variation["resonance"] for variation in result["variations"])
    chosen = json.loads(run(PUBLISHED, "--json", "--dispersion", "lattice", m_pi=m_pi).stdout)
    assert lattice["mass"] == chosen["resonance"]["mass"] != barrier["mass"]


@pytest.mark.parametrize("m_pi_l", ["2.6768", "4.0"])
def test_ten_irreps_against_two_hadrons_in_box(shared, tmp_path, m_pi_l):
    with open(shared / "reference/pwave_cot_delta.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["mL"] == m_pi_l]
    m_pi, lines = float(m_pi_l) / 16, ["dx,dy,dz,irrep,energy,error"]
    for row in rows:
        d = [int(row[key]) for key in ("dx", "dy", "dz")]
        energy = np.hypot(float(row["Ecm_over_m"]) * m_pi, np.pi / 8 * np.linalg.norm(d))
        lines.append(",".join(map(str, [*d, row["irrep"], energy, 0.001])))
    (tmp_path / "levels.csv").write_text("\n".join(lines))
    result = run(tmp_path / "levels.csv", "--json", m_pi=str(m_pi))
    section = json.loads(result.stdout)
    assert len(rows) == 110
    for level, row in zip(section["levels"], rows, strict=True):
        assert level["q3_cot_delta"] == pytest.approx(float(row["q3cot"]), abs=1e-9, rel=1e-9)
        assert level["polarisation"] == [int(row[f"pol_{axis}"]) for axis in "xyz"]
        assert (level["delta"] is None) == (float(row["q2"]) < 0)
    assert section["resonance"] is None
    assert "no resonance fit" in result.stderr


def test_figures_are_saved_and_a_lost_fit_leaves_no_old_table(tmp_path):
    assert "g = 5.58(15), a m_rho = 0.4867(36)" in run(PUBLISHED, "--figures", tmp_path).stdout
    for name in ("phase_shift", "effective_range", "spectrum"):
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    with open(tmp_path / "resonance.csv") as file:
        assert float(next(csv.DictReader(file))["g"]) == pytest.approx(5.58, abs=0.005)
    (tmp_path / "one.txt").write_text("dx dy dz irrep energy\n0 0 0 T1u 0.5107(40)")
    result = run(tmp_path / "one.txt", "--figures", tmp_path)
    assert result.exit_code == 0
    assert "131.1(1.4)" in result.stdout
    assert "need 2 usable levels" in result.stderr
    assert not (tmp_path / "resonance.csv").exists()


def test_the_s_wave(tmp_path):
    (tmp_path / "pipi.txt").write_text("dx dy dz irrep energy\n0 0 0 A1g 0.3446(5)")
    result = run(tmp_path / "pipi.txt", "--wave", "s", "--figures", tmp_path, m_pi="0.1673")
    assert "Scattering length" in result.stdout
    with open(tmp_path / "scattering_length.csv") as file:
        # Lüscher's expansion of p^2 to third order gives -0.505.
        assert float(next(csv.DictReader(file))["a"]) == pytest.approx(-0.505, abs=0.001)
    assert (tmp_path / "s_wave.pdf").exists()


@pytest.mark.parametrize(
    ("table", "m_pi", "message"),
    [
        ("absent.csv", "0.1673", "cannot read the level table absent.csv"),
        (PUBLISHED, "heavy", "'heavy' is not a number"),
        (PUBLISHED, "-0.1", "must be positive"),
        (PUBLISHED, "266", "lattice units"),
    ],
)
def test_bad_input(table, m_pi, message):
    result = run(table, m_pi=m_pi)
    assert result.exit_code != 0
    assert message in result.stderr
