"""The default analysis on a synthetic ensemble, against the resonance that was put in."""

from rhogpu.analysis.ensemble import analyse_ensemble
from rhogpu.analysis.selection import select_levels
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.scattering.fit import fit_amplitude
from rhogpu.scattering.forms import EFFECTIVE_RANGE
from support.synthetic_correlators import M_RHO, G


def recover(correlators):
    settings = AnalysisSettings()
    ensemble = analyse_ensemble(correlators, settings)
    fit = fit_amplitude(select_levels(ensemble, "rho", settings).levels, EFFECTIVE_RANGE)
    return {
        "g pull": (fit.parameters[0, 0] - G) / fit.errors[0],
        "m_rho pull": (fit.parameters[0, 1] - M_RHO) / fit.errors[1],
        "g error": fit.errors[0],
        "m_rho error": fit.errors[1],
        "levels": len(fit.fitted),
        "chi2/dof": fit.chi2 / max(fit.dof, 1),
    }
