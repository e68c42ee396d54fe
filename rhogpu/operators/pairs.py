"""Operators of two pseudoscalar mesons in one irrep, projected from pairs of momenta."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.operators.content import with_g_parity
from rhogpu.operators.mesons import meson, two_mesons
from rhogpu.operators.multiplets import MesonFlavour
from rhogpu.operators.operator import Operator, Vector, Width
from rhogpu.operators.symmetry import Rotation, irrep_rows, little_group

_Pair: TypeAlias = tuple[Vector, Vector]
# Far more than an elastic analysis can use; an energy given in MeV would otherwise run for days.
_MOST_OPERATORS = 32


class EnergyCut(NamedTuple):
    """In units of 2 pi / L. The default keeps only the lowest pairs."""

    pion_mass: float = 0.0
    max_energy: float = 0.0
    kaon_mass: float = 0.0

    def mass(self, flavour: MesonFlavour) -> float:
        return self.pion_mass if flavour == "light" else self.kaon_mass


class Species(NamedTuple):
    """Two pseudoscalar mesons."""

    name: str
    flavours: tuple[MesonFlavour, MesonFlavour]
    isospin: float
    #: Under the exchange of their momenta. The pairs (p1, p2) and (p2, p1) are then one state.
    odd: bool = False

    def operator(self, pair: _Pair, width: Width) -> Operator:
        first, second = (
            meson("g5", width, momentum, flavour=flavour)
            for momentum, flavour in zip(pair, self.flavours, strict=True)
        )
        product = two_mesons(first, second, self.isospin)
        if self.odd and len(set(self.flavours)) > 1:
            return math.sqrt(2) * with_g_parity(product, 1)
        return product


#: These two are odd by Bose symmetry, and by the rho's G parity.
PION_PION = Species("pi-pi", ("light", "light"), 1, odd=True)
KAON_ANTIKAON = Species("K-Kbar", ("kaon", "antikaon"), 1, odd=True)


def kaon_pion(isospin: float) -> Species:
    return Species("K-pi", ("kaon", "light"), isospin)


def meson_pairs(
    species: Species,
    momentum: Vector,
    polarisation: Vector,
    width: Width,
    length: int,
    cut: EnergyCut,
) -> list[Operator]:
    """One operator for each free level of the irrep, in ascending order.

    The lowest always enters, and so does the one with its momenta exchanged. Others do if their
    free centre-of-momentum energy is within the cut and both momenta lie inside the Brillouin
    zone, where no two pairs are aliases.
    """
    highest = math.hypot(cut.max_energy, *momentum)
    reach = max(2, int(min(highest, (length - 1) // 2)))
    masses = [cut.mass(flavour) for flavour in species.flavours]

    def energy(pair: _Pair) -> float:
        return round(sum(math.hypot(m, *p) for m, p in zip(masses, pair, strict=True)), 9)

    operators: list[Operator] = []
    lowest: list[_Pair] = []
    orbits = _orbits(momentum, reach, species.odd)
    for orbit in sorted(orbits, key=lambda pairs: (energy(pairs[0]), pairs)):
        wanted = energy(orbit[0]) <= highest and 2 * np.abs(orbit).max() < length
        if operators and not wanted and orbit[0][::-1] not in lowest:
            continue
        lowest = lowest if operators else orbit
        for weights in _projections(orbit, momentum, polarisation, species.odd):
            terms = [
                (monomial, float(scale) * weight)
                for pair, scale in zip(orbit, weights, strict=True)
                if abs(scale) > 1e-9
                for monomial, weight in species.operator(pair, width).terms
            ]
            operators.append(Operator.from_terms(terms, species.isospin))
        if len(operators) > _MOST_OPERATORS:
            raise RhoError(
                f"operators.max_energy admits more than {_MOST_OPERATORS} {species.name} operators "
                f"in one irrep of d = {momentum}. Lower it: it is a E_cm, in lattice units."
            )
    return operators


def _orbits(momentum: Vector, reach: int, odd: bool) -> Iterator[list[_Pair]]:
    """Sets of pairs with p1 + p2 = momentum, which the little group permutes. If `odd`, p1 < p2."""
    group = little_group(momentum)
    seen: set[_Pair] = set()
    for x, y, z in itertools.product(range(-reach, reach + 1), repeat=3):
        pair = (x, y, z), (momentum[0] - x, momentum[1] - y, momentum[2] - z)
        if (pair[0] < pair[1] or not odd) and pair not in seen:
            orbit = {_image(rotation, pair, odd)[0] for rotation in group}
            seen |= orbit
            yield sorted(orbit)


def _image(rotation: Rotation, pair: _Pair, odd: bool) -> tuple[_Pair, int]:
    """The rotated pair, and its sign."""
    p1, p2 = map(rotation.vector, pair)
    return ((p2, p1), -1) if odd and p1 > p2 else ((p1, p2), 1)


def _projections(
    orbit: list[_Pair], momentum: Vector, polarisation: Vector, odd: bool
) -> list[RealArray]:
    """Orthonormal weights of the pairs, one set for each time that the irrep occurs."""
    place = {pair: k for k, pair in enumerate(orbit)}
    projector = np.zeros((len(orbit), len(orbit)))
    for rotation, weight in irrep_rows(momentum, polarisation)[0]:
        for k, pair in enumerate(orbit):
            image, sign = _image(rotation, pair, odd)
            projector[place[image], k] += sign * weight
    # The p-wave (p2 - p1).A comes first, which gives the paper's sign to its operator.
    p_wave = np.array([np.subtract(p2, p1) @ polarisation for p1, p2 in orbit])
    found: list[RealArray] = []
    for vector in (projector @ p_wave, *projector.T):
        rest = vector - sum(known * (known @ vector) for known in found)
        if np.linalg.norm(rest) > 1e-9:
            found.append(rest / np.linalg.norm(rest))
    return found
