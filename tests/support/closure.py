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
from support.sampling import biased_ensemble, tilted
from support.synthetic_correlators import M_RHO, PAPER, PAPER_FRAMES, G, synthetic_ensemble
from support.weight_files import write_table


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


def recover_kpi(correlators, study=PAPER, **chosen):
    """The K* with the s wave beside it, and isospin 3/2 if that was measured."""
    settings, xi = AnalysisSettings(**chosen), study.anisotropy
    ensemble = analyse_ensemble(correlators, settings)
    fit = fit_amplitude(select_levels(ensemble, "K-pi 1/2", settings).levels, RESONANCE_AND_S_WAVE)
    g, mass = (measure(fit, value) for value in fit.amplitude.values[:2])
    results = {
        "g": (g, kpi.G),
        "m_K*": (mass, kpi.M_KSTAR / xi),
        "pole": (nearest_pole(fit, fit.amplitude).mass, kpi.true_pole().real / xi),
        "a0 1/2": (_length(fit, fit.amplitude.beside), kpi.LENGTHS[0.5]),
    }
    if any(channel.kind == "K-pi 3/2" for channel in ensemble.channels.values()):
        levels = select_levels(ensemble, "K-pi 3/2", settings).levels
        repulsive = fit_amplitude(levels, THRESHOLD_EXPANSION)
        results["a0 3/2"] = _length(repulsive, repulsive.amplitude), kpi.LENGTHS[1.5]
    found = {"levels": len(fit.fitted), "chi2/dof": fit.chi2 / max(fit.dof, 1)}
    for name, (estimate, truth) in results.items():
        found[f"{name} pull"] = (estimate.value - truth) / estimate.error
        found[f"{name} error"] = estimate.error
    return found | {"two lowest": list(_level_pulls(ensemble, xi))}


def _level_pulls(ensemble, xi):
    """Of each K-pi channel's two lowest levels. It is NaN for a level with a doubt or no energy."""
    for name, channel in ensemble.channels.items():
        truths = kpi.true_levels(name)[:2] / xi if channel.pairs else ()
        for level, truth in zip(channel.levels, truths, strict=False):
            trusted = (energy := level.energy) and not energy.doubt
            yield (energy.value - truth) / energy.error if trusted else np.nan


def _length(fit, s_wave):
    return measure(fit, threshold_parameters(s_wave)[0] * s_wave.m_pi)
