"""Wick's theorem in two steps: within each operator, and then between sink and source.

A contraction q qbar is a perambulator, and each closed quark line gives a factor -1. The first
step is linear in one operator, so its sums are formed once and shared by every matrix entry.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

from rhogpu.operators.gammas import G5
from rhogpu.operators.operator import Monomial, Operator, Vertex, collect
from rhogpu.operators.quarks import FLAVOUR_OF, Flavour

#: Vertices of one slice, joined by equal-time perambulators: X1 tau(t, t) X2. In any trace, the
#: line that follows a vertex has the second of its flavours.
Chain: TypeAlias = tuple[Vertex, ...]
#: What a quark line meets while it visits a slice: a sum of chains, and so one matrix.
Insertion: TypeAlias = tuple[tuple[Chain, complex], ...]
#: A closed line between the slices: the sink and the source insertion of each round trip.
Cycle: TypeAlias = tuple[tuple[int, int], ...]


class OpenTerm(NamedTuple):
    """weight x product of Tr[loop tau(t, t)] x product of qbar insertion q."""

    weight: complex
    loops: tuple[Chain, ...]
    flavours: tuple[str, ...]
    insertions: tuple[Insertion, ...]


def self_contractions(operator: Operator) -> list[OpenTerm]:
    """Every way to contract some of the operator's quarks with its own antiquarks."""
    ways = collect(
        (way, weight * (-1) ** len(way[0]))
        for monomial, weight in operator.terms
        for way in _contract_within(monomial)
    )
    terms = []
    sums: dict[tuple[tuple[Chain, ...], str], list[tuple[Chain, complex]]] = {}
    for (loops, lines), weight in ways.items():
        if len(lines) == 1:
            sums.setdefault((loops, lines[0][0]), []).append((lines[0][1], weight))
        else:
            insertions = tuple(((chain, 1),) for _, chain in lines)
            terms.append(OpenTerm(weight, loops, tuple(pair for pair, _ in lines), insertions))
    for (loops, pair), chains in sums.items():
        terms.append(OpenTerm(1, loops, (pair,), (tuple(sorted(chains)),)))
    return terms


def needs_equal_times(operator: Operator) -> bool:
    """Whether a diagram survives that needs tau(t, t), and so every source time."""
    return any(
        term.loops or any(len(chain) > 1 for insertion in term.insertions for chain, _ in insertion)
        for term in self_contractions(operator)
    )


@cache
def diagrams(sink: tuple[str, ...], source: tuple[str, ...]) -> list[tuple[Cycle, ...]]:
    """Every way to join open ends of these flavours across the slices, as closed lines."""
    return [
        tuple(
            tuple((k, outward[k]) for k in cycle)
            for cycle in _cycles([back[b] for b in outward], range(len(sink)))
        )
        for outward in _matchings(sink, source)
        for back in _matchings(source, sink)
    ]


def ends(insertion: Insertion) -> tuple[Flavour, Flavour]:
    """The flavours of the lines on its left and on its right, which all of its chains share."""
    chain = insertion[0][0]
    return chain[0].flavours[0], chain[-1].flavours[1]


def mirror(insertion: Insertion) -> Insertion:
    """g5 X^+ g5. Since tau^+ = g5 tau g5, a trace's complex conjugate has these in reverse."""
    terms = []
    for chain, weight in insertion:
        image, weight = [], weight.conjugate()
        for sign, vertex in (vertex.adjoint(G5) for vertex in reversed(chain)):
            image.append(vertex)
            weight *= sign
        terms.append((tuple(image), weight))
    return tuple(sorted(terms))


def _matchings(quarks: Sequence[str], antiquarks: Sequence[str]) -> Iterator[tuple[int, ...]]:
    if len(quarks) == len(antiquarks):
        for order in itertools.permutations(range(len(quarks))):
            if all(pair[1] == antiquarks[k][0] for pair, k in zip(quarks, order, strict=True)):
                yield order


def _cycles(following: Sequence[int], members: Iterable[int]) -> Iterator[list[int]]:
    seen: set[int] = set()
    for start in members:
        if start not in seen:
            cycle = [start]
            while following[cycle[-1]] != start:
                cycle.append(following[cycle[-1]])
            seen.update(cycle)
            yield cycle


def _contract_within(
    monomial: Monomial,
) -> Iterator[tuple[tuple[Chain, ...], tuple[tuple[str, Chain], ...]]]:
    vertices = [
        vertex._replace(flavours=(FLAVOUR_OF[quarks[0]], FLAVOUR_OF[quarks[1]]))
        for quarks, vertex in monomial
    ]
    for loops, lines in _patterns(tuple(bilinear.flavours for bilinear in monomial)):
        closed = (tuple(vertices[k] for k in loop) for loop in loops)
        yield (
            tuple(sorted(min(c[k:] + c[:k] for k in range(len(c))) for c in closed)),
            tuple(sorted((pair, tuple(vertices[k] for k in line)) for pair, line in lines)),
        )


@cache
def _patterns(
    flavours: tuple[str, ...],
) -> list[tuple[list[list[int]], list[tuple[str, list[int]]]]]:
    """Closed loops and open lines, when each quark takes an antiquark of its flavour or none."""
    members, left_open = range(len(flavours)), -1
    choices = ([left_open, *(k for k in members if flavours[k][0] == f[1])] for f in flavours)
    patterns = []
    for following in itertools.product(*choices):
        if any(following.count(k) > 1 for k in members):
            continue
        lines = [[k] for k in members if k not in following]
        for line in lines:
            while following[line[-1]] != left_open:
                line.append(following[line[-1]])
        rest = [k for k in members if not any(k in line for line in lines)]
        pairs = [flavours[line[0]][0] + flavours[line[-1]][1] for line in lines]
        patterns.append((list(_cycles(following, rest)), list(zip(pairs, lines, strict=True))))
    return patterns
