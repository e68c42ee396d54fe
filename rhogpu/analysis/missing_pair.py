"""The lowest free level that a basis has no operator for, which pulls the levels near and above."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rhogpu.analysis import physics
from rhogpu.analysis.physics import Kind
from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box
from rhogpu.scattering.spectrum import MOST_LEVELS, free_energies
from rhogpu.storage.correlator_file import CorrelatorMatrix


class MissingPair(NamedTuple):
    energy: float = math.inf
    #: A higher pair has an operator.
    skipped: bool = False


def missing_pair(
    operators: Sequence[str],
    kind: Kind,
    matrix: CorrelatorMatrix,
    masses: Sequence[float],
    box: Box,
) -> MissingPair:
    """Its energy is infinite where the frame or the box has no quantisation condition."""
    states = physics.pair_states(matrix, operators)
    if len(states) >= MOST_LEVELS or not box.is_cubic:
        return MissingPair()
    try:
        frame = physics.frame_of(kind, matrix.momentum, matrix.irrep)
    except RhoError:  # the scattering fit gives that reason
        return MissingPair()
    m_other = masses[0] if kind in physics.KAON_PION else None
    length, unit = box.spatial[0] * box.anisotropy, box.momentum([1, 0, 0])[0]
    free = free_energies(frame, masses[1], length, len(states) + 1, m_other=m_other)
    covered = [np.sqrt(np.square(masses) + unit**2 * np.array(s)).sum() for s in set(states) if s]
    for energy in covered:  # with equal masses, the exchanged momenta are as high, and stay
        free = np.delete(free, np.flatnonzero(np.isclose(free, energy, 1e-9, 0))[:1])
    lowest = float(free[states.count(None)])
    return MissingPair(lowest, lowest < max(covered, default=0))
