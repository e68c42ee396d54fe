import csv
from dataclasses import replace

import numpy as np
import pytest

import rhogpu
from rhogpu.analysis.boundary import boundary_result
from rhogpu.analysis.ensemble import Ensemble, analyse_ensemble
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.operators.mesons import meson
from rhogpu.statistics.resampling import make_resampling
from rhogpu.storage.correlator_file import CorrelatorSet, write_correlators
from support.sampling import bulk_pion, over_sources
from support.synthetic_correlators import M_PI, measured, noisy_matrix, pion_pair

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.RhoWarning", "error::RuntimeWarning")

MARGIN, SIZE = 5, 32
SOURCES = {"all": range(SIZE), "four": (2, 10, 18, 26), "middle": (15,), "edge": (0,)}


def open_set(pion, starts, **channels):
    """With the pion's channel as the contraction would average it."""
    size = pion.shape[1]
    data = np.full((len(pion), size, 1, 1), np.nan)
    for t in range(size - min(starts)):
        data[:, t, 0, 0] = np.mean([pion[:, s, s + t] for s in starts if s + t < size], axis=0)
    parameters = {"dims": [16, 16, 16, size + 2 * MARGIN], "boundary": "open", "margin": MARGIN}
    return CorrelatorSet(
        tuple(f"cfg.{number}" for number in range(len(pion))),
        {"pion/000": measured(data, P=meson("g5", 96, (0, 0, 0)))} | channels,
        parameters | {"source_times": [MARGIN + start for start in starts]},
        bulk_pion=pion,
    )


def boundary(pion, starts, weights=None):
    resampling = make_resampling(len(pion), weights=weights)
    return boundary_result(Ensemble(open_set(pion, starts), [], resampling, {}, [], None))


def test_nothing_is_folded_cut_or_removed_and_late_nan_is_no_fault():
    rng, starts, energy = np.random.default_rng(0), SOURCES["four"], 2 * M_PI + 0.02
    pair = over_sources(lambda: noisy_matrix(rng, [energy], [[1.0]], 100, SIZE, 0.05, 0.02), starts)
    pair[7, 20] = np.nan
    channels = {"pipi2/000": measured(pair, P=pion_pair(2, (0, 0, 0), (0, 0, 0)))}
    correlators = open_set(bulk_pion(rng, SIZE, starts, M_PI), starts, **channels)
    ensemble = analyse_ensemble(correlators, AnalysisSettings())
    assert [one.name for one in ensemble.excluded] == ["cfg.7"]
    assert len(ensemble.correlators.bulk_pion) == 99
    for name, truth in {"pion/000": M_PI, "pipi2/000": energy}.items():
        correlator, found = ensemble.channels[name].correlator, ensemble.channels[name].levels[0]
        assert (correlator.folded, correlator.thermal, correlator.notes) == (False, None, ())
        assert correlator.times[-1] == SIZE - 3
        assert found.energy.best.form.endswith("-exp")
        assert abs(found.energy.value - truth) < 3 * found.energy.error < 0.05 * truth


def test_the_vacuum_is_still_removed():
    rng, starts = np.random.default_rng(1), SOURCES["all"]
    pair = 3 + noisy_matrix(rng, [0.3], [[1.0]], 100, SIZE)
    channels = {"pipi0/000": measured(pair, P=pion_pair(0, (0, 0, 0), (0, 0, 0)))}
    correlators = open_set(bulk_pion(rng, SIZE, starts, M_PI), starts, **channels)
    energy = (
        analyse_ensemble(correlators, AnalysisSettings()).channels["pipi0/000"].levels[0].energy
    )
    assert abs(energy.value - 0.3) < 3 * energy.error < 0.03


