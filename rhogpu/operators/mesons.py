"""Mesons, and products of two with a given isospin."""

import itertools
import operator
from collections.abc import Iterable, Sequence

from rhogpu.arguments import one_of, real_number, refusal, whole_number
from rhogpu.errors import RhoError
from rhogpu.operators.multiplets import STATES, MesonFlavour, couplings, member
from rhogpu.operators.notation import parse_matrix
from rhogpu.operators.operator import Bilinear, Operator, Vector, Vertex, Width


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
    matrix: str,
    width: int | Width,
    momentum: Sequence[int] = (0, 0, 0),
    isospin: float | None = None,
    flavour: MesonFlavour = "light",
) -> Operator:
    """qbar X q, with X such as "gy Dz - gz Dy".

    A "light" meson is (ubar X u -+ dbar X d) / sqrt 2 for isospin 1, the default, or 0. A "kaon"
    is sbar X u, an "antikaon" ubar X s, and a "strange" meson sbar X s.
    `width` is a number of modes or a Width, and `momentum` is in units of 2 pi / L.
    """
    if not isinstance(matrix, str):
        raise refusal("a matrix", 'text, such as "gx g5"', matrix)
    states = STATES[one_of("flavour", flavour, tuple(STATES))]
    if isospin is not None and real_number("isospin", isospin) not in states:
        which = "single meson" if flavour == "light" else f'meson of flavour "{flavour}"'
        raise RhoError(f"a {which} has isospin {_either(states)}, not {isospin}")
    isospin = next(value for value in states if isospin in (None, value))
    modes, sigma = width if isinstance(width, Width) else Width(width)
    width = Width(whole_number("a width's modes", modes), real_number("sigma", sigma))
    if width.modes < 1 or not width.sigma > 0:
        raise RhoError(f"a width needs at least one mode and a positive sigma, not {width}")
    vector = integer_vector(momentum, "momentum")
    terms = (
        ((Bilinear(flavours, Vertex(gamma, shape, vector, width)),), weight * amplitude)
        for weight, gamma, shape in parse_matrix(matrix)
        for flavours, amplitude in states[isospin].items()
    )
    return Operator.from_terms(terms, isospin)


def two_mesons(first: Operator, second: Operator, isospin: float | None = None) -> Operator:
    """Their product. `isospin` is the total, which is implied only if one is an isoscalar."""
    require_operators(first, second)
    if any(len(monomial) > 1 for monomial, _ in first.terms + second.terms):
        raise RhoError("an operator is a product of at most two mesons")
    allowed = couplings(first, second)
    isospin = None if isospin is None else real_number("isospin", isospin)
    chosen = [total for total in allowed if isospin in (None, total)]
    if len(chosen) != 1:
        raise RhoError(
            f"mesons of isospin {first.isospin} and {second.isospin} couple to isospin "
            f"{_either(allowed)}: set `isospin` accordingly"
        )
    terms = (
        ((a, b), coupling * weight_a * weight_b)
        for state_a, state_b, coupling in allowed[chosen[0]]
        for (a, weight_a), (b, weight_b) in itertools.product(
            member(first, state_a), member(second, state_b)
        )
    )
    return Operator.from_terms(terms, chosen[0])


def _either(isospins: Iterable[float]) -> str:
    return " or ".join(map(str, sorted(isospins)))
