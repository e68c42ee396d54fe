"""Thermal terms: one meson of a pair goes forward in time, and the other backward.

That adds exp(-heavier t - lighter (period - t)) and its mirror image to the pair's correlator.
Beside the pair's own state it has the size exp(-lighter (period - 2 t)).
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rhogpu.analysis import physics
from rhogpu.analysis.physics import Kind
from rhogpu.arrays import RealArray
from rhogpu.lattice.box import Box
from rhogpu.spectrum.correlator import Correlator
from rhogpu.spectrum.levels import Level
from rhogpu.spectrum.thermal_size import Pair
from rhogpu.spectrum.thermal_subtraction import subtract_terms
from rhogpu.statistics.resampling import Resampling
from rhogpu.storage.correlator_file import CorrelatorMatrix

_NEGLIGIBLE = 5e-3
# Cutting the times is less noisy than a difference, if the pair has decayed by this many e-folds.
_ENOUGH_DECAY = 4.0
_UNKNOWN = "no thermal term was removed, as the energies of its mesons are not known"


def without_thermal_terms(
    correlator: Correlator,
    kind: Kind,
    matrix: CorrelatorMatrix,
    box: Box,
    masses: Sequence[float] | None,
    latest: int,
    resampling: Resampling,
) -> Correlator:
    """`masses` are those of the pair. Times up to `latest` were asked for, and are not cut."""
    # No pion goes round an open lattice, but the vacuum's constant is there all the same.
    if not any(matrix.momentum) and ((kind == "s-wave" and box.wraps) or matrix.isospin == 0):
        return correlator.without_thermal_term(0.0)
    operators = physics.pair_operators(matrix, correlator.operators)
    if kind not in physics.PAIRS or not operators or box.period is None:
        return correlator
    if masses is None:
        return replace(correlator, notes=(*correlator.notes, _UNKNOWN))
    lowest = _pair(lowest_pair(matrix, masses, box), masses, box, operators)
    if kind in physics.KAON_PION:
        pairs = _pairs(matrix, operators, masses, box)
        return _noting_if_left(subtract_terms(correlator, pairs, resampling), lowest, pairs)
    safe = (box.period + math.log(_NEGLIGIBLE) / lowest.lighter) / 2
    # An s wave is a small shift, and needs its late times.
    if kind == "rho" and safe >= min(_ENOUGH_DECAY / lowest.energy, correlator.times[-1]):
        return correlator.until(max(safe, latest))
    return correlator.without_thermal_term(lowest.exponent)


def _noting_if_left(correlator: Correlator, lowest: Pair, pairs: Sequence[Pair]) -> Correlator:
    """A list of subtracted terms would otherwise pass for a list of all."""
    if correlator.thermal is None or any(np.allclose(one[:2], lowest[:2]) for one in pairs):
        return correlator
    note = f"the lowest pair has no operator, so its term exp(-{lowest.exponent:.4f} t) is left"
    return replace(correlator, notes=(*correlator.notes, note))


def doubting_remains(levels: list[Level], kaon_energy: float) -> list[Level]:
    """No state of a K-pi channel is lighter than one kaon with its momentum, but every term is.

    A level down there is what is left of one, and it has displaced the numbers of the others.
    """
    lightest = min((level.energy.value for level in levels if level.energy), default=math.inf)
    if lightest >= kaon_energy:
        return levels
    doubt = (
        f"its channel has a level at aE = {lightest:#.3g}, below one kaon: a thermal term is left"
    )
    return [level.doubted(doubt) for level in levels]


def lowest_pair(matrix: CorrelatorMatrix, masses: Sequence[float], box: Box) -> NDArray[np.intp]:
    """The two d of the free mesons in the channel's lowest state."""
    first = np.array(list(itertools.product(range(-3, 4), repeat=3)))
    momenta = np.stack([first, np.array(matrix.momentum) - first], axis=1)
    if not physics.has_s_wave(matrix):
        momenta = momenta[(momenta[:, 0] - momenta[:, 1]) @ matrix.polarisation != 0]
    return np.asarray(momenta[_energies(momenta, masses, box).sum(axis=1).argmin()])


def _pairs(
    matrix: CorrelatorMatrix, operators: Sequence[str], masses: Sequence[float], box: Box
) -> list[Pair]:
    """Each once, with all the operators whose mesons have its two energies."""
    pairs: dict[tuple[float, ...], Pair] = {}
    for name in operators:
        for product in matrix.contents[name].products:
            d = np.array([meson.momentum for meson in product])
            shell = tuple(_energies(d, masses, box).round(12).tolist())
            names = pairs[shell].operators if shell in pairs else ()
            pairs[shell] = _pair(d, masses, box, tuple(dict.fromkeys((*names, name))))
    return list(pairs.values())


def _pair(d: NDArray[np.intp], masses: Sequence[float], box: Box, names: tuple[str, ...]) -> Pair:
    lighter, heavier = sorted(_energies(d, masses, box).tolist())
    return Pair(lighter, heavier, names)


def _energies(d: NDArray[np.intp], masses: Sequence[float], box: Box) -> RealArray:
    """Of two mesons with the momenta (..., meson, 3)."""
    return np.asarray(np.sqrt(np.square(masses) + (box.momentum(d) ** 2).sum(axis=-1)))
