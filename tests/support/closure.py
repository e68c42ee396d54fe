"""The default analysis on a synthetic ensemble, against the resonance that was put in."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from rhogpu.analysis.ensemble import analyse_ensemble
from rhogpu.analysis.fit_results import measure, nearest_pole
from rhogpu.analysis.selection import select_levels
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.scattering.fit import fit_amplitude
from rhogpu.scattering.forms import (
    EFFECTIVE_RANGE,
    RESONANCE_AND_S_WAVE,
    THRESHOLD_EXPANSION,
    threshold_parameters,
)
from support import synthetic_kpi as kpi
from support.complete_kpi import BOXES
from support.sampling import biased_ensemble, tilted
from support.synthetic_correlators import M_RHO, PAPER, PAPER_FRAMES, G, synthetic_ensemble
from support.weight_files import write_table

KPI_FAMILIES = (*kpi.STUDIES, *BOXES)


def draw(study, seed, configs=280, frames=PAPER_FRAMES):
    """Only an anisotropic study needs the moving pions. Any weights stand in the record."""
    drawn = synthetic_ensemble(seed, configs, frames, study.anisotropy != 1, study)
    if not study.reweighted:
        return drawn
    u, weights = biased_ensemble(np.random.default_rng([seed, 1]), configs)
    channels = {
        name: replace(m, data=tilted(m.data, u, 0.03)) for name, m in drawn.channels.items()
    }
    return replace(drawn, channels=channels, record={"weights": weights})


def recover(correlators, study=PAPER):
    """Errors of energies are in units of 1 / a_s."""
    with tempfile.TemporaryDirectory() as folder:
        weights, file = correlators.record.get("weights"), None
        if weights is not None:
            file = write_table(Path(folder, "weights"), correlators.configs, weights)
        settings = AnalysisSettings(weights=file)
        ensemble = analyse_ensemble(correlators, settings)
    fit = fit_amplitude(select_levels(ensemble, "rho", settings).levels, EFFECTIVE_RANGE)
    found = {
        "g pull": (fit.parameters[0, 0] - G) / fit.errors[0],
        "m_rho pull": (fit.parameters[0, 1] - M_RHO / study.anisotropy) / fit.errors[1],
        "g error": fit.errors[0],
        "m_rho error": fit.errors[1] * study.anisotropy,
        "levels": len(fit.fitted),
        "chi2/dof": fit.chi2 / max(fit.dof, 1),
    }
    if ensemble.anisotropy:
        rho = fit.amplitude
        xi, spatial = ensemble.anisotropy.xi, measure(fit, rho.values[1] * rho.box.anisotropy)
        found |= {
            "xi pull": (xi.value - study.anisotropy) / xi.error,
            "xi error": xi.error,
            "a_s m_rho pull": (spatial.value - M_RHO) / spatial.error,
            "a_s m_rho error": spatial.error,
        }
    return found


def recover_kpi(correlators, study=PAPER, physics=kpi.PHYSICS, **chosen):
    """The K* with the s wave beside it, and isospin 3/2 if that was measured."""
    settings, xi = AnalysisSettings(**chosen), study.anisotropy
    ensemble = analyse_ensemble(correlators, settings)
    fit = fit_amplitude(select_levels(ensemble, "K-pi 1/2", settings).levels, RESONANCE_AND_S_WAVE)
    g, mass = (measure(fit, value) for value in fit.amplitude.values[:2])
    results = {
        "g": (g, physics.g),
        "m_K*": (mass, physics.m_kstar / xi),
        "pole": (nearest_pole(fit, fit.amplitude).mass, physics.pole().real / xi),
        "a0 1/2": (_length(fit, fit.amplitude.beside), physics.lengths[0]),
    }
    if any(channel.kind == "K-pi 3/2" for channel in ensemble.channels.values()):
        levels = select_levels(ensemble, "K-pi 3/2", settings).levels
        repulsive = fit_amplitude(levels, THRESHOLD_EXPANSION)
        results["a0 3/2"] = _length(repulsive, repulsive.amplitude), physics.lengths[1]
    found = {"levels": len(fit.fitted), "chi2/dof": fit.chi2 / max(fit.dof, 1)}
    for name, (estimate, truth) in results.items():
        found[f"{name} pull"] = (estimate.value - truth) / estimate.error
        found[f"{name} error"] = estimate.error
    pairs = [channel for channel in ensemble.channels.values() if channel.pairs]
    return found | {"level pulls": [level_pulls(c, physics.levels(c.name) / xi) for c in pairs]}


def recover_family(family, seed, configs=280):
    correlators = draw_kpi(family, seed, configs)
    if box := BOXES.get(family):
        return recover_kpi(correlators, physics=box, max_energy=box.cut)
    return recover_kpi(correlators, kpi.STUDIES[family])


def draw_kpi(family, seed, configs=280):
    if family in BOXES:
        return BOXES[family].draw(seed, configs)
    return kpi.synthetic_kpi(seed, configs, kpi.KSTAR + kpi.REPULSIVE, kpi.STUDIES[family])


def level_pulls(channel, truths):
    """NaN for a level with a doubt or no energy."""
    return [
        (energy.value - truth) / energy.error
        if (energy := level.energy) and not energy.doubt
        else np.nan
        for level, truth in zip(channel.levels, truths, strict=False)
    ]


def level_summary(trials):
    """The three figures that the closure suite of the levels has targets for."""
    channels = [pulls for trial in trials for pulls in trial["level pulls"]]
    every = np.concatenate(channels)
    trusted = every[np.isfinite(every)]
    return {
        "two lowest levels found": float(np.isfinite(np.hstack([c[:2] for c in channels])).mean()),
        "levels' pull mean": float(np.mean(trusted)),
        "levels beyond 3 errors": float(np.mean(np.abs(trusted) > 3)),
    }


def _length(fit, s_wave):
    return measure(fit, threshold_parameters(s_wave)[0] * s_wave.m_pi)
