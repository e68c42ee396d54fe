"""xi from the pion's dispersion relation, and its way through the analysis."""

import json
import re
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rhogpu
from rhogpu.analysis.dispersion import fit_dispersion
from rhogpu.analysis.ensemble import analyse_ensemble
from rhogpu.analysis.results import sampled_energies, summarise
from rhogpu.analysis.scattering_results import HBAR_C
from rhogpu.analysis.settings import AnalysisSettings, checked
from rhogpu.errors import RhoError
from rhogpu.exchange.energy_file import write_energies
from rhogpu.storage.correlator_file import write_correlators
from support.runs import rho
from support.synthetic_correlators import (
    EXTENT,
    M_PI,
    M_RHO,
    PAPER_FRAMES,
    G,
    Study,
    measured,
    noisy_matrix,
    pion_pair,
    synthetic_ensemble,
)

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.RhoWarning")

XI, CONFIGS, SPACING = 2.0, 60, 0.1239
REST, Z = (0, 0, 0), (0, 0, 1)
MOMENTA = [REST, Z, (1, 1, 0), (1, 1, 1), (0, 0, 2)]


@pytest.fixture(scope="module")
def study():
    return synthetic_ensemble(0, CONFIGS, {"rho/001": PAPER_FRAMES["rho/001"]}, study=Study(XI))


def only(study, *names):
    return replace(study, channels={name: study.channels[name] for name in names})


def results_of(correlators, **keys):
    chosen = checked(AnalysisSettings, keys)
    return summarise(analyse_ensemble(correlators, chosen), chosen)


def with_pions(study, data, dims, **parameters):
    """`data` has each momentum's (config, t, 1, 1)."""
    channels = {
        "pion/" + "".join(map(str, d)): measured(own, O=rhogpu.meson("g5", 96, d))
        for d, own in data.items()
    }
    box = {"dims": dims, "boundary": "antiperiodic"}
    return replace(study, channels=channels, parameters=study.parameters | box | parameters)


def free_quarks(study, extent, xi0=4.3, nu=1.265, mass=0.02, slices=256):
    """The scalar part of the free Wilson propagator, summed over p_t, in place of each pion."""
    rng, hop, data = np.random.default_rng(0), nu / xi0, {}
    p_t = 2 * np.pi * np.arange(slices) / slices
    for d in MOMENTA:
        p = 2 * np.pi / extent * np.array(d)
        wilson = mass + 1 - np.cos(p_t) + hop * np.sum(1 - np.cos(p))
        exact = np.fft.ifft(1 / (wilson**2 + np.sin(p_t) ** 2 + hop**2 * np.sum(np.sin(p) ** 2)))
        noise = 1e-3 * rng.standard_normal((CONFIGS, slices))
        data[d] = (exact.real * (1 + noise))[..., None, None]
    return with_pions(study, data, [extent] * 3 + [slices], xi0=xi0, nu=nu)


def test_free_quarks_have_xi0_over_nu(study):
    """At small momenta, cosh E = cosh m_1 + c p^2 / 2, and so 1 / xi^2 = c m_1 / sinh m_1."""
    hop, site = 1.265 / 4.3, 1.02
    c, rest = hop**2 / site + hop * (1 - site**-2) / 2, np.log(site)
    found = analyse_ensemble(free_quarks(study, 256), AnalysisSettings()).anisotropy
    assert found.xi.value == pytest.approx((c * rest / np.sinh(rest)) ** -0.5, rel=1e-3)
    assert found.xi.value == pytest.approx(4.3 / 1.265, rel=0.03)
    assert (found.source, found.fit.dof) == ("fit", 3)


def test_momenta_too_high_for_the_lattice_give_a_doubt_and_can_be_left_out(study):
    coarse = free_quarks(study, 16, mass=0.08, slices=96)
    results = results_of(coarse)
    fit = results.anisotropy.fit
    assert "do not follow E^2 = m^2 + p^2" in results.anisotropy.doubt
    assert fit.anisotropy.error > 0.99 * fit.statistical * np.sqrt(fit.chi2 / fit.dof)
    assert any("rests on the anisotropy, which is in doubt" in text for text in results.warnings)
    left_out = [{"channel": name, "use": False} for name in list(coarse.channels)[2:]]
    results = results_of(coarse, fits=left_out)
    assert [point.in_fit for point in results.anisotropy.fit.points] == [True] * 2 + [False] * 3
    assert results.anisotropy.doubt is None
    assert any("nothing tests the dispersion relation" in text for text in results.warnings)


@pytest.fixture(scope="module")
def pions(study):
    return analyse_ensemble(only(study, "pion/000", "pion/001", "pion/110"), AnalysisSettings())


