"""What can be measured when some source times are not solved."""

from collections.abc import Iterable
from dataclasses import replace

from rhogpu.contraction.wick import needs_equal_times
from rhogpu.errors import warn
from rhogpu.operators.channel import Channel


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
            'pi-pi loops and other equal-time quark lines need source_times = "all", so these '
            f"operators are left out: {', '.join(dropped)}"
        )
    return kept
