"""The matrices that multiply the perambulator, stacked by size so that each size is one product."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.contraction.traces import Flavours, TraceSet, TraceTable
from rhogpu.contraction.wick import Insertion, ends, mirror
from rhogpu.operators.gammas import MATRICES
from rhogpu.operators.operator import Vertex
from rhogpu.operators.quarks import Flavour

#: The most that the products of the sink slices in hand may take, if they are more than one.
PRODUCT_BYTES = 500_000_000
#: An elemental, written as a vertex with no gamma matrix, or a sum of two-vertex chains.
Block: TypeAlias = Vertex | Insertion


class Stack(NamedTuple):
    #: 1 for elementals; 4 for chains, which have a spin index and all the modes.
    spins: int
    modes: int
    blocks: tuple[Block, ...]

    @property
    def size(self) -> int:
        """Complex numbers on one slice."""
        return len(self.blocks) * (self.spins * self.modes) ** 2


class Factors(NamedTuple):
    """What multiplies the perambulator from one side, in the tables of one batch."""

    #: For each insertion's number, the spin matrix that goes with each of its blocks.
    parts: dict[int, dict[Block, ComplexArray]]
    stacks: list[Stack]


class Batch(NamedTuple):
    tables: list[TraceTable]
    sink: Factors
    source: Factors
    flavours: Flavours

    def product_size(self, modes: int) -> int:
        """Complex numbers in the products with one perambulator."""
        stacks = self.sink.stacks + self.source.stacks
        return sum(16 * len(stack.blocks) * stack.modes * modes for stack in stacks)


def make_batch(traces: TraceSet, batch: list[TraceTable], modes: int) -> Batch:
    """The factors of the sink are V, and those of the source g5 W^+ g5."""
    pairs = [pair for table in batch for pair in table]
    sinks = {number: traces.insertions[number] for number in {pair[0] for pair in pairs}}
    sources = {number: mirror(traces.insertions[number]) for number in {pair[1] for pair in pairs}}
    flavours = ends(traces.insertions[pairs[0][0]])
    return Batch(batch, factors_of(sinks, modes), factors_of(sources, modes), flavours)


def perambulator_widths(
    batches: Sequence[Batch],
) -> tuple[set[tuple[Flavour, int]], set[tuple[Flavour, int]]]:
    """Which perambulators the sink's stacks multiply and with how many modes; then the source's."""
    return (
        {(batch.flavours[1], stack.modes) for batch in batches for stack in batch.sink.stacks},
        {(batch.flavours[0], stack.modes) for batch in batches for stack in batch.source.stacks},
    )


def block_modes(block: Block, modes: int) -> int:
    return block.width.modes if isinstance(block, Vertex) else modes


def factors_of(insertions: dict[int, Insertion], modes: int) -> Factors:
    parts = {number: _split(insertions[number]) for number in sorted(insertions)}
    return Factors(parts, _stacks((block for part in parts.values() for block in part), modes))


def _split(insertion: Insertion) -> dict[Block, ComplexArray]:
    parts: dict[Block, ComplexArray] = {}
    for (vertex, *rest), weight in insertion:
        if not rest:
            block = vertex._replace(gamma=0)
            parts[block] = parts.get(block, 0) + weight * MATRICES[vertex.gamma]
    if chains := tuple(term for term in insertion if len(term[0]) > 1):
        parts[chains] = np.eye(4, dtype=complex)
    return parts


def _stacks(blocks: Iterable[Block], modes: int) -> list[Stack]:
    by_size: dict[tuple[int, int], list[Block]] = {}
    for block in dict.fromkeys(blocks):
        spins = 1 if isinstance(block, Vertex) else 4
        by_size.setdefault((spins, block_modes(block, modes)), []).append(block)
    return [Stack(spins, width, tuple(same)) for (spins, width), same in by_size.items()]
