"""A quark line between slices, as the contractions see it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.errors import RhoError
from rhogpu.operators.quarks import Flavour


class PerambulatorReader(Protocol):
    def __call__(self, source_time: int, sink: int = ..., /) -> ComplexArray:
        """(sink, sink spin, source spin, sink mode, source mode), or one sink slice of it.

        The source time is the lattice's, and `sink` counts from the first slice of the bulk.
        Without it, the sinks are those of the bulk that this rank holds.
        """


@dataclass(frozen=True)
class QuarkLine:
    """One flavour's perambulators.

    Each runs forward from its source time, and g5 tau^+ g5 is the line back, for every boundary.
    """

    read: PerambulatorReader
    source_times: Sequence[int]
    flavour: Flavour = "light"

    def check(self, bulk: range) -> None:
        times = list(self.source_times)
        if not times or not all(t in bulk for t in times):
            raise RhoError(f"source times must lie in {bulk[0]}..{bulk[-1]}, not {times}")
        if len(set(times)) < len(times):
            raise RhoError(f"a source time is repeated in {times}")

    def forward(self, source_time: int, slices: int, modes: int) -> ComplexArray:
        """To the sinks that this rank holds, of which there are `slices`."""
        return self._leading((slices, 4, 4, modes, modes), source_time)

    def equal_times(self, bulk: range, held: range, modes: int) -> ComplexArray:
        """tau(t, t) on the slices `held`, as (t, spin, spin, mode, mode)."""
        if len(self.source_times) < len(bulk):
            raise RhoError(
                "equal-time quark lines, as in pi-pi loops, need the perambulators of every "
                "source time. Give them all, or leave those operators out."
            )
        tau = np.empty((len(held), 4, 4, modes, modes), complex)
        for row, time in enumerate(held):
            tau[row] = self._leading(tau.shape[1:], time, bulk.index(time))
        return tau

    def _leading(self, shape: tuple[int, ...], *times: int) -> ComplexArray:
        whole = self.read(*times)
        tau = whole[..., : shape[-1], : shape[-1]] if whole.ndim > 1 else whole
        if tau.shape != shape:
            raise RhoError(
                f"the {self.flavour} perambulator of source time {times[0]} has shape "
                f"{whole.shape}, and the operators need {shape}"
            )
        return np.ascontiguousarray(tau, dtype=complex)
