"""Which noise each line of a diagram takes.

Two lines with one noise would bias their product. So the lines that draw on one pool of noises take
different ones, and a diagram is the mean over all such assignments.
"""

import itertools
from collections import Counter
from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.contraction.traces import TraceSet
from rhogpu.contraction.wick import Insertion, ends
from rhogpu.distillation.dilution import StochasticSettings
from rhogpu.errors import RhoError
from rhogpu.operators.quarks import Flavour

if TYPE_CHECKING:
    from rhogpu.contraction.plan import Sweep

#: The most noises of a source time that are combined with each other. The work for a group grows
#: with the square of its size, and for the crossed diagram with the fourth power.
GROUP_SIZE = 8


class TooFewNoisesError(RhoError):
    """Some diagram could only be estimated with a bias."""


class Pool(NamedTuple):
    """A flavour's noises for loops, or those of the source time."""

    flavour: Flavour
    loop: bool = False


Pools: TypeAlias = tuple[Pool, ...]


def noise_groups(noises: int) -> list[slice]:
    """As equal as may be. If there are several, each has at least the 4 that any diagram needs."""
    count = -(-noises // GROUP_SIZE)
    return [
        slice(*pair) for pair in itertools.pairwise(k * noises // count for k in range(count + 1))
    ]


@cache
def shares(pools: Pools, noises: int, loop_noises: int = 0) -> RealArray:
    """Each assignment's share of the mean, with an axis for each line: 0 if two share a noise."""
    numbers = np.indices([loop_noises if pool.loop else noises for pool in pools], sparse=True)
    allowed = np.ones([axis.size for axis in numbers], bool)
    for (one, first), (other, second) in itertools.combinations(
        zip(pools, numbers, strict=True), 2
    ):
        if one == other:
            allowed &= first != second
    assert allowed.any(), "too few noises have not been refused"
    return np.asarray(allowed / allowed.sum())


def open_lines(traces: TraceSet) -> list[Pools]:
    """For each column, the lines whose noises stay as the axes of its values.

    The others can be averaged within the trace, since a diagram that has them has no further line
    from their pool: the line of a chain, and all four of the crossed diagram.
    """
    lines: list[Pools] = [()] * traces.columns
    for table in itertools.chain.from_iterable(traces.batches):
        for (sink, _), column in table.items():
            lines[column] = tuple(map(Pool, ends(traces.insertions[sink])))
    for (side, loop), column in traces.loops.items():
        lines[column] = tuple(Pool(vertex.flavours[1], side == "sink") for vertex in loop)
    return lines


def crossed_lines(traces: TraceSet, trace: tuple[int, ...]) -> Pools:
    """Those on the left of its four insertions."""
    return tuple(Pool(ends(traces.insertions[number])[0]) for number in trace)


def needed_noises(sweeps: Iterable["Sweep"]) -> Counter[Pool]:
    """The most lines that any one diagram draws from each pool."""
    needed: Counter[Pool] = Counter()
    for sweep in sweeps:
        traces = sweep.traces
        lines = open_lines(traces)
        for trace, column in traces.crossed.items():
            lines[column] = crossed_lines(traces, trace)
        for table in itertools.chain.from_iterable(traces.batches):
            for (sink, source), column in table.items():
                lines[column] += _chain_lines(traces.insertions[sink], loop=True)
                lines[column] += _chain_lines(traces.insertions[source], loop=False)
        for pools in {
            tuple(p for f in product for p in lines[f // 2]) for product in sweep.products
        }:
            needed |= Counter(pools)
    return needed


def refuse_too_few(needed: Counter[Pool], settings: StochasticSettings) -> None:
    faults = []
    for key, loop in (("noises", False), ("loop_noises", True)):
        most = max((count for pool, count in needed.items() if pool.loop == loop), default=0)
        if (given := getattr(settings, key)) < most:
            faults.append(f"stochastic.{key} is {given}, and these operators need at least {most}")
    if faults:
        raise TooFewNoisesError(
            f"{'; '.join(faults)}. Each quark line of a diagram needs its own noise, or the "
            "estimate would be biased."
        )


class DiagramMeans:
    """The matrix entries on one slice, from traces whose open lines have every noise."""

    def __init__(self, sweep: "Sweep", loop_noises: int) -> None:
        self._sweep, self._loop_noises, lines = sweep, loop_noises, open_lines(sweep.traces)
        alike: dict[tuple[Pools, ...], list[int]] = {}
        for number, product in enumerate(sweep.products):
            alike.setdefault(tuple(lines[factor // 2] for factor in product), []).append(number)
        self._kinds = [
            (kind, np.array(numbers), np.array([sweep.products[k] for k in numbers]).T)
            for kind, numbers in alike.items()
        ]

    def entries(self, values: ComplexArray, noises: int) -> ComplexArray:
        """A row of `values` starts with a column's values, flattened."""
        factors = np.stack([values, values.conj()], axis=1).reshape(2 * len(values), -1)
        means = np.empty(len(self._sweep.products), complex)
        for kind, numbers, rows in self._kinds:
            share = shares(sum(kind, ()), noises, self._loop_noises)
            sizes = [shares(pools, noises, self._loop_noises).size for pools in kind]
            rest = factors[rows[0], : sizes[0]] @ share.reshape(sizes[0], -1).astype(complex)
            for row, size in zip(rows[1:], sizes[1:], strict=True):
                rest = np.einsum(
                    "pn,pnr->pr", factors[row, :size], rest.reshape(len(row), size, -1)
                )
            means[numbers] = rest[:, 0]
        return np.asarray(self._sweep.weights @ means)


def _chain_lines(insertion: Insertion, loop: bool) -> Pools:
    return tuple({Pool(chain[0].flavours[1], loop) for chain, _ in insertion if len(chain) > 1})
