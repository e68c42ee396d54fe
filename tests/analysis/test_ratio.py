from dataclasses import replace

import numpy as np
import pytest

from rhogpu.analysis.ensemble import analyse_ensemble
from rhogpu.analysis.results import summarise
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.operators.mesons import meson
from rhogpu.storage.json_document import to_json
from support.synthetic_correlators import (
    EXTENT,
    M_PI,
    SLICES,
    chain,
    measured,
    pion_pair,
    synthetic_ensemble,
)

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.errors.RhoWarning", "error::RuntimeWarning")

CONFIGS, SHIFT, TIMES = 100, 0.012, np.arange(SLICES)


def repelling_pions(d=(0, 0, 0)):
    """On each configuration, two pions fluctuate as the product of the single ones."""
    rng = np.random.default_rng(0)
    distance = np.minimum(TIMES, SLICES - TIMES)

    def pion(momentum):
        energy = np.hypot(M_PI, 2 * np.pi / EXTENT * np.linalg.norm(momentum))
        wobble = 1 + 0.004 * chain(rng, (CONFIGS, SLICES), 0.9)
        wobble *= 1 + 0.3 * np.exp(-0.8 * distance)
        return wobble * np.exp(-energy * TIMES), wobble * np.exp(-energy * (SLICES - TIMES))

    pions = {momentum: pion(momentum) for momentum in dict.fromkeys([(0, 0, 0), d])}
    (forward, backward), (other_forward, other_backward) = pions[0, 0, 0], pions[d]
    pair = forward * other_forward * np.exp(-SHIFT * TIMES)
    pair += backward * other_backward * np.exp(-SHIFT * (SLICES - TIMES))
    pair += forward * other_backward + backward * other_forward
    pair *= 1 + 0.0004 * chain(rng, (CONFIGS, SLICES), 0.9)
    channels = {
        f"pion {momentum}": measured(sum(parts)[..., None, None], O=meson("g5", 96, momentum))
        for momentum, parts in pions.items()
    }
    channels["pair"] = measured(pair[..., None, None], P=pion_pair(2, (0, 0, 0), d))
    base = synthetic_ensemble(0, CONFIGS, {}, moving_pions=False)
    parameters = base.parameters | {"boundary": "antiperiodic"}
    return replace(base, channels=channels, parameters=parameters)


def results(correlators, **chosen):
    settings = AnalysisSettings(**chosen)
    return to_json(summarise(analyse_ensemble(correlators, settings), settings))


def ratio_of(found):
    return found["channels"]["pair"]["levels"][0]["ratio"]


@pytest.mark.parametrize("d", [(0, 0, 0), (0, 0, 1)])
def test_the_ratio_gives_the_shift_that_was_put_in(d):
    found = results(repelling_pions(d))
    ratio = ratio_of(found)
    assert ratio["pions"] == [0, sum(d)]
    for key in ("shift", "direct_shift"):
        assert abs(ratio[key] - SHIFT) < 3.5 * ratio[f"{key}_error"] < SHIFT
    assert ratio["agrees"]
    assert not any("ratio" in message for message in found["warnings"])


def test_an_energy_that_is_too_high_disagrees_with_the_ratio():
    ensemble = analyse_ensemble(repelling_pions(), AnalysisSettings())
    (level,) = ensemble.channels["pair"].levels
    high = replace(level.energy, samples=level.energy.samples + 10 * level.energy.error)
    ensemble.channels["pair"].levels[0] = replace(level, energy=high)
    found = to_json(summarise(ensemble, AnalysisSettings()))
    assert ratio_of(found)["agrees"] is False
    assert any(m.startswith("pair level 1: the ratio") for m in found["warnings"])


def test_there_is_no_ratio_without_both_pions():
    correlators = repelling_pions((0, 0, 1))
    del correlators.channels["pion (0, 0, 1)"]
    assert ratio_of(results(correlators)) is None


def test_a_thermal_exponent_in_the_settings_replaces_the_automatic_one():
    found = results(repelling_pions((0, 0, 1)), thermal={"pair": 0.2595})
    assert found["channels"]["pair"]["thermal_exponent"] == 0.2595
    assert (
        abs(ratio_of(found)["direct_shift"] - SHIFT) < 3.5 * ratio_of(found)["direct_shift_error"]
    )
