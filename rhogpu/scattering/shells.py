"""The terms of the sum over a box, grouped into free levels.

The points n lie in layers across d, and each layer's points in rings about d. A ring is one free
level, at r^2 = z^2 + across. Only its height z depends on the energy and the masses, so its residue
is kept as a polynomial in z. At rest there is one layer, with z = 0, whose rings are spheres.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.operators.operator import Vector
from rhogpu.scattering.harmonics import occurrences, row_harmonics

_ROUNDING, _FAR = 1e-9, 1e30
# No harmonic has a node at this z, on any ring.
_GENERIC_HEIGHT = np.pi / 2


@dataclass(frozen=True)
class Shells:
    """Short layers are padded with rings that have no residue."""

    #: (layer,): the component of n along d.
    along: RealArray
    #: (layer, ring), ascending: the square of the rest of n.
    across: RealArray
    #: (layer, ring): the residue's rank: how many free states the waves can tell apart.
    states: NDArray[np.int64]
    #: (layer, term, ring). A residue is the sum over terms of weight z^power element.
    #: The weights include exp(-damping across).
    weights: RealArray
    #: The terms of each power, from 0.
    by_power: list[slice]
    #: (term, a and b)
    elements: RealArray

    @cached_property
    def across_and_one(self) -> RealArray:
        """(layer, ring, 2), with which a product of matrices adds. That is the quicker way."""
        return np.stack([self.across, np.ones_like(self.across)], axis=-1)


@lru_cache(maxsize=128)
def shells(
    axis: Vector,
    irrep: str,
    waves: tuple[int, ...],
    radius: float,
    damping: float,
    layers: range,
    mirror: int | None = None,
) -> Shells:
    """Of the points with n.axis in `layers`, and up to `radius` from the axis.

    With two identical mesons, the layer k stands for `mirror` - k too, which has the opposite z.
    """
    period = sum(axis) or 1
    numbers = np.array([k for k in layers if mirror is None or 2 * k >= mirror])
    kinds = [_layer(axis, irrep, waves, radius, k % period) for k in numbers.tolist()]
    rings = max(len(kind.across) for kind in kinds)
    across = np.full((len(kinds), rings), _FAR)
    states = np.zeros(across.shape, np.int64)
    residues = np.zeros((*across.shape, *kinds[0].residues.shape[1:]))
    for index, (k, kind) in enumerate(zip(numbers, kinds, strict=True)):
        own, flat = (index, slice(len(kind.across))), 2 * k == mirror or not any(axis)
        across[own], states[own] = kind.across, kind.flat_states if flat else kind.states
        factors = np.exp(-damping * kind.across) * (1 if flat or mirror is None else 2)
        residues[own] = kind.residues * factors[:, None, None, None]
    powers, a, b = np.nonzero(np.triu(residues.any(axis=(0, 1))))
    elements = np.zeros((len(powers), *residues.shape[-2:]))
    elements[range(len(powers)), a, b] = elements[range(len(powers)), b, a] = 1
    weights = np.ascontiguousarray(residues[:, :, powers, a, b].mT)
    ends = np.searchsorted(powers, range(powers[-1] + 2))
    by_power = [slice(*pair) for pair in pairwise(ends)]
    along = numbers / np.sqrt(period)
    return Shells(along, across, states, weights, by_power, elements.reshape(len(powers), -1))


@dataclass(frozen=True)
class _Layer:
    across: RealArray
    #: (ring, power of z, a, b)
    residues: RealArray
    #: The ranks of those at almost any z, and at z = 0.
    states: NDArray[np.int64]
    flat_states: NDArray[np.int64]


@lru_cache(maxsize=256)
def _layer(axis: Vector, irrep: str, waves: tuple[int, ...], radius: float, k: int) -> _Layer:
    """The rings that couple to the irrep. They repeat after axis.axis layers."""
    period = sum(axis) or 1
    half = math.ceil(radius) + 1
    n = np.indices(3 * (2 * half + 1,)).reshape(3, -1).T - half
    points = n[n @ axis == k] - k * np.array(axis) / period
    squares = np.rint(period * (points**2).sum(axis=1))
    inside = squares <= period * radius**2
    squares, ring = np.unique(squares[inside], return_inverse=True)
    across = squares / period

    # Each harmonic is a polynomial in z, and so is fixed by a few heights.
    degree = max(waves) if any(axis) else 0
    heights = np.arange(degree + 1.0) - degree // 2
    r = points[inside] + np.outer(heights, axis)[:, None] / np.sqrt(period)
    to_powers = np.linalg.inv(np.vander(heights, increasing=True))
    factors = np.tensordot(to_powers, row_harmonics(axis, irrep, waves, r), 1)
    factors[np.abs(factors) < _ROUNDING] = 0
    residues = np.zeros((len(across), 2 * degree + 1, *2 * factors.shape[-1:]))
    for i, j in np.ndindex(degree + 1, degree + 1):
        np.add.at(residues[:, i + j], ring, factors[i][:, :, None] * factors[j][:, None])

    def ranks(z: float) -> NDArray[np.int64]:
        sizes = np.sqrt(1 + z**2 + across)[:, None] ** occurrences(axis, irrep, waves)
        residue = np.tensordot(z ** np.arange(2 * degree + 1), residues, (0, 1))
        scaled = residue / sizes[:, :, None] / sizes[:, None]
        return np.asarray(np.count_nonzero(np.linalg.eigvalsh(scaled) > _ROUNDING, axis=1))

    states = ranks(_GENERIC_HEIGHT)
    couples = states > 0
    return _Layer(across[couples], residues[couples], states[couples], ranks(0)[couples])
