"""Operators as data: sums of products of quark bilinears, qbar gamma shape q."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

from rhogpu.errors import RhoError
from rhogpu.operators.gammas import GT, adjoint_sign
from rhogpu.operators.quarks import Flavour
from rhogpu.operators.shapes import Shape, adjoint_shape

Vector: TypeAlias = tuple[int, int, int]
_Key = TypeVar("_Key")
_ROUNDING = 1e-12


class Width(NamedTuple):
    """The lowest `modes` modes, each weighted by exp(-lambda^2 / (2 sigma^2)) on either quark."""

    modes: int
    sigma: float = math.inf


class Vertex(NamedTuple):
    """A matrix in spin and modes: a product of gamma matrices times an elemental."""

    gamma: int
    shape: Shape
    momentum: Vector
    width: Width
    #: Of the quark lines on its left and right. Wick's theorem sets them, from the bilinear's.
    flavours: tuple[Flavour, Flavour] = ("light", "light")

    def adjoint(self, between: int) -> tuple[int, "Vertex"]:
        """The sign and vertex of B X^+ B, for B = gt or g5."""
        sign, shape = adjoint_shape(self.shape)
        vertex = Vertex(self.gamma, shape, opposite(self.momentum), self.width, self.flavours[::-1])
        return sign * adjoint_sign(self.gamma, between), vertex


class Bilinear(NamedTuple):
    #: The antiquark's flavour, then the quark's: "du" is dbar X u.
    flavours: str
    vertex: Vertex


Monomial: TypeAlias = tuple[Bilinear, ...]


def opposite(vector: Vector) -> Vector:
    return -vector[0], -vector[1], -vector[2]


def collect(terms: Iterable[tuple[_Key, complex]]) -> dict[_Key, complex]:
    """Adds up like terms, and drops those that cancel."""
    sums: dict[_Key, complex] = {}
    sizes: dict[_Key, float] = {}
    for key, weight in terms:
        sums[key] = sums.get(key, 0) + weight
        sizes[key] = sizes.get(key, 0) + abs(weight)
    return {key: total for key, total in sums.items() if abs(total) > _ROUNDING * sizes[key]}


@dataclass(frozen=True)
class Operator:
    """One member of an isospin multiplet. Operators add, subtract and scale.

    It has I3 = 0 if the isospin is whole, and otherwise I3 = I times the sign of its strangeness.
    """

    terms: tuple[tuple[Monomial, complex], ...]
    isospin: float

    @classmethod
    def from_terms(cls, terms: Iterable[tuple[Monomial, complex]], isospin: float) -> "Operator":
        # Bilinears commute, so sorting them makes like terms equal.
        collected = collect((tuple(sorted(monomial)), weight) for monomial, weight in terms)
        return cls(tuple(sorted(collected.items())), isospin)

    @property
    def momenta(self) -> set[Vector]:
        """The total momentum of each term."""
        totals = (
            map(sum, zip(*(bilinear.vertex.momentum for bilinear in monomial), strict=True))
            for monomial, _ in self.terms
        )
        return {(x, y, z) for x, y, z in totals}

    @property
    def strangeness(self) -> int:
        """Its sbar less its s. All terms have the same, and a vanishing operator has none."""
        monomial = self.terms[0][0] if self.terms else ()
        return sum((flavours[0] == "s") - (flavours[1] == "s") for flavours, _ in monomial)

    def adjoint(self) -> "Operator":
        """(qbar X q')^+ = qbar' gt X^+ gt q."""
        terms = []
        for monomial, weight in self.terms:
            signs, vertices = zip(*(b.vertex.adjoint(GT) for b in monomial), strict=True)
            flavours = (bilinear.flavours[::-1] for bilinear in monomial)
            bilinears = tuple(map(Bilinear, flavours, vertices))
            terms.append((bilinears, math.prod(signs) * weight.conjugate()))
        return Operator.from_terms(terms, self.isospin)

    def __add__(self, other: "Operator") -> "Operator":
        if self.isospin != other.isospin:
            raise RhoError(f"cannot add operators of isospin {self.isospin} and {other.isospin}")
        if self.terms and other.terms and self.strangeness != other.strangeness:
            raise RhoError(
                f"cannot add operators of strangeness {self.strangeness} and {other.strangeness}"
            )
        return Operator.from_terms(self.terms + other.terms, self.isospin)

    def __sub__(self, other: "Operator") -> "Operator":
        return self + -1 * other

    def __rmul__(self, factor: complex) -> "Operator":
        return Operator.from_terms(((m, factor * weight) for m, weight in self.terms), self.isospin)
