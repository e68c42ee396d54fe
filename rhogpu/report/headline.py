"""The result, at the top of the report."""

from dataclasses import dataclass
from itertools import chain

from rhogpu.analysis.results import Results
from rhogpu.analysis.scattering_results import in_mev
from rhogpu.notation import with_error
from rhogpu.statistics.estimate import Estimate


@dataclass(frozen=True)
class Card:
    name: str
    value: str
    detail: str = ""
    doubt: str | None = None


def cards(results: Results) -> list[Card]:
    found, inherited = [], results.pion.doubt and "it rests on the pion mass"
    if results.scattering and (fit := results.scattering.resonance):
        parts = f"stat. {fit.g_statistical:.2f}, syst. {fit.g_systematic:.2f}"
        found += [
            _card("Coupling g", fit.g, parts, inherited),
            _card("Mass a m_rho", fit.mass, _mev(fit.mass, results.spacing), inherited),
            _card("Width a Gamma", fit.width, _mev(fit.width, results.spacing), inherited),
        ]
    if mass := results.pion.mass:
        found.append(_card("Pion a m_pi", mass, _mev(mass, results.spacing), mass.doubt))
    if results.s_wave and (length := results.s_wave.scattering_length):
        found.append(_card("I = 2: a0 m_pi", length.a_m_pi, "", inherited))
    return found


def _card(name: str, quantity: Estimate, detail: str, doubt: str | None) -> Card:
    return Card(name, with_error(quantity.value, quantity.error), detail, doubt)


def _mev(energy: Estimate, spacing: Estimate | None) -> str:
    mev = in_mev(energy, spacing)
    return f"{with_error(mev.value, mev.error, mev.scale_error)} MeV" if mev else ""


def verdict(results: Results) -> str:
    """One sentence on the resonance fit, or on why there is none."""
    if (section := results.scattering) is None:
        return f"No resonance fit: {results.no_scattering_reason}."
    if (fit := section.resonance) is None:
        return f"No resonance fit: {section.no_fit_reason}."
    count = sum(level.in_fit for level in section.levels)
    quality = f"chi^2/dof = {fit.chi2:.2f}/{fit.dof}"
    return (
        f"From {count} levels with the {section.dispersion} dispersion relation: "
        + (f"{quality}, p = {fit.p:.2g}." if fit.dof else f"{quality}.")
        + (" In MeV, the second error is the lattice spacing's." if fit.mev else "")
    )


def ensemble_facts(results: Results) -> list[str]:
    facts = [
        "\N{MULTIPLICATION SIGN}".join(map(str, results.box.dims)),
        f"{len(results.configurations.used)} configurations",
        f"{results.resampling.method} over {results.resampling.bins} bins",
    ]
    if kappa := results.parameters.get("kappa"):
        facts.insert(1, f"\N{GREEK SMALL LETTER KAPPA} = {kappa}")
    if spacing := results.spacing:
        facts.append(f"a = {with_error(spacing.value, spacing.error)} fm")
    return facts


def all_warnings(results: Results) -> list[str]:
    waves = (wave.warnings for wave in (results.scattering, results.s_wave) if wave)
    return list(dict.fromkeys(chain(results.warnings, *waves)))
