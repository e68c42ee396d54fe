"""Isovector pi-pi operators of one irrep, projected from pairs of momenta."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.operators.mesons import meson, two_mesons
from rhogpu.operators.operator import Operator, Vector, Width
from rhogpu.operators.symmetry import little_group, row_projectors

_Pair: TypeAlias = tuple[Vector, Vector]
# Far more than an elastic analysis can use; an energy given in MeV would otherwise run for days.
_MOST_OPERATORS = 32


class EnergyCut(NamedTuple):
    """In units of 2 pi / L. The default keeps only the lowest pair."""

    pion_mass: float = 0.0
    max_energy: float = 0.0


def pion_pairs(
    momentum: Vector, polarisation: Vector, width: Width, length: int, cut: EnergyCut
) -> list[Operator]:
    """One operator for each free two-pion level of the irrep, in ascending order.

    The lowest always enters. Others do if their free centre-of-momentum energy is within the cut
    and both momenta lie inside the Brillouin zone, where no two pairs are aliases.
    """
    highest = math.hypot(cut.max_energy, *momentum)
    reach = max(2, int(min(highest, (length - 1) // 2)))

    def energy(pair: _Pair) -> float:
        return round(sum(math.hypot(cut.pion_mass, *p) for p in pair), 9)

    operators: list[Operator] = []
    for orbit in sorted(_orbits(momentum, reach), key=lambda pairs: (energy(pairs[0]), pairs)):
        if operators and energy(orbit[0]) > highest:
            break
        if operators and 2 * np.abs(orbit).max() >= length:
            continue
        for weights in _projections(orbit, momentum, polarisation):
            terms = [
                (monomial, float(scale) * weight)
                for (p1, p2), scale in zip(orbit, weights, strict=True)
                if abs(scale) > 1e-9
                for monomial, weight in two_mesons(
                    meson("g5", width, p1), meson("g5", width, p2), isospin=1
                ).terms
            ]
            operators.append(Operator.from_terms(terms, isospin=1))
        if len(operators) > _MOST_OPERATORS:
            raise RhoError(
                f"operators.max_energy admits more than {_MOST_OPERATORS} pi-pi operators in one "
                f"irrep of d = {momentum}. Lower it: it is a E_cm, in lattice units."
            )
    return operators


def _orbits(momentum: Vector, reach: int) -> Iterator[list[_Pair]]:
    """Sets of pairs (p1 < p2) with p1 + p2 = momentum, which the little group permutes."""
    group = little_group(momentum)
    seen: set[_Pair] = set()
    for x, y, z in itertools.product(range(-reach, reach + 1), repeat=3):
        pair = (x, y, z), (momentum[0] - x, momentum[1] - y, momentum[2] - z)
        if pair[0] < pair[1] and pair not in seen:
            images = [(g.vector(pair[0]), g.vector(pair[1])) for g in group]
            orbit = {(min(image), max(image)) for image in images}
            seen |= orbit
            yield sorted(orbit)


def _projections(orbit: list[_Pair], momentum: Vector, polarisation: Vector) -> list[RealArray]:
    """Orthonormal weights of the pairs, one set for each time that the irrep occurs."""
    place = {pair: k for k, pair in enumerate(orbit)}
    projector = np.zeros((len(orbit), len(orbit)))
    for rotation, weight in row_projectors(momentum, polarisation)[0]:
        for k, pair in enumerate(orbit):
            p1, p2 = map(rotation.vector, pair)
            # An isovector pair is odd under exchange.
            projector[place[min(p1, p2), max(p1, p2)], k] += weight if p1 < p2 else -weight
    # The p-wave (p2 - p1).A comes first, which gives the paper's sign to its operator.
    p_wave = np.array([np.subtract(p2, p1) @ polarisation for p1, p2 in orbit])
    found: list[RealArray] = []
    for vector in (projector @ p_wave, *projector.T):
        rest = vector - sum(known * (known @ vector) for known in found)
        if np.linalg.norm(rest) > 1e-9:
            found.append(rest / np.linalg.norm(rest))
    return found
