"""The records that steer kernels/two_line.cuh through the products of one batch.

With a and b spins, i a sink mode and j a source mode, padded to whole lanes, a stack's products are

    sink                (t, block, i, a, b, re/im, j)
    source, elementals  (t, i, a, b, block, re/im, j)
    source, chains      (t, i, a, block, b, re/im, j)
"""

from collections.abc import Sequence
from typing import NamedTuple

from rhogpu.contraction.stacks import Batch, Block, Factors, Stack, block_modes
from rhogpu.contraction.traces import TraceTable
from rhogpu.operators.gammas import GAMMA5

#: The kernel's widest lanes, and the most parts into which it cuts a slice's work.
MOST_LANES, MOST_PARTS = 8, 8


class _Place(NamedTuple):
    """Where one block's product lies. The kernel's Term is its first seven fields."""

    rows: int
    blocks: int
    offset: int
    time_step: int
    row_step: int
    spectator_step: int
    imaginary: int
    mixed_step: int


def padded(modes: int, lanes: int) -> int:
    return -(-modes // lanes) * lanes


class TileTables:
    """For products of at most `slices` sink slices, which lie stack after stack in one array."""

    def __init__(self, batch: Batch, modes: int, lanes: int, slices: int) -> None:
        self._modes, self._lanes, self._slices = modes, lanes, slices
        self.tables: list[tuple[int, ...]] = []
        self.factors: list[tuple[int, ...]] = []
        self.terms: list[tuple[int, ...]] = []
        self.weights: list[complex] = []
        self.tiles: list[tuple[int, ...]] = []
        #: The column of each of the tiles' values, or -1 for one that no entry needs.
        self.columns: list[int] = []
        #: Where each stack's products start: the sink's, and then the source's.
        self.offsets: list[int] = []
        self.product_size = 0
        # The extra lanes keep the rows from competing for the same cache sets.
        self.row_size = 32 * padded(modes, lanes) + 8 * lanes
        self._places = {
            True: self._lay_out(batch.sink.stacks, at_sink=True),
            False: self._lay_out(batch.source.stacks, at_sink=False),
        }
        for table in batch.tables:
            self._add_table(table, batch)
        most_factors = max(factors for _, factors, _, _ in self.tables)
        self.team_size = 8 * len(self.tiles) * lanes + most_factors * self.row_size

    def _lay_out(self, stacks: Sequence[Stack], at_sink: bool) -> dict[Block, _Place]:
        places = {}
        for stack in stacks:
            count = len(stack.blocks)
            rows = stack.modes if at_sink else self._modes
            length = padded(self._modes if at_sink else stack.modes, self._lanes)
            if at_sink:
                block_step, a_step, b_step = 32 * rows * length, 8 * length, 2 * length
            else:
                block_step, a_step = 2 * stack.spins * length, 8 * count * length
                b_step = 2 * length * (count if stack.spins == 1 else 1)
            mixed_step, spectator_step = (a_step, b_step) if at_sink else (b_step, a_step)
            time_step = 32 * count * rows * length
            steps = time_step, 4 * a_step, spectator_step, length, mixed_step
            for number, block in enumerate(stack.blocks):
                offset = self.product_size + number * block_step
                places[block] = _Place(rows, length // self._lanes, offset, *steps)
            self.offsets.append(self.product_size)
            self.product_size += self._slices * time_step
        return places

    def _add_table(self, table: TraceTable, batch: Batch) -> None:
        sinks = self._in_twos({pair[0] for pair in table}, batch.sink)
        sources = self._in_twos({pair[1] for pair in table}, batch.source)
        first_factor, first_tile = len(self.factors), len(self.tiles)
        most_rows, most_blocks = sinks[0][0], self._blocks(sources[0][0])
        for width, numbers in sinks:
            for number in numbers:
                self._add_factor(batch.sink, number, width, most_blocks, at_sink=True)
        for width, numbers in sources:
            for number in numbers:
                self._add_factor(batch.source, number, most_rows, self._blocks(width), False)
        for k, (rows, at_sink) in enumerate(sinks):
            for m, (width, at_source) in enumerate(sources, len(sinks)):
                columns = [table.get((a, b), -1) for a in at_sink for b in at_source]
                if max(columns) >= 0:
                    self.tiles.append((2 * k, 2 * m, rows, self._blocks(width)))
                    self.columns += columns
        factors, tiles = len(self.factors) - first_factor, len(self.tiles) - first_tile
        self.tables.append((first_factor, factors, first_tile, tiles))

    def _in_twos(self, numbers: set[int], side: Factors) -> list[tuple[int, list[int]]]:
        """Widest first, each two with the wider one's modes. -1 fills up an odd count."""
        widths = {n: max(block_modes(b, self._modes) for b in side.parts[n]) for n in numbers}
        ordered = [*sorted(numbers, key=lambda number: (-widths[number], number)), -1]
        return [(widths[ordered[k]], ordered[k : k + 2]) for k in range(0, len(numbers), 2)]

    def _add_factor(
        self, side: Factors, number: int, rows: int, blocks: int, at_sink: bool
    ) -> None:
        parts = []
        for block, spin in side.parts.get(number, {}).items():
            mixing = GAMMA5 @ spin if at_sink else (spin @ GAMMA5).T
            parts.append((self._places[at_sink][block], mixing.tolist()))
        first_terms = [len(self.terms)]
        for mixed in range(4):
            for place, mixing in parts:
                for other, weight in enumerate(mixing[mixed]):
                    if weight:
                        offset = place.offset + other * place.mixed_step
                        self.terms.append((*place[:2], offset, *place[3:7]))
                        self.weights.append(weight)
            first_terms.append(len(self.terms))
        self.factors.append((rows, blocks, *((4, 1) if at_sink else (1, 4)), *first_terms))

    def _blocks(self, modes: int) -> int:
        return padded(modes, self._lanes) // self._lanes
