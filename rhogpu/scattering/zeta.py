"""Generalised zeta functions, Z_lm(1; q^2) = sum r^l Y_lm(r) / (r^2 - q^2).

The sum is over r = (n - A d/2), shrunk by gamma along d, for all integer vectors n. Each term is
damped by exp(-t (r^2 - q^2)), with t so small that Poisson's formula for the rest needs only its
zero mode: the next is of order exp(-pi^2/t) < 1e-14. Poles stay explicit terms of the sum, so
accuracy holds up to the free levels.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import hyp1f1, sph_harm_y

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.errors import RhoError
from rhogpu.operators.operator import Vector

MODERATE_Q2 = 8.0
LARGEST_Q2 = 50.0
LARGEST_GAMMA = 15.0
_LAST_EXPONENT = 30.0
_MOST_POINTS = 5e7


def zeta(
    ell: int, m: int, q2: float, d: Vector = (0, 0, 0), gamma: float = 1.0, shift: float = 1.0
) -> complex:
    """Z_lm(1; q^2), with Y_lm not conjugated. `shift` is A, which is 1 for equal masses."""
    if not abs(m) <= ell <= 6:
        raise RhoError(f"the zeta function needs |m| <= l <= 6, not l = {ell}, m = {m}")
    if not in_range(q2, gamma) or (gamma != 1 and not any(d)):
        raise RhoError(
            f"the zeta function needs |q^2| <= {LARGEST_Q2:g} and 1 <= gamma <= {LARGEST_GAMMA:g} "
            f"(1 at rest), not q^2 = {q2:g}, gamma = {gamma:g}"
        )
    # Powers of r slow both sums down: the damping and the radius leave room for them.
    damping = damping_for(q2) / (1 + ell / 10)
    along, across = summation_points(d, radius_for(q2, damping) * (1 + ell / 20), gamma, shift)
    r = along / gamma + across
    length = np.linalg.norm(r, axis=1)
    polar = np.arctan2(np.hypot(r[:, 0], r[:, 1]), r[:, 2])
    harmonic: ComplexArray = length**ell * sph_harm_y(ell, m, polar, np.arctan2(r[:, 1], r[:, 0]))
    gap = length**2 - q2
    total = complex(np.sum(harmonic * np.exp(-damping * gap) / gap))
    if ell == 0:
        total += gamma * float(zero_mode(q2, damping)) / math.sqrt(4 * math.pi)
    return total


def in_range(q2: ArrayLike, gamma: ArrayLike) -> NDArray[np.bool_]:
    """Where the sums are of a sensible length. False for NaN."""
    gamma = np.asarray(gamma)
    return np.asarray((np.abs(q2) <= LARGEST_Q2) & (gamma > 1 - 1e-12) & (gamma <= LARGEST_GAMMA))


def damping_for(q2: float) -> float:
    """t, lowered at large q^2 so that exp(t q^2) costs no digits."""
    return 0.3 / math.ceil(max(q2, 1) / MODERATE_Q2)


def radius_for(q2: float, damping: float) -> float:
    """In steps, so that tables of terms can be kept."""
    return math.ceil(4 * math.sqrt(max(q2, 0) + _LAST_EXPONENT / damping)) / 4


def zero_mode(q2: ArrayLike, damping: float) -> RealArray:
    """What the damped sum of 1/(r^2 - q^2) lacks, over gamma."""
    series = hyp1f1(-0.5, 0.5, damping * np.asarray(q2))
    return np.asarray(-2 * np.pi**1.5 / math.sqrt(damping) * series)


def summation_points(
    d: Vector, radius: float, gamma: float, shift: float = 1.0
) -> tuple[RealArray, RealArray]:
    """The parts along and across d, (point, 3), of each n - A d/2 that a boost brings in range."""
    centre = shift * np.array(d) / 2
    unit = np.array(d) / (np.linalg.norm(d) or 1)
    reach = radius * np.sqrt(1 + (gamma**2 - 1) * unit**2)
    if np.prod(2 * reach) > _MOST_POINTS:
        raise RhoError(f"the zeta function needs too many terms at gamma = {gamma:g} and this q^2")
    axes = [
        np.arange(math.floor(middle - half), middle + half + 1) - middle
        for middle, half in zip(centre, reach, strict=True)
    ]
    x, y, z = np.meshgrid(*axes, indexing="ij", sparse=True)
    parallel = x * unit[0] + y * unit[1] + z * unit[2]
    inside = np.nonzero(x**2 + y**2 + z**2 - (1 - gamma**-2) * parallel**2 <= radius**2)
    along = np.outer(parallel[inside], unit)
    points = np.column_stack([axis[index] for axis, index in zip(axes, inside, strict=True)])
    return along, points - along
