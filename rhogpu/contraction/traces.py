"""Matrix entries as sums of products of traces, with each distinct trace listed once."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, TypeAlias

from rhogpu.contraction.wick import (
    Chain,
    Insertion,
    OpenTerm,
    diagrams,
    ends,
    mirror,
    self_contractions,
)
from rhogpu.operators.operator import Operator, Vector, collect
from rhogpu.operators.quarks import Flavour

#: Numbers of the insertions along a closed line: sink, source, and for four lines two more.
Trace: TypeAlias = tuple[int, ...]
#: Two-line traces that are evaluated together, each with its column.
TraceTable: TypeAlias = dict[Trace, int]
Side: TypeAlias = Literal["sink", "source"]
#: Those of a two-line trace: the line back from the sink, and the line forward to it.
Flavours: TypeAlias = tuple[Flavour, Flavour]


class TraceSet:
    """The traces that some entries need. Each has a column in the array of their values.

    A factor of a product is 2 column for a value, and 2 column + 1 for its complex conjugate.
    """

    def __init__(self) -> None:
        #: Scaled so that the first weight is 1, which makes proportional insertions equal.
        self.insertions: list[Insertion] = []
        #: The tables of one total momentum and two flavours share their matrix products.
        self.tables: dict[tuple[Vector, Flavours], list[TraceTable]] = {}
        #: The two-line traces of two-meson operators, whose momenta differ at sink and source.
        self.direct: dict[Flavours, TraceTable] = {}
        self.crossed: dict[Trace, int] = {}
        self.loops: dict[tuple[Side, Chain], int] = {}
        self.columns = 0
        #: (entry, factors, weight)
        self.terms: list[tuple[int, tuple[int, ...], complex]] = []
        self._numbers: dict[Insertion, int] = {}
        self._mirrors: dict[int, tuple[int, complex]] = {}
        self._factors: dict[Trace, tuple[int, complex]] = {}

    @property
    def batches(self) -> list[list[TraceTable]]:
        return [*self.tables.values()] + [[table] for table in self.direct.values()]

    def loops_at(self, side: Side) -> dict[int, Chain]:
        """By column."""
        return {column: loop for (at, loop), column in self.loops.items() if at == side}

    def add_matrix(
        self, operators: Sequence[Operator], momentum: Vector, first_entry: int, share: float
    ) -> None:
        """Adds share <O_i O_j^+> to entry first_entry + n i + j."""
        tables: dict[Flavours, TraceTable] = {}
        sinks = [self._open_terms(operator) for operator in operators]
        sources = [self._open_terms(operator.adjoint()) for operator in operators]
        for entry, (sink, source) in enumerate(
            ((sink, source) for sink in sinks for source in sources), first_entry
        ):
            for (traces, sink_loops, source_loops), weight in collect(_wick(sink, source)).items():
                factors = [self._loop("sink", loop) for loop in sink_loops]
                factors += [self._loop("source", loop) for loop in source_loops]
                for trace in traces:
                    if trace not in self._factors:
                        two_line, table = tables if len(traces) == 1 else self.direct, self.crossed
                        if len(trace) == 2:
                            table = two_line.setdefault(ends(self.insertions[trace[0]]), {})
                        self._list(trace, table)
                    factor, scale = self._factors[trace]
                    factors.append(factor)
                    weight *= scale
                self.terms.append((entry, tuple(factors), share * weight))
        for flavours, table in tables.items():
            self.tables.setdefault((momentum, flavours), []).append(table)

    def _open_terms(self, operator: Operator) -> list[tuple[OpenTerm, tuple[int, ...]]]:
        numbered = []
        for term in self_contractions(operator):
            found = [self._number(insertion) for insertion in term.insertions]
            weight = term.weight * math.prod(scale for _, scale in found)
            numbered.append((term._replace(weight=weight), tuple(number for number, _ in found)))
        return numbered

    def _number(self, insertion: Insertion) -> tuple[int, complex]:
        scale = insertion[0][1]
        scaled = tuple((chain, weight / scale) for chain, weight in insertion)
        key = tuple((chain, complex(round(w.real, 13), round(w.imag, 13))) for chain, w in scaled)
        if key not in self._numbers:
            self._numbers[key] = len(self.insertions)
            self.insertions.append(scaled)
        return self._numbers[key], scale

    def _list(self, trace: Trace, table: dict[Trace, int]) -> None:
        """Gives the trace a column, which serves its complex conjugate as well."""
        table[trace] = column = self._new_column()
        for number in set(trace) - self._mirrors.keys():
            self._mirrors[number] = self._number(mirror(self.insertions[number]))
        backwards = [self._mirrors[number] for number in (trace[0], *trace[:0:-1])]
        conjugate = _first_rotation(tuple(number for number, _ in backwards))
        self._factors[conjugate] = 2 * column + 1, 1 / math.prod(scale for _, scale in backwards)
        self._factors[trace] = 2 * column, 1

    def _loop(self, side: Side, chain: Chain) -> int:
        if (side, chain) not in self.loops:
            self.loops[side, chain] = self._new_column()
        return 2 * self.loops[side, chain]

    def _new_column(self) -> int:
        self.columns += 1
        return self.columns - 1


def _wick(
    sink: Sequence[tuple[OpenTerm, tuple[int, ...]]],
    source: Sequence[tuple[OpenTerm, tuple[int, ...]]],
) -> Iterator[tuple[tuple[tuple[Trace, ...], tuple[Chain, ...], tuple[Chain, ...]], complex]]:
    for a, at_sink in sink:
        for b, at_source in source:
            for cycles in diagrams(a.flavours, b.flavours):
                traces = sorted(
                    _first_rotation(tuple(n for k, m in cycle for n in (at_sink[k], at_source[m])))
                    for cycle in cycles
                )
                yield (tuple(traces), a.loops, b.loops), (-1) ** len(cycles) * a.weight * b.weight


def _first_rotation(trace: Trace) -> Trace:
    return min(trace, trace[2:] + trace[:2])