def test_the_effective_mass_stands_at_its_distance_from_the_boundary():
    """Near a wall the pion is sinh(m x), with x from the wall."""
    x = MARGIN + np.arange(SIZE)
    early, late = np.minimum.outer(x, x), np.maximum.outer(x, x)
    exact = np.sinh(M_PI * early) * np.sinh(M_PI * (x[-1] + MARGIN - late))
    found = boundary(np.multiply.outer([1.0, 2.0, 4.0], exact), SOURCES["all"]).effective
    np.testing.assert_array_equal(found.distance, x[: SIZE // 2])
    expected = np.diff(np.log(np.sinh(M_PI * x)))[: SIZE // 2]
    np.testing.assert_allclose(found.value, expected, rtol=1e-12)


@pytest.mark.parametrize("sources", SOURCES)
def test_a_boundary_is_noticed_and_excited_states_are_not_taken_for_one(sources):
    rng, starts = np.random.default_rng(2), SOURCES[sources]
    clean = [boundary(bulk_pion(rng, SIZE, starts, M_PI, excited=5), starts) for _ in range(20)]
    assert all(one.shift for one in clean)
    assert sum(bool(one.complaints()) for one in clean) <= 1
    found = boundary(bulk_pion(rng, SIZE, starts, M_PI, wall=-0.3), starts)
    assert found.shift.value > 0
    assert MARGIN + 2 < found.suggested_margin < MARGIN + SIZE // 2
    assert f"from {MARGIN} to {found.suggested_margin} or more" in found.complaints()[0]


def test_a_boundary_that_lowers_the_mass_is_noticed_too():
    pion = bulk_pion(np.random.default_rng(3), SIZE, SOURCES["all"], M_PI, wall=0.3)
    found = boundary(pion, SOURCES["all"])
    assert found.shift.value < 0
    assert found.complaints()


def test_the_bulk_pion_is_reweighted():
    rng, starts = np.random.default_rng(4), SOURCES["all"]
    pion = np.vstack([bulk_pion(rng, SIZE, starts, M_PI, wall) for wall in (0, -0.5)])
    assert boundary(pion, starts).complaints()
    assert not boundary(pion, starts, np.repeat([1, 1e-4], 100)).complaints()


def test_the_report_draws_it_and_warns(tmp_path):
    starts = SOURCES["four"]
    pion = bulk_pion(np.random.default_rng(5), SIZE, starts, M_PI, wall=-0.3)
    write_correlators(tmp_path / "correlators.h5", open_set(pion, starts))
    results = rhogpu.analyze(tmp_path / "correlators.h5", tmp_path)
    assert results["boundary"]["sources"] == [4] * 6 + [3] * 8 + [2] * 8 + [1] * 8 + [0] * 2
    assert any("Raise distillation.margin from 5" in warning for warning in results["warnings"])
    assert 'id="figure-boundary"' in (tmp_path / "report.html").read_text()
    with (tmp_path / "tables/boundary.csv").open() as table:
        masses = [float(row["mass"]) for row in csv.DictReader(table)]
    assert masses == results["boundary"]["effective"]["value"]


@pytest.mark.parametrize(("size", "starts"), [(1, [0]), (2, [0, 1]), (3, [1]), (4, [0]), (8, [7])])
def test_a_bulk_that_is_too_short_for_an_energy_gives_the_reason(size, starts):
    correlators = open_set(bulk_pion(np.random.default_rng(6), size, starts, 0.5), starts)
    for variant in (correlators, replace(correlators, bulk_pion=None)):
        ensemble = analyse_ensemble(variant, AnalysisSettings())
        assert ensemble.channels["pion/000"].levels[0].reason
        assert not boundary_result(ensemble).complaints()


def test_rho_spectrum_takes_rows_that_end_in_nan():
    rng = np.random.default_rng(7)
    data = over_sources(lambda: noisy_matrix(rng, [0.3, 0.9], [[1, 1]], 100, SIZE), [12, 20])
    found = rhogpu.energies(data)
    assert (found["configurations"], found["period"], found["warnings"]) == (100, None, [])
    assert found["levels"] == rhogpu.energies(data[:, :20])["levels"]
    assert abs(found["levels"][0]["energy"] - 0.3) < 3 * found["levels"][0]["error"]
