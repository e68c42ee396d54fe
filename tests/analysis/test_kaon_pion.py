"""From K-pi correlators to their levels, and what is done with two kaons."""

from dataclasses import replace

import numpy as np
import pytest

from rhogpu import meson, two_mesons
from rhogpu.analysis.ensemble import analyse_ensemble
from rhogpu.analysis.physics import channel_kind
from rhogpu.analysis.results import summarise
from rhogpu.analysis.selection import select_levels
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.operators.bases import channels
from rhogpu.operators.settings import OperatorSettings
from rhogpu.operators.stored import stored_matrix
from rhogpu.storage.correlator_file import CorrelatorSet
from support.synthetic_correlators import EXTENT, M_PI, PAPER, PAPER_FRAMES, measured, true_levels
from support.synthetic_kpi import M_K, MASSES, STUDIES, synthetic_kpi
from support.synthetic_kpi import true_levels as kpi_levels

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.errors.RhoWarning", "error::RuntimeWarning")

REST, Z, UNIT, DEFAULTS = (0, 0, 0), (0, 0, 1), 2 * np.pi / EXTENT, AnalysisSettings()


def kaon(matrix="g5", momentum=REST, flavour="kaon"):
    return meson(matrix, 96, momentum, flavour=flavour)


def pair(isospin, of_kaon=REST, of_pion=REST, flavour="kaon"):
    return two_mesons(kaon("g5", of_kaon, flavour), meson("g5", 96, of_pion), isospin)


KINDS = {
    "kaon": (kaon("g5 gt", Z), "kaon"),
    "antikaon": (kaon(flavour="antikaon"), "kaon"),
    "K*": (kaon("gz"), "K-pi 1/2"),
    "K-pi": (pair(0.5), "K-pi 1/2"),
    "antikaon and pion": (pair(1.5, Z, REST, "antikaon"), "K-pi 3/2"),
    "a scalar alone": (kaon("1"), "other"),
    "K1": (kaon("gz g5"), "other"),
    "sbar-s": (kaon(flavour="strange"), "other"),
    "phi": (kaon("gz", flavour="strange"), "other"),
    "two kaons": (two_mesons(kaon(), kaon(), 1), "other"),
    "K*-pi": (two_mesons(kaon("gz"), meson("g5", 96), 1.5), "other"),
    "no irrep": (pair(0.5, Z, (0, 0, -1)), "other"),
}


@pytest.mark.parametrize("name", KINDS)
def test_a_channel_is_told_by_its_content(name):
    operator, kind = KINDS[name]
    assert channel_kind(measured(np.ones((2, 2, 1, 1)), O6n=operator)) == kind


@pytest.fixture(scope="module")
def study():
    return synthetic_kpi(0, 280, (*MASSES, "kpi3/000_A1g", "kpi3/001_A1"), STUDIES["kpi-thermal"])


@pytest.fixture(scope="module")
def ensemble(study):
    return analyse_ensemble(study, DEFAULTS)


def test_levels_need_the_right_thermal_term(study, ensemble):
    name, truth = "kpi3/000_A1g", kpi_levels("kpi3/000_A1g")[0]
    energy = ensemble.channels[name].levels[0].energy
    assert abs(energy.value - truth) < 3 * energy.error < truth - M_K - M_PI
    as_for_pions = AnalysisSettings(thermal={name: 0.0})
    few = replace(study, channels={name: study.channels[name]})
    wrong = analyse_ensemble(few, as_for_pions).channels[name].levels[0].energy
    assert wrong.value < M_K + M_PI  # the repulsion would pass for an attraction


def test_exchanged_momenta_are_two_states(ensemble):
    levels = select_levels(ensemble, "K-pi 3/2", DEFAULTS).levels
    assert levels.labels == ["kpi3/000_A1g level 1", *(f"kpi3/001_A1 level {n}" for n in (1, 2))]
    assert levels.cut == pytest.approx(M_K + 2 * M_PI, abs=0.01)


def test_a_level_above_a_pair_that_has_no_operator_is_kept_out(study):
    matrix = study.channels["kpi3/001_A1"]
    higher = replace(matrix, data=matrix.data[..., :1, :1], operators=matrix.operators[:1])
    ensemble = analyse_ensemble(
        replace(study, channels=study.channels | {"kpi3/001_A1": higher}), DEFAULTS
    )
    (level,) = ensemble.channels["kpi3/001_A1"].levels
    level = replace(level, energy=replace(level.energy, doubt=None))
    ensemble.channels["kpi3/001_A1"].levels[0] = level
    assert "free level at aE = 0.69" in select_levels(ensemble, "K-pi 3/2", DEFAULTS).doubts[0]


def test_without_a_kaon_there_is_a_reason_and_no_number(study):
    few = {name: study.channels[name] for name in ("pion/000", "kpi3/000_A1g")}
    results = summarise(analyse_ensemble(replace(study, channels=few), DEFAULTS), DEFAULTS)
    assert (results.kaon, results.kpi_s_wave) == (None, None)
    assert results.no_kpi_s_wave_reason == "there is no kaon mass"
    assert "no thermal term was removed" in results.channels["kpi3/000_A1g"].notes[-1]


