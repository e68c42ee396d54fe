"""Which operators need quark lines within a slice, and what can be measured without them."""

from collections.abc import Iterable
from dataclasses import replace

from rhogpu.contraction.wick import needs_equal_times, self_contractions
from rhogpu.errors import warn
from rhogpu.operators.channel import Channel
from rhogpu.operators.quarks import Flavour


def loop_flavours(measured: Iterable[Channel]) -> set[Flavour]:
    """Those of the lines that begin and end within one of the operators."""
    flavours: set[Flavour] = set()
    for operator in (operator for channel in measured for operator in channel.copies[0]):
        for term in self_contractions(operator):
            inner = [chain[:-1] for insertion in term.insertions for chain, _ in insertion]
            flavours |= {vertex.flavours[1] for chain in (*term.loops, *inner) for vertex in chain}
    return flavours


def without_loops(measured: Iterable[Channel]) -> list[Channel]:
    """Drops, with a warning, the operators whose diagrams need every source time."""
    kept, dropped = [], []
    for channel in measured:
        keep = [
            k for k, operator in enumerate(channel.copies[0]) if not needs_equal_times(operator)
        ]
        names = tuple(channel.operator_names[k] for k in keep)
        if lost := [name for name in channel.operator_names if name not in names]:
            dropped.append(f"{' '.join(lost)} of {channel.name}")
        if keep:
            copies = tuple(tuple(copy[k] for k in keep) for copy in channel.copies)
            kept.append(replace(channel, operator_names=names, copies=copies))
    if dropped:
        warn(
            'pi-pi loops and other equal-time quark lines need source_times = "all", or a '
            f"[stochastic] table, so these operators are left out: {', '.join(dropped)}"
        )
    return kept
