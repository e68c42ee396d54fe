"""One dataset of correlators.h5 to its levels: what its operators and the box imply."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rhogpu.analysis import physics
from rhogpu.analysis.physics import Kind
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.arrays import RealArray
from rhogpu.lattice.box import Box
from rhogpu.spectrum.averaging import Energy
from rhogpu.spectrum.correlator import Correlator, prepare
from rhogpu.spectrum.levels import Choice, Level, extract_levels
from rhogpu.statistics.resampling import Resampling
from rhogpu.storage.correlator_file import CorrelatorMatrix, CorrelatorSet

_NEGLIGIBLE_THERMAL = 5e-3
_VANISHING = 1e-22
# Three states have six parameters, so a fit wants this many points on any lattice.
_FEWEST_POINTS = 8
# Cutting the times is less noisy than a difference, if two pions have decayed by this many e-folds.
_ENOUGH_DECAY = 4.0


@dataclass(frozen=True)
class Channel:
    name: str
    kind: Kind
    matrix: CorrelatorMatrix
    correlator: Correlator
    levels: list[Level]
    #: The parts of the basis whose levels are worth comparing, by their labels.
    operator_sets: dict[str, tuple[str, ...]]

    @property
    def two_pions(self) -> tuple[str, ...]:
        return physics.two_pion_operators(self.matrix)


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
    m_pi: float | None,
    settings: AnalysisSettings,
    resampling: Resampling,
) -> Channel:
    matrix = correlators.channels[name]
    kind = physics.channel_kind(matrix)
    fits = [fit for fit in settings.fits if fit.channel == name]
    latest = max((fit.window[1] for fit in fits if fit.window), default=0)
    correlator = _correlator(kind, matrix, box, latest, resampling)
    if name in settings.thermal:
        correlator = correlator.without_thermal_term(settings.thermal[name])
    else:
        correlator = _without_thermal_pions(correlator, kind, matrix, box, m_pi, latest)
    pairs = len(physics.two_pion_states(matrix, correlator.operators))
    usual = {"pion": 1, "rho": 1 + pairs, "s-wave": pairs}.get(kind, min(len(matrix.operators), 2))
    count = max([settings.levels.get(name, usual), *(fit.level or 1 for fit in fits)])
    choices = {}
    for index in range(min(count, len(matrix.operators))):
        chosen = settings.chosen(name, index + 1)
        choices[index] = Choice(chosen.operators, chosen.t0, chosen.window, chosen.form)
    sets = {}
    if kind == "rho":
        sets = physics.operator_sets(matrix, correlator.operators, _width_names(correlators))
    levels = extract_levels(correlator, resampling, choices)
    return Channel(name, kind, matrix, correlator, levels, sets)


def pion_mass(pions: Iterable[Channel]) -> Energy | None:
    best = best_pion(pion for pion in pions if not any(pion.matrix.momentum))
    return best.levels[0].energy if best else None


def best_pion(pions: Iterable[Channel]) -> Channel | None:
    """Of those with an energy, the fullest basis that follows its form, then the most precise."""
    found = [
        (not _follows_its_form(pion), -len(pion.correlator.operators), energy.error, pion)
        for pion in pions
        if (energy := pion.levels[0].energy)
    ]
    return min(found, key=lambda entry: entry[:3])[3] if found else None


def _follows_its_form(pion: Channel) -> bool:
    return pion.correlator.decay.period is None or all(physics.reflection_signs(pion.matrix))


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
    last = box.slices if kind == "pion" else max(box.slices // 2, _FEWEST_POINTS, latest + 1)
    correlator = prepare(matrix.data, matrix.operators, resampling, 0, box.period, last)
    return _without_vanishing(_with_reflections(correlator, matrix))


def _without_thermal_pions(
    correlator: Correlator,
    kind: Kind,
    matrix: CorrelatorMatrix,
    box: Box,
    m_pi: float | None,
    latest: int,
) -> Correlator:
    at_rest = not any(matrix.momentum)
    # No pion goes round an open lattice, but the vacuum's constant is there all the same.
    if at_rest and ((kind == "s-wave" and box.wraps) or matrix.isospin == 0):
        return correlator.without_thermal_term(0.0)
    pairs = kind in ("rho", "s-wave") and physics.two_pion_operators(matrix, correlator.operators)
    if m_pi is None or not pairs or box.period is None:
        return correlator
    # One pion forward in time and the lighter backward: exp(-heavier t - lighter (period - t)).
    lighter, heavier = sorted(_free_energies(lowest_pair(matrix, m_pi, box), m_pi, box).tolist())
    safe = (box.period + math.log(_NEGLIGIBLE_THERMAL) / lighter) / 2
    if kind == "rho" and safe >= min(_ENOUGH_DECAY / (lighter + heavier), correlator.times[-1]):
        return correlator.until(max(safe, latest))
    return correlator.without_thermal_term(heavier - lighter)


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


def lowest_pair(matrix: CorrelatorMatrix, m_pi: float, box: Box) -> NDArray[np.intp]:
    """The two d of the free pions in the channel's lowest state."""
    first = np.array(list(itertools.product(range(-3, 4), repeat=3)))
    momenta = np.array([first, np.array(matrix.momentum) - first])
    if matrix.isospin == 1:
        momenta = momenta[:, (momenta[0] - momenta[1]) @ matrix.polarisation != 0]
    return np.asarray(momenta[:, _free_energies(momenta, m_pi, box).sum(axis=0).argmin()])


def _free_energies(d: NDArray[np.intp], m_pi: float, box: Box) -> RealArray:
    return np.asarray(np.sqrt(m_pi**2 + (box.momentum(d) ** 2).sum(axis=-1)))