def refitted(pions, **changes):
    """With these fields of each pion's energy changed, where a list has an entry for it."""
    channels = []
    for index, channel in enumerate(pions.channels.values()):
        level = channel.levels[0]
        energy = replace(level.energy, **{key: values[index] for key, values in changes.items()})
        channels.append(replace(channel, levels=[replace(level, energy=energy)]))
    return fit_dispersion(channels, pions.box, AnalysisSettings(), pions.resampling)


@settings(max_examples=20)
@given(st.floats(0.1, 30), st.floats(0.05, 1))
def test_each_sample_has_its_own_xi(pions, xi, mass):
    rng = np.random.default_rng(0)
    xis, masses = (value * (1 + 1e-3 * rng.standard_normal(CONFIGS + 1)) for value in (xi, mass))
    samples = [np.hypot(masses, 2 * np.pi / EXTENT * n**0.5) / xis for n in range(3)]
    fit = refitted(pions, samples=samples, systematic=[1e-4 / xi] * 3)
    assert fit.sampled.samples == pytest.approx(xis, rel=1e-8)


def test_systematic_errors_move_xi_as_shifted_energies_do(pions):
    errors = [1e-3, 2e-3, 3e-3]
    fit = refitted(pions, systematic=errors)
    energies = np.array([channel.levels[0].energy.samples for channel in pions.channels.values()])
    moves = []
    for shift in 0.01 * np.diag(errors):
        moved = refitted(pions, samples=energies + shift[:, None], systematic=errors)
        moves.append((moved.sampled.value - fit.sampled.value) / 0.01)
    assert fit.sampled.m_pi_shift == pytest.approx(moves[0], rel=0.02)
    assert fit.sampled.own_error == pytest.approx(np.hypot(*moves[1:]), rel=0.02)


def test_doubted_pions_are_fitted_only_for_want_of_others(pions):
    one = refitted(pions, doubt=[None, "it drifts", None])
    assert ([point.in_fit for point in one.points], one.doubt) == ([True, False, True], None)
    both = refitted(pions, doubt=[None, "it drifts", "it drifts"])
    assert (both.dof, both.doubt) == (1, "it rests on pion/001, pion/110, in doubt")
    at_rest = pions.m_pi.samples
    with pytest.raises(RhoError, match="does not rise significantly"):
        refitted(pions, samples=[at_rest, at_rest * 1.0001, at_rest * 0.9999])


def test_a_copy_in_another_direction_counts_once(study, pions):
    copy = replace(study.channels["pion/001"], momentum=(1, 0, 0))
    more = replace(pions.correlators, channels=pions.correlators.channels | {"a/x": copy})
    assert analyse_ensemble(more, AnalysisSettings()).anisotropy.xi == pions.anisotropy.xi


def test_thermal_terms_and_the_s_wave_take_xi(study):
    rng, slices, mass = np.random.default_rng(0), 64, M_PI / XI
    moving, times = np.hypot(M_PI, 2 * np.pi / EXTENT) / XI, np.arange(64)

    def state(energy):
        return noisy_matrix(rng, [energy], [[1.0]], CONFIGS, slices, 2e-3, 0.0, slices)

    thermal = np.exp(-moving * times - mass * (slices - times))
    thermal += np.exp(-mass * times - moving * (slices - times))
    energy = mass + moving + 0.005
    pair = measured(state(energy) + thermal[:, None, None], P=pion_pair(2, REST, Z))
    lattice = with_pions(study, {REST: state(mass), Z: state(moving)}, [EXTENT] * 3 + [slices])
    results = results_of(replace(lattice, channels=lattice.channels | {"pipi/001": pair}))
    channel = results.channels["pipi/001"]
    level = channel.levels[0]
    assert channel.thermal_exponent == pytest.approx(moving - mass, rel=1e-3)
    assert abs(level.energy.value - energy) < 3 * level.energy.error < 1e-3
    assert abs(level.ratio.shift.value - 0.005) < 3 * level.ratio.shift.error
    (exact,) = rhogpu.phase_shifts([(Z, "A1", energy * XI, 1e-4)], EXTENT, (M_PI, 0), wave="s")[
        "levels"
    ]
    delta = results.s_wave.levels[0].delta
    assert abs(delta.value - exact["delta"]) < 3 * delta.error < abs(exact["delta"]) / 2
    in_flight = results.pion.dispersion[1]
    assert in_flight.continuum.value == pytest.approx(in_flight.energy.value)
    assert in_flight.continuum.error == pytest.approx(in_flight.energy.error, rel=1e-3)
    assert not in_flight.lattice


