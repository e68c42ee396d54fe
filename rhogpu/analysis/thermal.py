"""Thermal terms: one meson of a pair goes forward in time, and the other backward.

That adds exp(-heavier t - lighter (period - t)) and its mirror image to the pair's correlator.
Beside the pair's own state it has the size exp(-lighter (period - 2 t)).
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rhogpu.analysis import physics
from rhogpu.analysis.physics import Kind
from rhogpu.arrays import RealArray
from rhogpu.lattice.box import Box
from rhogpu.scattering.kinematics import inelastic_threshold
from rhogpu.spectrum.correlator import Correlator
from rhogpu.statistics.resampling import Resampling
from rhogpu.storage.correlator_file import CorrelatorMatrix

_NEGLIGIBLE = 5e-3
# Cutting the times is less noisy than a difference, if the pair has decayed by this many e-folds.
_ENOUGH_DECAY = 4.0
# An s wave is a small shift of a level whose signal lasts, so a cut must leave it this share.
_ENOUGH_TIMES = 0.75
# An s wave's level sinks by half an error if a term that is left in equals the error of its last
# time. So the term must stay this many times smaller.
_MARGIN = 4.0
_UNKNOWN = "no thermal term was removed, as the energies of its mesons are not known"


class _Pair(NamedTuple):
    """The energies of two free mesons, and the operators in which their term shows."""

    lighter: float
    heavier: float
    operators: Sequence[str]

    @property
    def energy(self) -> float:
        return self.heavier + self.lighter

    @property
    def exponent(self) -> float:
        return self.heavier - self.lighter


def without_thermal_terms(
    correlator: Correlator,
    kind: Kind,
    matrix: CorrelatorMatrix,
    box: Box,
    masses: Sequence[float] | None,
    max_energy: float | None,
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
    pairs = [_pair(lowest_pair(matrix, masses, box), masses, box, operators)]
    if kind in physics.KAON_PION:
        pairs += _elastic_pairs(matrix, operators, masses, box, max_energy)
    leading = min(pairs)
    safe = (box.period + math.log(_NEGLIGIBLE) / leading.lighter) / 2
    enough = min(_ENOUGH_DECAY / leading.energy, correlator.times[-1])
    if physics.has_s_wave(matrix):
        safe = min(safe, _hidden_until(correlator, leading, _MARGIN, resampling))
        enough = math.inf if kind == "s-wave" else _ENOUGH_TIMES * correlator.times[-1]
    if safe >= enough:
        return correlator.until(max(safe, latest))
    # A second difference would leave hardly any signal, so the other terms end the times.
    correlator, ends = correlator.without_thermal_term(leading.exponent), []
    for pair in pairs:
        left = (pair.exponent**2 - leading.exponent**2) / (pair.energy**2 - leading.exponent**2)
        ends.append(_hidden_until(correlator, pair, abs(left), resampling))
    return correlator.until(max(min(ends), latest))


def _hidden_until(
    correlator: Correlator, pair: _Pair, factor: float, resampling: Resampling
) -> float:
    """The last time at which `factor` times the term is within the pair's statistical errors."""
    assert correlator.decay.period is not None
    diagonal = np.einsum("stii->sti", correlator.subset(pair.operators).matrices).real
    # With the mirror images, the term is cosh(exponent x) / cosh(energy x) of the pair's own state.
    x = correlator.decay.period / 2 - correlator.times
    term, state = (np.logaddexp(rate * x, -rate * x) for rate in (pair.exponent, pair.energy))
    sizes = factor * np.exp(term - state)
    visible = sizes[:, None] * np.abs(diagonal[0]) > resampling.error(diagonal)
    return float(correlator.times[visible.any(axis=1)].min(initial=math.inf) - 1)


def lowest_pair(matrix: CorrelatorMatrix, masses: Sequence[float], box: Box) -> NDArray[np.intp]:
    """The two d of the free mesons in the channel's lowest state."""
    first = np.array(list(itertools.product(range(-3, 4), repeat=3)))
    momenta = np.stack([first, np.array(matrix.momentum) - first], axis=1)
    if not physics.has_s_wave(matrix):
        momenta = momenta[(momenta[:, 0] - momenta[:, 1]) @ matrix.polarisation != 0]
    return np.asarray(momenta[_energies(momenta, masses, box).sum(axis=1).argmin()])


def _elastic_pairs(
    matrix: CorrelatorMatrix,
    operators: Sequence[str],
    masses: Sequence[float],
    box: Box,
    max_energy: float | None,
) -> list[_Pair]:
    """Those of the operators, but for pairs whose levels are too high to be fitted."""
    cut = max_energy or inelastic_threshold(masses[1], masses[0])
    pairs = (
        _pair(np.array([meson.momentum for meson in product]), masses, box, (name,))
        for name in operators
        for product in matrix.contents[name].products
    )
    return [pair for pair in pairs if pair.energy < math.hypot(cut, *box.momentum(matrix.momentum))]


def _pair(d: NDArray[np.intp], masses: Sequence[float], box: Box, names: Sequence[str]) -> _Pair:
    lighter, heavier = sorted(_energies(d, masses, box).tolist())
    return _Pair(lighter, heavier, names)


def _energies(d: NDArray[np.intp], masses: Sequence[float], box: Box) -> RealArray:
    """Of two mesons with the momenta (..., meson, 3)."""
    return np.asarray(np.sqrt(np.square(masses) + (box.momentum(d) ** 2).sum(axis=-1)))
