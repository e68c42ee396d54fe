"""The default analysis on a synthetic ensemble, against the resonance that was put in."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from rhogpu.analysis.ensemble import analyse_ensemble
from rhogpu.analysis.fit_results import measure
from rhogpu.analysis.selection import select_levels
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.scattering.fit import fit_amplitude
from rhogpu.scattering.forms import EFFECTIVE_RANGE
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