def test_without_a_moving_pion_xi_must_be_given(study, tmp_path):
    ensemble = analyse_ensemble(only(study, "pion/000", "rho/001"), AnalysisSettings())
    results = summarise(ensemble, AnalysisSettings())
    assert (results.scattering, bool(results.anisotropy.xi)) == (None, False)
    assert "no moving pion has an energy. Give it with --anisotropy" in results.no_scattering_reason
    level = results.channels["rho/001"].levels[0].energy
    write_energies(tmp_path / "energies.h5", sampled_energies(ensemble), {}, {})
    arguments = [(Z, "A1", level.value, None)], EXTENT
    with pytest.raises(RhoError, match="whose xi was not found"):
        rhogpu.phase_shifts(*arguments, samples=tmp_path / "energies.h5")
    wave = rhogpu.phase_shifts(*arguments, samples=tmp_path / "energies.h5", anisotropy=XI)
    assert wave["levels"][0]["delta"] == pytest.approx(3, abs=2)


def test_a_given_xi_is_used_and_checked(study, pions):
    bare = results_of(pions.correlators, anisotropy=study.parameters["xi0"])
    assert (bare.anisotropy.source, bare.box.anisotropy) == ("given", 1.25 * XI)
    assert sum("the given anisotropy 2.5 is" in text for text in bare.warnings) == 2
    right = results_of(pions.correlators, anisotropy=(XI, 0.01))
    assert (right.anisotropy.xi.error, right.anisotropy.fit.dof) == (0.01, 1)
    assert not any("anisotropy" in text for text in right.warnings)


def test_nu_alone_leaves_the_lattice_isotropic_unless_a_fit_is_asked_for(pions):
    lattice = replace(pions.correlators, parameters=pions.correlators.parameters | {"xi0": 1})
    results = results_of(lattice)
    assert results.anisotropy is None
    assert any("nu = 1.265 with xi0 = 1" in text for text in results.warnings)
    assert results_of(lattice, anisotropy=" Fit").anisotropy.xi == pions.anisotropy.xi


def test_the_lattice_relation_and_bad_values_are_refused(study):
    for keys in ({}, {"anisotropy": 1}, {"anisotropy": "fit"}, {"anisotropy": "3.4"}):
        with pytest.raises(RhoError, match="no convention exists for the lattice dispersion"):
            results_of(study, dispersion="lattice", **keys)
    for bad in ("", "auto", 0, True, "1(2)", [1, 2, 3], 1e3, np.nan, {}):
        with pytest.raises(RhoError, match=r"^anisotropy: "):
            checked(AnalysisSettings, {"anisotropy": bad})


def test_the_command_its_files_and_a_second_fit_from_them(study, tmp_path):
    write_correlators(tmp_path / "correlators.h5", study)
    printed = rho("analyze", tmp_path / "correlators.h5", "--spacing", SPACING).stdout
    assert re.search(r"dispersion relation gives xi = a_s/a_t = \S+ from 3 energies, with", printed)
    assert 'id="figure-dispersion"' in (tmp_path / "report.html").read_text()
    assert len((tmp_path / "tables/dispersion.csv").read_text().splitlines()) == 4
    results = json.loads((tmp_path / "results.json").read_text())
    xi, wave = results["anisotropy"], results["scattering"]
    fit, unit = wave["resonance"], HBAR_C / SPACING
    assert (wave["anisotropy"], wave["anisotropy_error"]) == pytest.approx(
        (xi["value"], xi["error"])
    )
    for found, truth in [
        (xi, XI),
        ({"value": fit["g"], "error": fit["g_error"]}, G),
        (fit["mev"]["mass"], M_RHO * unit),
        (results["pion"]["mev"], M_PI * unit),
    ]:
        assert abs(found["value"] - truth) < 3 * found["error"] < truth / 2
    assert fit["mev"]["mass"]["value"] == pytest.approx(fit["mass"] * fit["anisotropy"] * unit)

    with h5py.File(tmp_path / "energies.h5") as file:
        assert file["anisotropy"].shape == (1 + CONFIGS,)
    rows = [(level["d"], level["irrep"], level["energy"], None) for level in wave["levels"]]
    again = rhogpu.phase_shifts(rows, EXTENT, samples=tmp_path / "energies.h5")["resonance"]
    for key in ("g", "g_error", "g_systematic", "mass", "mass_error"):
        assert again[key] == pytest.approx(fit[key], rel=1e-6)
    variable = rhogpu.to_gvar(tmp_path)["anisotropy"]
    assert (variable.mean, variable.sdev) == pytest.approx((xi["value"], xi["error"]))
