"""The short version of benchmarks/closure.py."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

from support import synthetic_kpi as kpi
from support.closure import draw, level_summary, recover, recover_family, recover_kpi
from support.synthetic_correlators import PAPER_FRAMES, STUDIES, TEN_FRAMES, synthetic_ensemble

SEEDS = 10


def assert_closes(trials, names):
    """A mean within 0.3 and a width of 0.7 to 1.2, widened by what so few seeds can tell."""
    count = len(trials)
    low, high = np.sqrt(scipy.stats.chi2(count - 1).ppf([0.01, 0.99]) / (count - 1))
    for name in names:
        pulls = [trial[f"{name} pull"] for trial in trials]
        assert abs(np.mean(pulls)) < 0.3 + 2 / np.sqrt(count)
        assert 0.7 * low < np.std(pulls, ddof=1) < 1.2 * high


def test_pulls_of_the_resonance():
    trials = [recover(synthetic_ensemble(seed, moving_pions=False)) for seed in range(SEEDS)]
    assert_closes(trials, ("g", "m_rho"))
    assert sum(5 - trial["levels"] for trial in trials) <= 1  # a doubt keeps a level out
    assert max(trial["m_rho error"] for trial in trials) < 0.01


@pytest.mark.parametrize("family", ["open", "reweighted"])
def test_the_resonance_with_open_boundaries_or_weights(family):
    trials = [recover(draw(STUDIES[family], seed), STUDIES[family]) for seed in range(2)]
    for trial in trials:
        assert max(abs(trial["g pull"]), abs(trial["m_rho pull"])) < 3
        assert trial["levels"] >= 4
        assert trial["m_rho error"] < 0.01


def test_the_anisotropy_and_the_resonance_on_an_anisotropic_lattice():
    study = STUDIES["anisotropic"]
    trial = recover(draw(study, 0, configs=140), study)
    assert max(abs(trial[f"{name} pull"]) for name in ("xi", "g", "m_rho", "a_s m_rho")) < 3
    assert trial["levels"] >= 4
    assert trial["m_rho error"] < 0.01
    assert trial["xi error"] < (study.parameters["xi0"] - study.anisotropy) / 6


def test_the_reweighted_resonance_is_wrong_without_its_weights():
    assert recover(replace(draw(STUDIES["reweighted"], 0), record={}))["m_rho pull"] < -3


def test_ten_irreps_recover_the_resonance_more_precisely_than_three():
    ensemble = synthetic_ensemble(0, 140, TEN_FRAMES, moving_pions=False)
    paper = {name: ensemble.channels[name] for name in ("pion/000", *PAPER_FRAMES)}
    ten, three = recover(ensemble), recover(replace(ensemble, channels=paper))
    assert ten["levels"] >= 12
    for name in ("g", "m_rho"):
        assert abs(ten[f"{name} pull"]) < 3
        assert ten[f"{name} error"] < three[f"{name} error"]


@pytest.mark.parametrize(
    ("family", "seeds"),
    [
        ("kpi", 3),
        ("kpi-thermal", 3),
        pytest.param("kpi", 20, marks=pytest.mark.slow),
        pytest.param("kpi-thermal", 20, marks=pytest.mark.slow),
    ],
)
def test_pulls_of_the_kstar(family, seeds):
    study = kpi.STUDIES[family]
    trials = [recover_kpi(kpi.synthetic_kpi(seed, study=study), study) for seed in range(seeds)]
    assert_closes(trials, ("g", "m_K*", "pole", "a0 1/2"))
    assert min(trial["levels"] for trial in trials) >= 5
    assert max(trial["m_K* error"] for trial in trials) < 0.01


@pytest.mark.parametrize(
    ("family", "seeds"),
    [
        ("kpi-32", 1),
        pytest.param("kpi-32", 10, marks=pytest.mark.slow),
        pytest.param("kpi-48", 4, marks=pytest.mark.slow),
    ],
)
def test_the_whole_basis_in_a_large_box(family, seeds):
    trials = [recover_family(family, seed) for seed in range(seeds)]
    levels = level_summary(trials)
    assert levels["two lowest levels found"] >= 0.85
    assert abs(levels["levels' pull mean"]) <= 0.6
    assert levels["levels beyond 3 errors"] <= 0.03
    for trial in trials:
        assert max(abs(trial[f"{name} pull"]) for name in ("g", "m_K*", "pole", "a0 3/2")) < 3
        assert trial["levels"] >= 15
        assert trial["m_K* error"] < 0.001


@pytest.mark.slow
@pytest.mark.parametrize("family", ["open", "anisotropic"])
def test_the_kstar_on_other_lattices(family):
    names, study = (*kpi.KSTAR, "pion/001", "pion/110"), STUDIES[family]
    trial = recover_kpi(kpi.synthetic_kpi(0, 140, names, study), study)
    assert max(abs(trial[f"{name} pull"]) for name in ("g", "m_K*", "pole", "a0 1/2")) < 3
    assert trial["levels"] >= 5