def test_the_lattice_dispersion_relation_is_refused_for_unequal_masses(ensemble):
    results = summarise(ensemble, AnalysisSettings(dispersion="lattice"))
    assert results.kpi_s_wave is None
    assert "unequal masses" in results.no_kpi_s_wave_reason


def test_isospin_three_halves_without_an_s_wave_gives_energies_only():
    ensemble = analyse_ensemble(synthetic_kpi(0, 60, (*MASSES, "kpi3/000_T1u")), DEFAULTS)
    results = summarise(ensemble, DEFAULTS)
    assert results.channels["kpi3/000_T1u"].levels[0].energy
    assert results.no_kpi_s_wave_reason == "there is no K-pi 3/2 channel with an s wave"


def test_real_correlators(shared):
    """The authors have 0.08028(20), 0.28857(18) and 0.3695(3), on 48^3x96."""
    operators = {"pion": meson("g5", 96), "kaon": kaon(), "isospin_3_2": pair(1.5)}
    matrices = {
        name: measured(np.load(shared / f"data/analysis/kpi_{name}.npy")[..., None, None], O=o)
        for name, o in operators.items()
    }
    configs = tuple(map(str, range(len(matrices["pion"].data))))
    box = {"dims": [48, 48, 48, 96], "boundary": "antiperiodic"}
    results = summarise(analyse_ensemble(CorrelatorSet(configs, matrices, box), DEFAULTS), DEFAULTS)
    published = (0.08028, 0.00020), (0.28857, 0.00018), (0.3695, 0.0003)
    for channel, (value, error) in zip(results.channels.values(), published, strict=True):
        energy = channel.levels[0].energy
        assert energy.doubt is None
        assert abs(energy.value - value) < 2 * energy.error < 8 * error
    assert channel.thermal_exponent == results.kaon.mass.value - results.pion.mass.value
    assert channel.levels[0].ratio.agrees
    # Lowest-order chiral perturbation theory: a0 = -mu / (4 pi f^2), with f = 130 MeV.
    length = results.kpi_s_wave.scattering_length.a_m_pi
    assert abs(length.value + 0.0707) < 3 * length.error


@pytest.fixture(scope="module")
def rho_with_two_kaons():
    """The kaon is so light that its pair lies below 4 m_pi, above two levels of the rho."""
    m_kaon, rng = 0.31, np.random.default_rng(0)
    basis = OperatorSettings(kaon_pairs=True)
    built = {c.name: c for c in channels(basis, {"n": 96}, (EXTENT,) * 4)}
    energies = np.array([*true_levels(PAPER_FRAMES["rho/001"], 2), 0.82, 1.3, 1.5, 1.8])
    quarks = [0.4, 1, 0.05, 0, 0, 0] + [0, 0, 0, 1, 1, 1] * rng.standard_normal((5, 6)) * 0.5
    overlaps = np.vstack([quarks, [1, -0.4, 0.03, 0.1, 0.1, 0], [0.02, 0.05, 1, 0, 0.1, 0.1]])
    lone = [[1.0, 0.3], [0.8, -0.3]]
    data = {
        "rho/001": PAPER.measure(rng, energies, overlaps, 100, 0.01, 0.1),
        "pion/000": PAPER.measure(rng, np.array([M_PI, 1]), lone, 100, 0.02, 0, [1, -1]),
        "kaon/000": PAPER.measure(rng, np.array([m_kaon, 1]), lone, 100, 0.02, 0, [1, -1]),
    }
    matrices = {name: stored_matrix(built[name], values + 0j) for name, values in data.items()}
    found = CorrelatorSet(tuple(map(str, range(100))), matrices, PAPER.parameters)
    return analyse_ensemble(found, DEFAULTS)


@pytest.mark.parametrize(
    ("lacking", "doubt"), [(None, "above the K-Kbar threshold"), ("kaon/000", "is a K-Kbar state")]
)
def test_two_kaons_are_not_fitted_as_two_pions(rho_with_two_kaons, lacking, doubt):
    kept = {name: c for name, c in rho_with_two_kaons.channels.items() if name != lacking}
    selection = select_levels(replace(rho_with_two_kaons, channels=kept), "rho", DEFAULTS)
    assert selection.levels.use == [None, None, False]
    assert selection.levels.energies[0, 2] == pytest.approx(0.82, abs=0.01)
    assert doubt in selection.doubts[0]
    assert "K1n" not in kept["rho/001"].operator_sets["no K-Kbar"]


def test_a_fitted_level_above_two_kaons_is_named(rho_with_two_kaons):
    chosen = AnalysisSettings(max_energy=0.8, fits=[{"channel": "rho/001", "use": True}])
    (doubt,) = select_levels(rho_with_two_kaons, "rho", chosen).doubts
    assert "neglects K-Kbar, but takes rho/001 level 3 from above" in doubt
