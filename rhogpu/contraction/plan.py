"""All the symbolic work of the contractions, which is done once for an ensemble."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rhogpu.arrays import ComplexArray, IndexArray
from rhogpu.backend.footprint import Footprint
from rhogpu.contraction import memory
from rhogpu.contraction.assignments import needed_noises, refuse_too_few
from rhogpu.contraction.dense_traces import Halves
from rhogpu.contraction.stacks import make_batch
from rhogpu.contraction.traces import TraceSet
from rhogpu.distillation.dilution import Dilution
from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box
from rhogpu.operators.channel import Channel
from rhogpu.operators.operator import Operator, Vector, Vertex, opposite
from rhogpu.operators.quarks import FLAVOUR_OF, Flavour

#: Stored matrices beyond which the channels are split among several sweeps.
SWEEP_BYTES = 2_500_000_000
_COMPLEX = 16


class Sweep:
    """A share of the matrix entries, evaluated in one pass over the source times."""

    def __init__(self, traces: TraceSet, modes: int, entries: int) -> None:
        self.traces, self.modes = traces, modes
        self.batches = [make_batch(traces, tables, modes) for tables in traces.batches]
        chains = [chain for insertion in traces.insertions for chain, _ in insertion]
        #: The flavours of the lines within one slice.
        self.equal_times = {vertex.flavours[1] for chain in chains for vertex in chain[:-1]}
        self.equal_times |= {vertex.flavours[1] for _, loop in traces.loops for vertex in loop}
        chains += [chain for _, chain in traces.loops]
        self.vertices: set[Vertex] = {vertex for chain in chains for vertex in chain}
        products: dict[tuple[int, ...], int] = {}
        columns = [products.setdefault(factors, len(products)) for _, factors, _ in traces.terms]
        rows, weights = [term[0] for term in traces.terms], [term[2] for term in traces.terms]
        #: The factors of each product of traces, and its weight in each entry.
        self.products = list(products)
        self.weights = sparse.csr_array(
            (weights, (rows, columns)), (entries, len(products)), dtype=complex
        )
        # Shorter products are filled with -1, which picks a factor of 1.
        most = max(map(len, products), default=1)
        filled = [factors + (-1,) * (most - len(factors)) for factors in products]
        self._factors: IndexArray = np.array(filled, np.int32).reshape(-1, most).T

    def entries(self, values: ComplexArray) -> ComplexArray:
        """(entry, t), from the values of the traces (column, t)."""
        factors = np.ones((2 * len(values) + 1, values.shape[1]), complex)
        factors[:-1:2], factors[1::2] = values, values.conj()
        return np.asarray(self.weights @ math.prod(factors[row] for row in self._factors))

    def flops(self) -> int:
        """Of the matrix products for one pair of slices."""
        stacks = [s for batch in self.batches for s in batch.sink.stacks + batch.source.stacks]
        two_line = sum(128 * stack.size // stack.spins * self.modes for stack in stacks)
        halves = Halves.of(self.traces.crossed, self.traces.insertions)
        return two_line + halves.products * 128 * self.modes**3


@dataclass(frozen=True)
class ContractionPlan:
    #: Each channel's number of operators, in the order of the entries.
    sizes: dict[str, int]
    box: Box
    #: Those of the quark lines.
    flavours: frozenset[Flavour]
    #: The most that any operator uses.
    modes: int
    sweeps: tuple[Sweep, ...]
    #: The most slices of the bulk that one rank holds.
    slices: int
    #: That of the lines, unless distillation is exact.
    dilution: Dilution | None = None

    @property
    def equal_times(self) -> set[Flavour]:
        """The flavours of the lines within one slice."""
        return {flavour for sweep in self.sweeps for flavour in sweep.equal_times}

    @cached_property
    def footprint(self) -> Footprint:
        """Of one rank."""
        return memory.footprint(self)

    def flops(self, source_times: int) -> int:
        """Of the products with the perambulator, which dominate, on one configuration."""
        sinks = statistics.fmean(len(self.box.sink_times(time)) for time in self.box.bulk)
        return round(source_times * sinks) * sum(sweep.flops() for sweep in self.sweeps)

    def steps(self, source_times: int) -> int:
        """The total of the amounts that `correlators` reports as progress."""
        return source_times * len(self.sweeps)


def plan_contractions(
    channels: Sequence[Channel],
    box: Box,
    *,
    slices: int | None = None,
    dilution: Dilution | None = None,
    sweep_bytes: int = SWEEP_BYTES,
) -> ContractionPlan:
    """Wick's theorem for every entry. `slices` is the most of the bulk's that one rank holds.

    A `dilution` with too few noises for some diagram is refused.
    """
    slices = len(box.bulk) if slices is None else slices
    sizes = {channel.name: len(channel.operator_names) for channel in channels}
    if len(sizes) < len(channels):
        raise RhoError("two channels have the same name")
    bilinears = {
        bilinear
        for channel in channels
        for operator in channel.copies[0]
        for monomial, _ in operator.terms
        for bilinear in monomial
    }
    modes = max((bilinear.vertex.width.modes for bilinear in bilinears), default=1)
    flavours = frozenset(FLAVOUR_OF[quark] for b in bilinears for quark in b.flavours)
    entries = sum(size**2 for size in sizes.values())
    kets = 0 if dilution is None else memory.group_kets(dilution)
    sweeps, traces = [], TraceSet()
    for copies in _opposite_momenta(channels):
        if _stored_bytes(traces, modes, slices, kets) > sweep_bytes:
            sweeps.append(Sweep(traces, modes, entries))
            traces = TraceSet()
        for copy in copies:
            traces.add_matrix(*copy)
    sweeps.append(Sweep(traces, modes, entries))
    if dilution is not None:
        refuse_too_few(needed_noises(sweeps), dilution.settings)
    return ContractionPlan(sizes, box, flavours, modes, tuple(sweeps), slices, dilution)


class _Copy(NamedTuple):
    operators: tuple[Operator, ...]
    momentum: Vector
    first_entry: int
    share: float


def _opposite_momenta(channels: Sequence[Channel]) -> Iterator[list[_Copy]]:
    """Each channel's copies at P and then -P, which share traces, in order of P."""
    groups: dict[tuple[Vector, int], list[_Copy]] = {}
    first_entry = 0
    for channel in channels:
        for operators in channel.copies:
            momentum = max((p for o in operators for p in o.momenta), default=channel.momentum)
            copy = _Copy(operators, momentum, first_entry, 1 / len(channel.copies))
            groups.setdefault((max(momentum, opposite(momentum)), first_entry), []).append(copy)
        first_entry += len(channel.operator_names) ** 2
    for key in sorted(groups):
        yield sorted(groups[key], key=lambda copy: copy.momentum, reverse=True)


def _stored_bytes(traces: TraceSet, modes: int, slices: int, kets: int) -> int:
    """A quick estimate of the stacks, and of the source's matrices between stochastic `kets`."""
    size = 0
    for side in (0, 1):
        numbers = {pair[side] for batch in traces.batches for table in batch for pair in table}
        insertions = [traces.insertions[number] for number in numbers]
        chains = sum(any(len(chain) > 1 for chain, _ in insertion) for insertion in insertions)
        firsts = {chain[0]._replace(gamma=0) for insertion in insertions for chain, _ in insertion}
        size += chains * 16 * modes**2 + sum(vertex.width.modes**2 for vertex in firsts)
    return _COMPLEX * (slices * size + len(numbers) * kets**2)
