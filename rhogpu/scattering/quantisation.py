"""Lüscher's quantisation condition for the lowest partial wave of two pions.

    p wave:  q^3 cot(delta) = [q^2 Z_00 + (4 sqrt(pi)/5) sum_m Z_2m conj(Y_2m(e))] / (gamma pi^1.5)
    s wave:  q cot(delta) = Z_00 / (gamma pi^1.5)

By the addition theorem the p-wave bracket sums [3 (r.e)^2 / (r^2 - q^2) - 1] / sqrt(4 pi). In that
form only the free levels of the irrep are poles, and no two poles have to cancel.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.arrays import RealArray
from rhogpu.scattering import zeta
from rhogpu.scattering.kinematics import Frame

_TERMS_IN_CACHE = 2**15


@dataclass(frozen=True)
class Shells:
    """Points of the sum grouped by r^2 = along/gamma^2 + across: each group is one free level.

    Its residue is `weights[:, 0]` / gamma^2 + `weights[:, 1]`.
    """

    along: RealArray
    across: RealArray
    weights: RealArray


@lru_cache(maxsize=256)
def shells(frame: Frame, radius: int, gamma: float) -> Shells:
    """The shells that couple to the frame's irrep, out to r = radius for boosts up to gamma."""
    parts = np.stack(zeta.summation_points(frame.d, radius, gamma))
    squares = (parts**2).sum(axis=-1)
    if frame.polarisation is None:
        residues = np.outer([0, 1], np.ones(parts.shape[1]))
    else:
        residues = 3 * (parts @ frame.polarisation) ** 2 / np.sum(np.square(frame.polarisation))
    # Both squares are multiples of 1/24 for every d that a Frame allows.
    whole = np.rint(24 * squares).astype(np.int64)
    _, first, group = np.unique((whole[0] << 32) + whole[1], return_index=True, return_inverse=True)
    weights = np.column_stack([np.bincount(group, residue) for residue in residues])
    couples = weights.sum(axis=1) > 1e-9
    along, across = whole[:, first[couples]] / 24
    return Shells(along, across, weights[couples])


def box_function(frame: Frame, q2: ArrayLike, gamma: ArrayLike) -> tuple[RealArray, RealArray]:
    """q^(2l+1) cot(delta) at a level, and the number of free levels below it. NaN out of range."""
    q2, gamma = np.broadcast_arrays(np.asarray(q2, float), np.asarray(gamma, float))
    value, below = np.full(q2.shape, np.nan), np.full(q2.shape, np.nan)
    valid = zeta.in_range(q2, gamma)
    # A large q^2 and a large gamma both lengthen the sum, and no level has both.
    for group in (valid & (q2 <= zeta.MODERATE_Q2), valid & (q2 > zeta.MODERATE_Q2)):
        if group.any():
            value[group], below[group] = _evaluate(frame, q2[group], gamma[group])
    return value, below


def _evaluate(frame: Frame, q2: RealArray, gamma: RealArray) -> tuple[RealArray, RealArray]:
    damping = zeta.damping_for(q2.max())
    radius = zeta.radius_for(q2.max(), damping)
    table = shells(frame, radius, math.ceil(4 * gamma.max() - 1e-9) / 4)
    lowest = table.along / gamma.max() ** 2 + table.across < q2.max()
    terms = np.stack([table.along, table.across, np.ones_like(table.along)])
    points = np.column_stack([gamma**-2, np.ones_like(q2), -q2])
    sums, below = np.empty((len(q2), 2)), np.empty(len(q2))
    step = max(1, _TERMS_IN_CACHE // len(table.along))
    for start in range(0, len(q2), step):
        part = slice(start, start + step)
        gap = points[part] @ terms
        below[part] = np.count_nonzero(gap[:, lowest] < 0, axis=1)
        gap[gap == 0] = 1e-200  # exactly on a free level: the limit from below
        sums[part] = (np.exp(-damping * gap) / gap) @ table.weights
    rest = zeta.zero_mode(q2, damping)
    if frame.wave == 1:
        rest = q2 * rest - (np.pi / damping) ** 1.5 * np.exp(damping * q2)
    return ((sums[:, 0] / gamma**2 + sums[:, 1]) / gamma + rest) / (2 * np.pi**2), below
