"""`rho phase-shift` with a second mass."""

import json
from dataclasses import replace

import numpy as np
import pytest

import rhogpu
from rhogpu.exchange.energy_file import SampledEnergies, SampledLevel, write_energies
from rhogpu.exchange.level_input import assemble_levels
from rhogpu.exchange.level_table import read_table
from rhogpu.scattering.levels import Levels
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.resampling import make_resampling
from support.level_sets import KPI_FRAMES, M_KAON, M_PI, kaon_pion_levels
from support.runs import rho
from support.sample_files import write_sigmond, write_table

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.RhoWarning")

MASSES = ("--L", 24, "--m-pi", M_PI, "--m-other", "0.3600(1)")


@pytest.fixture(scope="module")
def truth():
    """Jackknife samples about exact levels, and those of the kaon."""
    frames, energies = kaon_pion_levels([5.4, 0.62, 0.35, 0], frames=KPI_FRAMES[:3], highest=0.75)
    noise = np.random.default_rng(0).normal(size=(70, len(frames) + 2))
    resampling = make_resampling(70, "jackknife")
    rows = resampling.means([*energies, M_PI, M_KAON] + 0.008 * (noise - noise.mean(axis=0)))
    return Levels(frames, rows[:, :-2], rows[:, -2], 24, resampling.scale), rows[:, -1]


def test_the_output_shows_both_waves_and_names_the_mesons(tmp_path, truth):
    table = write_table(tmp_path / "levels.csv", truth[0])
    result = rho("phase-shift", table, *MASSES, "--spacing", 0.1, "--figures", tmp_path)
    assert "a m_K = 0.36000(10)" in result.stdout
    assert "not fitted: above m_K + 2 m_pi" in result.stdout
    last = result.stdout.splitlines()[-1].replace("chi^2/dof", "chi2").split(", ")
    found = {part.split(" = ")[0]: part.split(" = ")[1].split("(")[0] for part in last}
    assert list(found) == ["g", "a m_K*", "m_K*/m_pi", "m_pi a0", "chi2"]
    assert float(found["m_pi a0"]) == pytest.approx(0.35, abs=0.02)
    assert float(found["a m_K*"]) == pytest.approx(0.62, abs=2e-4)
    assert not any(name in result.stdout for name in ("rho", "4 m_pi", "pions"))
    saved = {path.name for path in tmp_path.iterdir()}
    assert saved >= {"kpi_phase_shift.pdf", "kpi_mixed_s_wave.pdf", "kpi_resonance_mev.csv"}


def test_python_takes_the_second_mass(truth):
    levels = truth[0]
    rows = [(f.d, f.irrep, e, 1e-3) for f, e in zip(levels.frames, levels.energies[0], strict=True)]
    found = rhogpu.phase_shifts(rows, 24, (M_PI, 0), m_other=(M_KAON, 1e-3))
    assert (found["m_other_error"], found["max_energy"]) == pytest.approx((1e-3, M_KAON + 2 * M_PI))
    assert found["resonance"]["g"] == pytest.approx(5.4)
    assert found["resonance"]["s_wave"]["a_m_pi"] == pytest.approx(0.35)
    assert "unequal masses" in found["variations"][0]["no_fit_reason"]


def stored_levels(levels, kaon, partners):
    found = [
        SampledLevel(f"level {i}", levels.energies[:, i], 0, None, (f.d, f.irrep), partner)
        for i, (f, partner) in enumerate(zip(levels.frames, partners, strict=True))
    ]
    at_rest = (0, 0, 0), ""
    found.append(SampledLevel("pion/000 level 1", levels.m_pi, 0, None, at_rest))
    found.append(SampledLevel("the kaon", kaon, 2e-4, "it drifts", at_rest))
    return SampledEnergies(found, "jackknife", levels.variance_factor, ["cfg"])


