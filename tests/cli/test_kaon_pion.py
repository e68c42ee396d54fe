"""`rho analyze` from K-pi correlators to the K*, with the rho beside it."""

import csv
import json
from dataclasses import replace

import pytest
from click.testing import CliRunner

from rhogpu.cli.main import main
from rhogpu.notation import with_error
from rhogpu.storage.correlator_file import write_correlators
from support import synthetic_kpi as kpi
from support.synthetic_correlators import M_RHO, G, synthetic_ensemble

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.errors.RhoWarning")

RHO = "\N{GREEK SMALL LETTER RHO}"


def rho(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def analysed(folder, correlators):
    write_correlators(folder / "correlators.h5", correlators)
    printed = rho("analyze", folder / "correlators.h5", "--spacing=0.1239(13)")
    page = (folder / "report.html").read_text(encoding="utf-8")
    return printed, json.loads((folder / "results.json").read_text()), page


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("kpi")


@pytest.fixture(scope="module")
def study(folder):
    names = *kpi.MASSES, "kpi1/000_A1g", "kpi1/000_T1u", "kpi1/001_A1", "kpi3/000_A1g"
    return analysed(folder, kpi.synthetic_kpi(0, 200, names))


def table(folder, name):
    with open(folder / "tables" / f"{name}.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_agrees(found, key, truth):
    assert abs(found[key] - truth) < 3 * found[f"{key}_error"] < abs(truth)


def test_the_results_are_those_that_were_put_in(study):
    _, results, _ = study
    fit = results["kpi"]["resonance"]
    assert_agrees(results["kaon"], "mass", kpi.M_K)
    assert_agrees(fit, "g", kpi.G)
    assert_agrees(fit, "mass", kpi.M_KSTAR)
    assert_agrees(fit["pole"], "mass", kpi.PHYSICS.pole().real)
    assert_agrees(fit["pole"], "width", -2 * kpi.PHYSICS.pole().imag)
    assert_agrees(fit["s_wave"], "a_m_pi", kpi.LENGTHS[0.5])
    assert_agrees(results["kpi_s_wave"]["scattering_length"], "a_m_pi", kpi.LENGTHS[1.5])
    assert (results["scattering"], results["s_wave"]) == (None, None)
    assert results["channels"]["kpi1/001_A1"]["isospin"] == 0.5


def test_the_terminal_and_the_page_name_the_mesons_rightly(study, folder):
    printed, results, page = study
    fit = results["kpi"]["resonance"]
    assert f"a m_K* = {with_error(fit['mass'], fit['mass_error'])}" in printed
    assert "K-pi, isospin 3/2" in printed
    assert "<h1>The K* resonance</h1>" in page
    for shown in ("Mass a m<sub>K*</sub>", "phase shifts, I = 1/2", "s wave alone, I = 3/2"):
        assert shown in page
    for wrong in ("m_rho", "&rho;", RHO, "two pions", "two free pions", "pi-pi", "No rho"):
        assert wrong not in printed + page
    figures = {path.stem for path in (folder / "figures").iterdir()}
    assert {"kpi_phase_shift", "kpi_mixed_s_wave", "kpi_spectrum", "kpi_s_wave"} <= figures
    assert float(table(folder, "kaon")[0]["energy"]) == results["kaon"]["mass"]
    assert table(folder, "ratios")[0]["pions"] == "kaon 0 and pion 0"


def test_the_saved_energies_give_the_same_resonance(study, folder):
    wave = study[1]["kpi"]
    rows = [
        f"{level['label']},{','.join(map(str, level['d']))},{level['irrep']},{level['energy']}"
        for level in wave["levels"]
        if level["in_fit"]
    ]
    (folder / "levels.csv").write_text("\n".join(["label,dx,dy,dz,irrep,energy", *rows]))
    options = "--L=16", f"--samples={folder / 'energies.h5'}", "--json"
    again = json.loads(rho("phase-shift", folder / "levels.csv", *options))["resonance"]
    for key in ("g", "mass", "g_error"):
        assert again[key] == pytest.approx(wave["resonance"][key], rel=1e-3)


@pytest.mark.slow
def test_the_rho_and_its_f_wave_stand_beside_the_kstar(tmp_path):
    strange, light = kpi.synthetic_kpi(1), synthetic_ensemble(1, moving_pions=False)
    both = replace(strange, channels=light.channels | strange.channels)
    printed, results, page = analysed(tmp_path, both)
    assert f"<h1>The {RHO} and K* resonances</h1>" in page
    assert_agrees(results["kpi"]["resonance"], "mass", kpi.M_KSTAR)
    assert_agrees(results["scattering"]["resonance"], "mass", M_RHO)
    f_wave = results["scattering"]["f_wave"]
    assert_agrees(f_wave["resonance"], "g", G)
    assert f_wave["name"] == "l = 3 term"
    assert "l = 3 term" in printed
    assert "l = 3 term" in page
