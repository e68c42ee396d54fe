"""An operator's mesons and discrete symmetries, read off its terms.

Time reflection takes q(t) to gt g5 q(-t), so it negates each gamma matrix that holds gt, g5 among
them. Charge conjugation transposes a bilinear, with C g_mu^T C^-1 = -g_mu. G = C (-1)^isospin,
which only an operator without strangeness has. Neither symmetry needs equal quark masses.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from rhogpu.errors import RhoError
from rhogpu.operators.gammas import GT
from rhogpu.operators.multiplets import MesonFlavour
from rhogpu.operators.operator import Bilinear, Operator, Vertex, collect
from rhogpu.operators.shapes import AXES, Shape, adjoint_shape, derivative_terms
from rhogpu.operators.symmetry import CUBIC_GROUP, rotate_structure
from rhogpu.operators.vanishing import cancels
from rhogpu.storage.content import Content, Meson

# Each bilinear as a sum of (flavour, isospin, charge, weight), but for a common factor.
_MULTIPLETS: dict[str, list[tuple[MesonFlavour, float, int, int]]] = {
    "uu": [("light", 0, 0, 1), ("light", 1, 0, 1)],
    "dd": [("light", 0, 0, 1), ("light", 1, 0, -1)],
    "du": [("light", 1, 1, 1)],
    "ud": [("light", 1, -1, 1)],
    "su": [("kaon", 0.5, 1, 1)],
    "sd": [("kaon", 0.5, 0, 1)],
    "us": [("antikaon", 0.5, -1, 1)],
    "ds": [("antikaon", 0.5, 0, 1)],
    "ss": [("strange", 0, 0, 1)],
}


class _Part(NamedTuple):
    """Of a bilinear. Different ones are linearly independent. Kaons sort before pions."""

    flavour: MesonFlavour
    isospin: float
    charge: int
    pseudoscalar: bool
    vertex: Vertex


def content(operator: Operator) -> Content:
    terms = collect(
        (tuple(sorted(part for part, _ in parts)), weight * math.prod(w for _, w in parts))
        for monomial, weight in operator.terms
        for parts in itertools.product(*map(_parts, monomial))
    )
    products = dict.fromkeys(tuple(map(_meson, parts)) for parts in _without_charges(terms))
    conjugation = 0 if operator.strangeness else _sign(operator, _charge_conjugate(operator))
    g_parity = conjugation * _g_over_c(operator)
    return Content(tuple(products), _sign(operator, _time_reflected(operator)), g_parity)


def with_g_parity(operator: Operator, sign: int) -> Operator:
    """The part (1 + sign G) / 2."""
    if operator.strangeness:
        raise RhoError(f"it has strangeness {operator.strangeness}, and so no G parity")
    return 0.5 * (operator + sign * _g_over_c(operator) * _charge_conjugate(operator))


def _g_over_c(operator: Operator) -> int:
    return -1 if operator.isospin % 2 else 1


def _without_charges(terms: dict[tuple[_Part, ...], complex]) -> list[list[_Part]]:
    return sorted(sorted(part._replace(charge=0) for part in parts) for parts in terms)


def _meson(part: _Part) -> Meson:
    modes, sigma = part.vertex.width
    profile = sigma if math.isfinite(sigma) else None
    return Meson(
        part.flavour, part.isospin, part.pseudoscalar, part.vertex.momentum, modes, profile
    )


def _parts(bilinear: Bilinear) -> Iterator[tuple[_Part, complex]]:
    vertex = bilinear.vertex
    for (pseudoscalar, gamma, shape), size in _by_spin(vertex.gamma, vertex.shape).items():
        plain = vertex._replace(gamma=gamma, shape=shape)
        for flavour, isospin, charge, weight in _MULTIPLETS[bilinear.flavours]:
            yield _Part(flavour, isospin, charge, pseudoscalar, plain), size * weight


@cache
def _by_spin(gamma: int, shape: Shape) -> dict[tuple[bool, int, Shape], complex]:
    """X = P X + (1 - P) X, where P = mean of det(g) g projects on the pseudoscalars."""
    terms: list[tuple[tuple[bool, int, Shape], complex]] = []
    for weight, left, right in derivative_terms(shape):
        plain = (*(f"L{AXES[axis]}" for axis in left), *(f"R{AXES[axis]}" for axis in right))
        terms.append(((False, gamma, plain), weight))
        for rotation in CUBIC_GROUP:
            sign, mask, image = rotate_structure(rotation, gamma, plain)
            share = weight * sign * (1 if rotation.is_proper else -1) / len(CUBIC_GROUP)
            terms += [((True, mask, image), share), ((False, mask, image), -share)]
    return collect(terms)


def _time_reflected(operator: Operator) -> Operator:
    terms = (
        (monomial, weight * (-1) ** sum(bool(vertex.gamma & GT) for _, vertex in monomial))
        for monomial, weight in operator.terms
    )
    return Operator.from_terms(terms, operator.isospin)


def _charge_conjugate(operator: Operator) -> Operator:
    terms = []
    for monomial, weight in operator.terms:
        image = []
        for flavours, vertex in monomial:
            sign, shape = adjoint_shape(vertex.shape)
            weight *= -sign if vertex.gamma.bit_count() in (1, 2) else sign
            image.append(Bilinear(flavours[::-1], vertex._replace(shape=shape)))
        terms.append((tuple(image), weight))
    return Operator.from_terms(terms, operator.isospin)


def _sign(operator: Operator, image: Operator) -> int:
    return next((sign for sign in (1, -1) if cancels(image - sign * operator)), 0)
