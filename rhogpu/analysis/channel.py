"""One dataset of correlators.h5 to its levels: what its operators and the box imply."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rhogpu.analysis import physics
from rhogpu.analysis.missing_pair import missing_pair
from rhogpu.analysis.physics import Kind
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.analysis.thermal import doubting_remains, without_thermal_terms
from rhogpu.lattice.box import Box
from rhogpu.spectrum.correlator import Correlator, prepare
from rhogpu.spectrum.levels import Choice, Level, MissingState, extract_levels
from rhogpu.statistics.resampling import Resampling
from rhogpu.storage.correlator_file import CorrelatorMatrix, CorrelatorSet

_VANISHING = 1e-22
# Three states have six parameters, so a fit wants this many points on any lattice.
_FEWEST_POINTS = 8
# Without the last third of their signal, the levels of the K* lean twice as far upwards.
_KAON_PION_CUT = 0.8


@dataclass(frozen=True)
class Channel:
    name: str
    kind: Kind
    matrix: CorrelatorMatrix
    correlator: Correlator
    levels: list[Level]
    #: The parts of the basis whose levels are worth comparing, by their labels.
    operator_sets: dict[str, tuple[str, ...]]
    missing: MissingState

    @property
    def pairs(self) -> tuple[str, ...]:
        return physics.pair_operators(self.matrix)


def box_of(correlators: CorrelatorSet) -> Box:
    x, y, z, t = correlators.parameters["dims"]
    return Box(
        (x, y, z, t),
        correlators.parameters["boundary"],
        margin=correlators.parameters.get("margin"),
    )


def analyse_channel(
    name: str,
    correlators: CorrelatorSet,
    box: Box,
    masses: Sequence[float] | None,
    settings: AnalysisSettings,
    resampling: Resampling,
) -> Channel:
    """`masses` are those of the two mesons that scatter in it, if they are known."""
    matrix = correlators.channels[name]
    kind = physics.channel_kind(matrix)
    fits = [fit for fit in settings.fits if fit.channel == name]
    latest = max((fit.window[1] for fit in fits if fit.window), default=0)
    correlator = _correlator(kind, matrix, box, latest, resampling)
    if name in settings.thermal:
        correlator = correlator.without_thermal_term(settings.thermal[name])
    else:
        correlator = without_thermal_terms(
            correlator, kind, matrix, box, masses, latest, resampling
        )
    usual = _usual_levels(kind, matrix, correlator.operators)
    count = max([settings.levels.get(name, usual), *(fit.level or 1 for fit in fits)])
    choices = {}
    for index in range(min(count, len(matrix.operators))):
        chosen = settings.chosen(name, index + 1)
        choices[index] = Choice(chosen.operators, chosen.t0, chosen.window, chosen.form)
    sets = {}
    if physics.has_resonance(kind, matrix):
        sets = physics.operator_sets(matrix, correlator.operators, _width_names(correlators))
    kaon_pion = masses if kind in physics.KAON_PION else None

    def missing(operators: Sequence[str]) -> float:
        return (
            missing_pair(operators, kind, matrix, kaon_pion, box).energy if kaon_pion else math.inf
        )

    levels = extract_levels(correlator, resampling, choices, missing)
    if kaon_pion and box.wraps:
        levels = doubting_remains(levels, math.hypot(kaon_pion[0], *box.momentum(matrix.momentum)))
    return Channel(name, kind, matrix, correlator, levels, sets, missing)


def _usual_levels(kind: Kind, matrix: CorrelatorMatrix, operators: Sequence[str]) -> int:
    if kind not in physics.PAIRS:
        return 1 if kind in physics.MESONS else 2
    kaons = physics.free_states(matrix, physics.two_kaon_operators(matrix, operators))
    states = len(physics.pair_states(matrix, operators)) + len(kaons)
    return max(states + physics.has_resonance(kind, matrix), 1)


def at_rest(channels: Iterable[Channel], kind: Kind) -> Channel | None:
    """The channel that gives the pion's or the kaon's mass."""
    return best_meson(c for c in channels if c.kind == kind and not any(c.matrix.momentum))


def best_meson(channels: Iterable[Channel]) -> Channel | None:
    """Of those with an energy, the fullest basis that follows its form, then the most precise."""
    found = [
        (not _follows_its_form(meson), -len(meson.correlator.operators), energy.error, meson)
        for meson in channels
        if (energy := meson.levels[0].energy)
    ]
    return min(found, key=lambda entry: entry[:3])[3] if found else None


def _follows_its_form(meson: Channel) -> bool:
    return meson.correlator.decay.period is None or all(physics.reflection_signs(meson.matrix))


def _width_names(correlators: CorrelatorSet) -> dict[physics.Width, str]:
    widths = correlators.parameters.get("widths", {})
    profiles = correlators.parameters.get("operators", {}).get("profiles", {})
    names: dict[physics.Width, str] = {(modes, None): name for name, modes in widths.items()}
    return names | {(max(widths.values()), sigma): name for name, sigma in profiles.items()}


def _correlator(
    kind: Kind, matrix: CorrelatorMatrix, box: Box, latest: int, resampling: Resampling
) -> Correlator:
    """Times up to `latest` were asked for, and are kept whatever contaminates them."""
    if not box.wraps:
        return _without_vanishing(prepare(matrix.data, matrix.operators, resampling))
    # The sea quarks do not share the doubled period of P+A, which shows beyond T/2.
    last = (
        box.slices if kind in physics.MESONS else max(box.slices // 2, _FEWEST_POINTS, latest + 1)
    )
    correlator = prepare(matrix.data, matrix.operators, resampling, 0, box.period, last)
    if kind in physics.KAON_PION:
        correlator = replace(correlator, shortest_cut=_KAON_PION_CUT)
    return _without_vanishing(_with_reflections(correlator, matrix))


def _with_reflections(correlator: Correlator, matrix: CorrelatorMatrix) -> Correlator:
    """Without a sign for every operator, those that the folding has found in the data remain."""
    signs = physics.reflection_signs(matrix)
    if all(signs):
        return replace(correlator, even=tuple(sign == signs[0] for sign in signs))
    mixed = [name for name, found in matrix.contents.items() if not found.time_reflection]
    note = (
        f"with even and odd parts under time reflection, {', '.join(mixed)} cannot follow a cosh: "
        "give those parts as separate operators, or fit only early times"
    )
    return replace(correlator, notes=(*correlator.notes, note)) if mixed else correlator


def _without_vanishing(correlator: Correlator) -> Correlator:
    """What is left of an operator that cancels is rounding error, which couples to any state."""
    sizes = np.abs(np.einsum("tii->ti", correlator.matrices[0])).max(axis=0)
    names, vanishing = np.array(correlator.operators), sizes < _VANISHING * sizes.max()
    if not vanishing.any():
        return correlator
    note = f"left out, as they vanish on this lattice: {', '.join(names[vanishing])}"
    return replace(correlator.subset(names[~vanishing].tolist()), notes=(*correlator.notes, note))
