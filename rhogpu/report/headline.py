"""The result, at the top of the report."""

from dataclasses import dataclass

from rhogpu.analysis.scattering_results import HBAR_C, Physical
from rhogpu.notation import with_error
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.json_document import Json


@dataclass(frozen=True)
class Card:
    name: str
    value: str
    detail: str = ""


def cards(results: Json) -> list[Card]:
    found = []
    if fit := results["scattering"] and results["scattering"].resonance:
        parts = f"stat. {fit.g_statistical:.2f}, syst. {fit.g_systematic:.2f}"
        found += [
            Card("Coupling g", with_error(fit.g.value, fit.g.error), parts),
            Card("Mass a m_rho", *_energy(fit.mass, fit.mev and fit.mev.mass)),
            Card("Width a Gamma", *_energy(fit.width, fit.mev and fit.mev.width)),
        ]
    mass, error = results["pion"]["mass"], results["pion"]["mass_error"]
    if mass is not None:
        mev = ""
        if spacing := results["spacing"]:
            unit = HBAR_C / spacing["value"]
            scale_error = mass * unit * spacing["error"] / spacing["value"]
            mev = f"{with_error(mass * unit, error * unit, scale_error)} MeV"
        found.append(Card("Pion a m_pi", with_error(mass, error), mev))
    if length := results["s_wave"] and results["s_wave"].scattering_length:
        found.append(Card("I = 2: a0 m_pi", with_error(length.a_m_pi.value, length.a_m_pi.error)))
    return found


def _energy(energy: Estimate, mev: Physical | None) -> tuple[str, str]:
    detail = f"{with_error(mev.value, mev.error, mev.scale_error)} MeV" if mev else ""
    return with_error(energy.value, energy.error), detail


def verdict(results: Json) -> str:
    """One sentence on the resonance fit, or on why there is none."""
    section = results["scattering"]
    if section is None:
        return f"No resonance fit: {results['no_scattering_reason']}."
    if (fit := section.resonance) is None:
        return f"No resonance fit: {section.no_fit_reason}."
    quality = f"chi^2/dof = {fit.chi2:.2f}/{fit.dof}"
    return (
        f"From {fit.dof + 2} levels with the {section.dispersion} dispersion relation: "
        + (f"{quality}, p = {fit.p:.2g}." if fit.dof else f"{quality}.")
        + (" In MeV, the second error is the lattice spacing's." if fit.mev else "")
    )


def ensemble_facts(results: Json) -> list[str]:
    parameters, resampling = results["parameters"], results["resampling"]
    facts = [
        "\N{MULTIPLICATION SIGN}".join(map(str, parameters["dims"])),
        f"{len(results['configurations']['used'])} configurations",
        f"{resampling['method']} over {resampling['bins']} bins",
    ]
    if "kappa" in parameters:
        facts.insert(1, f"\N{GREEK SMALL LETTER KAPPA} = {parameters['kappa']}")
    if spacing := results["spacing"]:
        facts.append(f"a = {with_error(spacing['value'], spacing['error'])} fm")
    return facts


def all_warnings(results: Json) -> list[str]:
    waves = filter(None, (results["scattering"], results["s_wave"]))
    return list(dict.fromkeys([*results["warnings"], *(m for w in waves for m in w.warnings)]))