@pytest.mark.parametrize("kind", ["npz", "own", "sigmond"])
def test_samples_bring_the_second_mass_with_its_correlations(tmp_path, truth, kind):
    (levels, kaon), path, typed = truth, tmp_path / "samples", {"m_pi": None}
    if kind == "npz":
        np.savez(
            path := path.with_suffix(".npz"), energy=levels.energies, m_pi=levels.m_pi, m_other=kaon
        )
        typed["m_other"] = Estimate(0.4, 0)
    elif kind == "own":
        write_energies(path, stored_levels(levels, kaon, ["the kaon"] * len(levels.frames)), {}, {})
    else:
        columns = [*levels.energies.T, levels.m_pi, kaon]
        write_sigmond(path, {f"E {index}": column for index, column in enumerate(columns)})
        typed = {"m_pi": Estimate(M_PI, 1e-3), "m_other": Estimate(M_KAON, 1e-3)}
    table = read_table(write_table(tmp_path / "levels.csv", levels))
    found = assemble_levels(table, extent=24, samples=path, resampling="jackknife", **typed)
    assert found.frames == levels.frames
    assert np.array_equal(found.m_other.samples, kaon)
    assert found.m_other.systematic == 2e-4 * (kind == "own")
    note = {"npz": "replaces the given 0.4", "own": "second mass with a doubt"}
    assert note.get(kind, "m_other is 'E") in found.notes[0]


def test_levels_of_two_pairs_are_not_mixed(tmp_path, truth):
    partners = [None, *["the kaon"] * (len(truth[0].frames) - 1)]
    write_energies(tmp_path / "energies.h5", stored_levels(*truth, partners), {}, {})
    table = write_table(tmp_path / "levels.csv", truth[0])
    result = rho("phase-shift", table, "--L", 24, "--samples", tmp_path / "energies.h5", status=1)
    assert "different pairs of mesons" in result.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (MASSES[:4], "line 2: 'A1g' is no p-wave irrep"),
        ((*MASSES, "--dispersion", "lattice"), "with unequal masses"),
        ((*MASSES, "--wave", "s"), "'T1u' is no s-wave irrep"),
        ((*MASSES[:5], 495), "out of range for m_pi = 0.1673 and m_other = 495"),
        ((*MASSES[:5], 0.9), "out of range"),
    ],
)
def test_what_does_not_go_together_is_refused(tmp_path, truth, options, message):
    table = write_table(tmp_path / "levels.csv", truth[0])
    assert message in rho("phase-shift", table, *options, status=1).stderr


def test_an_unknown_irrep_at_rest_is_told_of_both_waves(tmp_path):
    table = tmp_path / "levels.csv"
    table.write_text("dx,dy,dz,irrep,energy,error\n0,0,0,A2g,0.6,0.01\n")
    message = rho("phase-shift", table, *MASSES, status=1).stderr
    assert "T1u" in message
    assert "A1g" in message


@pytest.mark.parametrize(("m_other", "warns"), [(0.16, True), (0.1672, False), (M_KAON, False)])
def test_a_second_mass_below_the_pions_gets_a_warning(tmp_path, truth, m_other, warns):
    table = read_table(write_table(tmp_path / "levels.csv", truth[0]))
    found = assemble_levels(table, Estimate(M_PI, 1e-3), m_other=Estimate(m_other, 0), extent=24)
    assert any("exchanged" in note for note in found.notes) == warns


def test_a_column_l_may_give_the_s_wave_of_a_level_in_flight(tmp_path):
    (path := tmp_path / "levels.csv").write_text("d,irrep,l,energy\n001,A1,0,0.62(1)\n")
    table, m_pi = read_table(path), Estimate(M_PI, 0)
    found = assemble_levels(table, m_pi, m_other=Estimate(M_KAON, 0), extent=24)
    assert (found.frames, list(found.extents)) == ([KPI_FRAMES[2]], [24])
    with pytest.raises(rhogpu.RhoError, match=r"line 2: its l is 0\. An s wave needs"):
        assemble_levels(table, m_pi, extent=24)


def test_the_s_wave_alone(tmp_path, truth):
    levels = truth[0]
    levels = replace(levels, frames=levels.frames[:1], energies=levels.energies[:, :1])
    table = write_table(tmp_path / "levels.csv", levels)
    result = rho("phase-shift", table, *MASSES, "--wave", "s", "--json", "--figures", tmp_path)
    assert json.loads(result.stdout)["scattering_length"]["a_m_pi"] == pytest.approx(0.35, abs=0.01)
    assert (tmp_path / "kpi_s_wave.pdf").exists()


@pytest.mark.slow
def test_kbfit(shared):
    folder = shared / "data/analysis"
    samples = ("--samples", folder / "kpi_samples.npz", "--resampling", "bootstrap")
    result = rho("phase-shift", folder / "kpi_levels.csv", "--L", 32, *samples, "--json")
    found = json.loads(result.stdout)["resonance"]
    assert found["mass_over_m_pi"] == pytest.approx(3.783, abs=0.019)
    assert found["g"] == pytest.approx(5.71, abs=0.27)
    assert found["dof"] == 17
    assert "s wave has a narrow resonance" in result.stderr
