"""The quantisation condition of two spinless mesons: det[diag(q^(2l+1) cot(delta_l)) - B] = 0.

docs/phase-shifts.md defines B by zeta functions. With v the solid harmonics of one row of the
irrep, normalised as in harmonics.py, that is

    2 pi^2 B_ab = sum_n v_a(r) v_b(r) exp(-t (r^2 - q^2)) / (gamma (r^2 - q^2)) + delta_ab R_l

as the two differ by damped polynomials, whose sums are their integrals R_l. In this form only the
free levels of the irrep are poles, and no two poles have to cancel. zeta.py explains the damping t.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.arrays import RealArray
from rhogpu.operators.operator import Vector
from rhogpu.scattering import zeta
from rhogpu.scattering.harmonics import axis_of, occurrences
from rhogpu.scattering.shells import Shells, shells

#: As the least distance from a pole, it only keeps B finite.
EXACT = 1e-200
_TERMS_IN_CACHE, _TERMS_AT_ONCE = 2**16, 2**17


@dataclass(frozen=True)
class Condition:
    """One irrep of the total momentum d, and the partial waves that are kept, in rising order."""

    d: Vector
    irrep: str
    waves: tuple[int, ...]

    @cached_property
    def rows(self) -> tuple[int, ...]:
        """The l of each row of B."""
        return occurrences(axis_of(self.d), self.irrep, self.waves)

    def shells(
        self, radius: float, gamma: float, shifts: tuple[float, float] | None, damping: float = 0.0
    ) -> Shells:
        """Out to r = radius, for boosts up to gamma and for A from one of `shifts` to the other."""
        axis, length = axis_of(self.d), sum(map(abs, self.d))
        low, high = (length * shift / 2 for shift in shifts or (1, 1))
        reach = radius * math.ceil(8 * gamma - 1e-9) / 8 * math.sqrt(sum(axis))
        layers = range(math.ceil(low - reach), math.floor(high + reach) + 1)
        waves = tuple(dict.fromkeys(self.rows))
        assert shifts or len({ell % 2 for ell in waves}) == 1, "identical mesons have one parity"
        return shells(axis, self.irrep, waves, radius, damping, layers, None if shifts else length)

    def evaluate(
        self, q2: ArrayLike, gamma: ArrayLike, shift: ArrayLike | None = None, gap: float = EXACT
    ) -> tuple[RealArray, RealArray]:
        """B (..., a, b), and the number of free states below the energy. NaN out of range.

        `shift` is A = 1 + (m1^2 - m2^2) / E_cm^2, or None for two identical mesons. A pole counts
        as at least `gap` away in q^2, and exactly on one, B is its limit from below.
        """
        q2, gamma = np.broadcast_arrays(np.asarray(q2, float), np.asarray(gamma, float))
        shifts = None if shift is None else np.broadcast_to(shift, q2.shape)
        matrix = np.full((*q2.shape, *2 * [len(self.rows)]), np.nan)
        below = np.full(q2.shape, np.nan)
        valid = zeta.in_range(q2, gamma)
        # A large q^2 and a large gamma both lengthen the sum, and no level has both.
        for own in (valid & (q2 <= zeta.MODERATE_Q2), valid & (q2 > zeta.MODERATE_Q2)):
            if own.any():
                given = None if shifts is None else shifts[own]
                matrix[own], below[own] = self._sum(q2[own], gamma[own], given, gap)
        return matrix, below

    def _sum(
        self, q2: RealArray, gamma: RealArray, shift: RealArray | None, least_gap: float
    ) -> tuple[RealArray, RealArray]:
        rows, highest = self.rows, q2.max()
        # Powers of r slow both sums down: the damping and the radius leave room for them.
        excess = max(rows[-1] - 1, 0)
        damping = zeta.damping_for(highest) / (1 + excess / 8)
        radius = zeta.radius_for(highest, damping) + 0.75 * excess
        shifts = None if shift is None else (shift.min(), shift.max())
        table = self.shells(radius, gamma.max(), shifts, damping)
        centre = math.hypot(*self.d) / 2 * (np.ones(len(q2)) if shift is None else shift)
        sums, below = np.empty((len(q2), len(table.elements))), np.empty(len(q2))
        step = max(1, _TERMS_AT_ONCE // (len(table.along) * len(table.elements)))
        for start in range(0, len(q2), step):
            part = slice(start, start + step)
            heights = (table.along[:, None] - centre[part]) / gamma[part]
            sums[part], below[part] = _terms(table, heights, q2[part], damping, least_gap)
        matrix = (sums / gamma[:, None] @ table.elements).reshape(-1, len(rows), len(rows))
        integrals = _integrals(q2, damping, rows[-1])
        for row, ell in enumerate(rows):
            matrix[:, row, row] += integrals[ell]
        return matrix / (2 * np.pi**2), below


def _terms(
    table: Shells, heights: RealArray, q2: RealArray, damping: float, least_gap: float
) -> tuple[RealArray, RealArray]:
    """The sums (point, term), and the free states below each point. `heights` is (layer, point).

    The damping is a factor of the ring times one of the layer, which leaves one division for each
    ring and point.
    """
    rest = np.ones((len(heights), 2, len(q2)))
    rest[:, 1] = heights**2 - q2
    low = np.count_nonzero(table.across.min(axis=0) < q2.max() + least_gap + 1e-9)
    gaps = table.across[:, :low, None] + rest[:, 1:]
    below = table.states[:, :low].ravel() @ (gaps < 0).reshape(-1, len(q2))
    terms = table.weights[..., :low] @ (1 / np.copysign(np.maximum(np.abs(gaps), least_gap), gaps))
    step = max(1, _TERMS_IN_CACHE // table.across.size)
    for start in range(0, len(q2), step):
        part = ..., slice(start, start + step)
        gaps = table.across_and_one[:, low:] @ rest[part]
        terms[part] += table.weights[..., low:] @ np.divide(1, gaps, out=gaps)
    sums, factor = np.empty((len(q2), len(table.elements))), np.exp(-damping * rest[:, 1])
    for power, own in enumerate(table.by_power):
        factor = factor * heights if power else factor
        sums[:, own] = np.einsum("ltp,lp->pt", terms[:, own], factor)
    return sums, below.astype(float)


def _integrals(q2: RealArray, damping: float, highest: int) -> list[RealArray]:
    """R_l = q^2 R_(l-1) - Int r^(2l-2) exp(-t (r^2 - q^2)) d^3r, for l up to `highest`."""
    found = [zeta.zero_mode(q2, damping)]
    for ell in range(1, highest + 1):
        moment = 2 * np.pi * math.gamma(ell + 0.5) / damping ** (ell + 0.5)
        found.append(q2 * found[-1] - moment * np.exp(damping * q2))
    return found
