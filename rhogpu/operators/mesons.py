"""Mesons, and products of two with a given isospin."""

import itertools
import operator
from collections.abc import Sequence

from rhogpu.arguments import real_number, refusal, whole_number
from rhogpu.errors import RhoError
from rhogpu.operators.notation import parse_matrix
from rhogpu.operators.operator import Bilinear, Operator, Vector, Vertex, Width

# Flavour wave functions, with pi+ = dbar u, pi- = ubar d and pi0 = (ubar u - dbar d) / sqrt 2.
_HALF = 0.5**0.5
_STATES = {
    "singlet": {"uu": _HALF, "dd": _HALF},
    "0": {"uu": _HALF, "dd": -_HALF},
    "+": {"du": 1.0},
    "-": {"ud": 1.0},
}
# (first isospin, second isospin, total) -> the I3 = 0 combination.
_COUPLINGS = {
    (0, 0, 0): [("singlet", "singlet", 1.0)],
    (0, 1, 1): [("singlet", "0", 1.0)],
    (1, 0, 1): [("0", "singlet", 1.0)],
    (1, 1, 0): [("+", "-", 3**-0.5), ("-", "+", 3**-0.5), ("0", "0", 3**-0.5)],
    (1, 1, 1): [("+", "-", _HALF), ("-", "+", -_HALF)],
    (1, 1, 2): [("+", "-", -(6**-0.5)), ("-", "+", -(6**-0.5)), ("0", "0", 2 * 6**-0.5)],
}


def integer_vector(values: Sequence[int], what: str) -> Vector:
    try:
        x, y, z = map(operator.index, values)
    except (TypeError, ValueError):
        raise RhoError(f"a {what} is three whole numbers, not {values!r}") from None
    return x, y, z


def require_operators(*values: object) -> None:
    for value in values:
        if not isinstance(value, Operator):
            raise refusal("an operator", "made by meson, two_mesons or project", value)


def meson(
    matrix: str, width: int | Width, momentum: Sequence[int] = (0, 0, 0), isospin: int = 1
) -> Operator:
    """(ubar X u -+ dbar X d) / sqrt 2 for isospin 1 or 0, with X such as "gy Dz - gz Dy".

    `width` is a number of modes or a Width, and `momentum` is in units of 2 pi / L.
    """
    if not isinstance(matrix, str):
        raise refusal("a matrix", 'text, such as "gx g5"', matrix)
    if real_number("isospin", isospin) not in (0, 1):
        raise RhoError(f"a single meson has isospin 0 or 1, not {isospin}")
    modes, sigma = width if isinstance(width, Width) else Width(width)
    width = Width(whole_number("a width's modes", modes), real_number("sigma", sigma))
    if width.modes < 1 or not width.sigma > 0:
        raise RhoError(f"a width needs at least one mode and a positive sigma, not {width}")
    vector = integer_vector(momentum, "momentum")
    terms = (
        ((Bilinear(flavours, Vertex(gamma, shape, vector, width)),), weight * amplitude)
        for weight, gamma, shape in parse_matrix(matrix)
        for flavours, amplitude in _STATES["0" if isospin else "singlet"].items()
    )
    return Operator.from_terms(terms, isospin)


def two_mesons(first: Operator, second: Operator, isospin: int | None = None) -> Operator:
    """Their product. `isospin` is the total, which two isovector mesons leave open."""
    require_operators(first, second)
    if any(len(monomial) > 1 for monomial, _ in first.terms + second.terms):
        raise RhoError("an operator is a product of at most two mesons")
    allowed = [total for *pair, total in _COUPLINGS if pair == [first.isospin, second.isospin]]
    if isospin is None and len(allowed) == 1:
        isospin = allowed[0]
    if isospin is None or isospin not in allowed:
        raise RhoError(
            f"mesons of isospin {first.isospin} and {second.isospin} couple to isospin "
            f"{' or '.join(map(str, allowed))}: set `isospin` accordingly"
        )
    terms = (
        ((a, b), coupling * weight_a * weight_b)
        for state_a, state_b, coupling in _COUPLINGS[first.isospin, second.isospin, isospin]
        for (a, weight_a), (b, weight_b) in itertools.product(
            _in_state(first, state_a), _in_state(second, state_b)
        )
    )
    return Operator.from_terms(terms, isospin)


def _in_state(single: Operator, state: str) -> list[tuple[Bilinear, complex]]:
    return [
        (Bilinear(flavours, bilinear.vertex), weight / _HALF * amplitude)
        for (bilinear,), weight in single.terms
        if bilinear.flavours == "uu"
        for flavours, amplitude in _STATES[state].items()
    ]
