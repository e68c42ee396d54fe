"""The result, at the top of the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from rhogpu.analysis.results import Results
from rhogpu.analysis.scattering_results import LevelShift, Physical, PWave, in_mev
from rhogpu.notation import name_some, with_error
from rhogpu.statistics.estimate import Estimate


@dataclass(frozen=True)
class Card:
    name: str
    value: str
    detail: str = ""
    doubt: str | None = None


@dataclass(frozen=True)
class Origin:
    """Where levels come from that were not computed here, and a page to go on to."""

    text: str
    link_text: str
    link: str


@dataclass(frozen=True)
class Headline:
    facts: list[str]
    cards: list[Card]
    verdict: str
    fitted: bool
    warnings: list[str]
    fingerprint: str = ""
    origin: Origin | None = None


def ensemble_headline(results: Results) -> Headline:
    wave = results.scattering
    return Headline(
        ensemble_facts(results),
        cards(results),
        verdict(wave) if wave else f"No resonance fit: {results.no_scattering_reason}.",
        bool(wave and wave.resonance),
        all_warnings(results),
        results.fingerprint,
    )


def wave_headline(wave: PWave, origin: Origin) -> Headline:
    facts = [f"L = {wave.L:g}", f"{len(wave.levels)} levels", *_spacing_fact(wave.spacing)]
    mev = in_mev(wave.m_pi, wave.spacing) if wave.isotropic else None
    pion = _card("Pion a m_pi", wave.m_pi, _mev(mev), None)
    found = [*_resonance_cards(wave, None), pion]
    return Headline(facts, found, verdict(wave), bool(wave.resonance), wave.warnings, origin=origin)


def cards(results: Results) -> list[Card]:
    wave = results.scattering
    found = _resonance_cards(wave, _inherited(results, wave.levels)) if wave else []
    if mass := results.pion.mass:
        found.append(_card("Pion a m_pi", mass, _mev(results.pion.mev), mass.doubt))
    if (anisotropy := results.anisotropy) and anisotropy.xi:
        origin = "as given" if anisotropy.source == "given" else "from the pion"
        found.append(_card("Anisotropy a_s/a_t", anisotropy.xi, origin, anisotropy.doubt))
    if results.s_wave and (length := results.s_wave.scattering_length):
        doubt = _inherited(results, results.s_wave.levels)
        found.append(_card("I = 2: a0 m_pi", length.a_m_pi, "", doubt))
    return found


def _inherited(results: Results, shifts: Sequence[LevelShift]) -> str | None:
    """The doubt of a fit's inputs. Doubted levels are among them if the settings ask for it."""
    fitted = {shift.label for shift in shifts if shift.in_fit}
    doubted = list(results.doubted_inputs)
    doubted += [
        label
        for name, channel in results.channels.items()
        for level in channel.levels
        if level.energy.doubt and (label := f"{name} level {level.level}") in fitted
    ]
    return f"it rests on {name_some(doubted, 3)}" if doubted else None


def _resonance_cards(wave: PWave, doubt: str | None) -> list[Card]:
    if (fit := wave.resonance) is None:
        return []
    parts = f"stat. {fit.g_statistical:.2f}, syst. {fit.g_systematic:.2f}"
    return [
        _card("Coupling g", fit.g, parts if fit.g_systematic else "", doubt),
        _card("Mass a m_rho", fit.mass, _mev(fit.mev.mass if fit.mev else None), doubt),
        _card("Width a Gamma", fit.width, _mev(fit.mev.width if fit.mev else None), doubt),
    ]


def _card(name: str, quantity: Estimate, detail: str, doubt: str | None) -> Card:
    return Card(name, with_error(quantity.value, quantity.error), detail, doubt)


def _mev(mev: Physical | None) -> str:
    return f"{with_error(mev.value, mev.error, mev.scale_error)} MeV" if mev else ""


def verdict(section: PWave) -> str:
    """One sentence on the resonance fit, or on why there is none."""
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
    if results.reweighting:
        facts.insert(2, results.reweighting.in_words)
    if results.boundary:
        facts.append(f"open boundaries with a margin of {results.boundary.margin}")
    if isinstance(kappa := results.parameters.get("kappa"), float) and kappa:
        facts.insert(1, _quark_fact(kappa))
    if results.anisotropy:
        return [*facts, "a stands for a_t", *_spacing_fact(results.spacing, "a_s")]
    return facts + _spacing_fact(results.spacing)


def _quark_fact(kappa: float) -> str:
    """Of kappa and the mass, the one with fewer digits is the one that the run file gave."""
    hopping, mass = f"{kappa:.12g}", f"{0.5 / kappa - 4:.10g}"
    if len(mass) < len(hopping) > len(f"{kappa:.10g}"):
        return f"quark mass = {mass}"
    return f"\N{GREEK SMALL LETTER KAPPA} = {hopping}"


def _spacing_fact(spacing: Estimate | None, name: str = "a") -> list[str]:
    return [f"{name} = {with_error(spacing.value, spacing.error)} fm"] if spacing else []


def all_warnings(results: Results) -> list[str]:
    waves = (wave.warnings for wave in (results.scattering, results.s_wave) if wave)
    return list(dict.fromkeys(chain(results.warnings, *waves)))
