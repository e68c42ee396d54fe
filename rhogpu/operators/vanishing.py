"""Whether an operator is zero on every gauge field of a given box."""

import cmath
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from rhogpu.errors import RhoError
from rhogpu.lattice.box import momentum_unit
from rhogpu.operators.operator import Bilinear, Operator, Width, collect
from rhogpu.operators.shapes import FACTORS, derivative_terms

# Their number grows exponentially with the derivatives, and this many take seconds.
_MOST_PATHS = 1_000_000
# Flavours, gamma matrix, width, momentum modulo L, and hops (axis, +-1) that never turn back.
_Path: TypeAlias = tuple[str, int, Width, tuple[int, ...], tuple[tuple[int, int], ...]]


def vanishes(operator: Operator, dims: Sequence[int]) -> bool:
    """Different paths of links are independent, so their weights must cancel one by one."""
    if sum(math.prod(map(_path_count, monomial)) for monomial, _ in operator.terms) > _MOST_PATHS:
        raise RhoError(
            f"an operator may expand into {_MOST_PATHS:,} paths of links. Use fewer derivatives."
        )
    terms = (
        (tuple(sorted(path for path, _ in paths)), weight * math.prod(w for _, w in paths))
        for monomial, weight in operator.terms
        for paths in itertools.product(*(_paths(bilinear, dims) for bilinear in monomial))
    )
    return not collect(terms)


def cancels(operator: Operator) -> bool:
    """Whether it vanishes in every box. Large prime extents alias no momenta."""
    return vanishes(operator, (101, 103, 107))


def _path_count(bilinear: Bilinear) -> int:
    """Each derivative hops both ways."""
    choices = (FACTORS[factor] for factor in bilinear.vertex.shape)
    return math.prod(sum(2 ** len(left + right) for _, left, right in terms) for terms in choices)


def _paths(bilinear: Bilinear, dims: Sequence[int]) -> Iterator[tuple[_Path, complex]]:
    """The vertex as a sum of e times hops, by N = T - T^+ and T e = exp(i p) e T."""
    gamma, shape, momentum, width, _ = bilinear.vertex
    folded = tuple(p % extent for p, extent in zip(momentum, dims[:3], strict=True))
    units = momentum_unit(dims[:3]).tolist()
    for weight, left, right in derivative_terms(shape):
        axes = left + right[::-1]
        for steps in itertools.product((1, -1), repeat=len(axes)):
            hops = list(zip(axes, steps, strict=True))
            angle = sum(step * folded[axis] * units[axis] for axis, step in hops[: len(left)])
            phase = (-1) ** len(left) * math.prod(steps) * cmath.exp(1j * angle)
            reduced: list[tuple[int, int]] = []
            for axis, step in hops:
                if reduced and reduced[-1] == (axis, -step):
                    reduced.pop()
                else:
                    reduced.append((axis, step))
            yield (bilinear.flavours, gamma, width, folded, tuple(reduced)), weight * phase
