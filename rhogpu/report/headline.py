"""The result, at the top of the report."""

from dataclasses import dataclass
from itertools import chain

from rhogpu.analysis.results import Results
from rhogpu.analysis.scattering_results import Physical, PWave, SWave, in_mev
from rhogpu.notation import name_some, with_error
from rhogpu.scattering.names import Names
from rhogpu.statistics.estimate import Estimate

_PION, _KAON = "Pion a m_pi", "Kaon a m_K"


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
class Verdict:
    text: str
    fitted: bool


@dataclass(frozen=True)
class Headline:
    title: str
    facts: list[str]
    cards: list[Card]
    #: One for each resonance.
    verdicts: list[Verdict]
    warnings: list[str]
    fingerprint: str = ""
    origin: Origin | None = None


def ensemble_headline(results: Results) -> Headline:
    studied = results.resonances
    return Headline(
        _title([names for names, _, _ in studied]),
        ensemble_facts(results),
        cards(results),
        [_verdict(wave, reason, names, len(studied) > 1) for names, wave, reason in studied],
        all_warnings(results),
        results.fingerprint,
    )


def wave_headline(wave: PWave, origin: Origin) -> Headline:
    facts = [f"L = {wave.L:g}", f"{len(wave.levels)} levels", *_spacing_fact(wave.spacing)]
    found = _resonance_cards(wave, None)
    for name, mass in ((_PION, wave.m_pi), (_KAON, wave.m_other)):
        if mass:
            mev = in_mev(mass, wave.spacing) if wave.isotropic else None
            found.append(_card(name, mass, _mev(mev), None))
    verdict = _verdict(wave, None, wave.names, False)
    return Headline(_title([wave.names]), facts, found, [verdict], wave.warnings, origin=origin)


def _title(studied: list[Names]) -> str:
    resonances = " and ".join(names.resonance for names in studied)
    return f"The {resonances} resonance{'s' * (len(studied) > 1)}"


def cards(results: Results) -> list[Card]:
    found = []
    for _, wave, _ in results.resonances:
        found += _resonance_cards(wave, _inherited(results, wave)) if wave else []
    for name, meson in ((_PION, results.pion), (_KAON, results.kaon)):
        if meson and meson.mass:
            found.append(_card(name, meson.mass, _mev(meson.mev), meson.doubt))
    if (anisotropy := results.anisotropy) and anisotropy.xi:
        origin = "as given" if anisotropy.source == "given" else "from the pion"
        found.append(_card("Anisotropy a_s/a_t", anisotropy.xi, origin, anisotropy.doubt))
    for name, s_wave in (("I = 2", results.s_wave), ("K-pi, I = 3/2", results.kpi_s_wave)):
        if s_wave and (length := s_wave.scattering_length):
            found.append(_card(f"{name}: a0 m_pi", length.a_m_pi, "", _inherited(results, s_wave)))
    return found


def _inherited(results: Results, wave: PWave | SWave) -> str | None:
    """The doubt of a fit's inputs. Doubted levels are among them if the settings ask for it."""
    fitted = {shift.label for shift in wave.levels if shift.in_fit}
    doubted = list(results.doubted_inputs(wave))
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
    mass, width = (fit.mev.mass, fit.mev.width) if fit.mev else (None, None)
    whose = f" of the {wave.names.resonance}" * bool(wave.m_other)
    found = [
        _card(f"Coupling g{whose}", fit.g, parts if fit.g_systematic else "", doubt),
        _card(f"Mass a {wave.names.mass}", fit.mass, _mev(mass), doubt),
        _card(f"Width a Gamma{whose}", fit.width, _mev(width), doubt),
    ]
    if wave.m_other and (pole := fit.pole):
        gamma = f"a Gamma = {with_error(pole.width.value, pole.width.error)}"
        detail = gamma if pole.kind == "resonance" else f"a {pole.kind}"
        found.append(_card(f"Pole mass{whose}", pole.mass, detail, doubt))
    if fit.s_wave:
        found.append(_card("K-pi, I = 1/2: a0 m_pi", fit.s_wave.a_m_pi, "", doubt))
    return found


def _card(name: str, quantity: Estimate, detail: str, doubt: str | None) -> Card:
    return Card(name, with_error(quantity.value, quantity.error), detail, doubt)


def _mev(mev: Physical | None) -> str:
    return f"{with_error(mev.value, mev.error, mev.scale_error)} MeV" if mev else ""


def _verdict(wave: PWave | None, reason: str | None, names: Names, named: bool) -> Verdict:
    """One sentence on the resonance fit, or on why there is none."""
    if wave is None or (fit := wave.resonance) is None:
        subject = names.resonance if named else "resonance"
        return Verdict(f"No {subject} fit: {wave.no_fit_reason if wave else reason}.", False)
    count = sum(level.in_fit for level in wave.levels)
    quality = f"chi^2/dof = {fit.chi2:.2f}/{fit.dof}"
    return Verdict(
        (f"The {names.resonance} is from" if named else "From")
        + f" {count} levels with the {wave.dispersion} dispersion relation: "
        + (f"{quality}, p = {fit.p:.2g}." if fit.dof else f"{quality}.")
        + (" In MeV, the second error is the lattice spacing's." if fit.mev else ""),
        True,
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
    for key, flavour in (("strange_kappa", "strange "), ("kappa", "")):
        if isinstance(kappa := results.parameters.get(key), float) and kappa:
            facts.insert(1, flavour + _quark_fact(kappa))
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
    waves = (wave.warnings for wave in reversed(results.waves))
    return list(dict.fromkeys(chain(results.warnings, *waves)))
