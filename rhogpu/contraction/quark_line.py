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

        The source time is the lattice's, and sinks count from the first slice of the bulk.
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

    def forward(self, source_time: int, bulk: range, modes: int) -> ComplexArray:
        return self._leading((len(bulk), 4, 4, modes, modes), source_time)

    def equal_times(self, bulk: range, modes: int) -> ComplexArray:
        """tau(t, t), as (t, spin, spin, mode, mode)."""
        if len(self.source_times) < len(bulk):
            raise RhoError(
                "equal-time quark lines, as in pi-pi loops, need the perambulators of every "
                "source time. Give them all, or leave those operators out."
            )
        shape = (4, 4, modes, modes)
        return np.array([self._leading(shape, t, sink) for sink, t in enumerate(bulk)])

    def _leading(self, shape: tuple[int, ...], *times: int) -> ComplexArray:
        whole = self.read(*times)
        tau = whole[..., : shape[-1], : shape[-1]] if whole.ndim > 1 else whole
        if tau.shape != shape:
            raise RhoError(
                f"the {self.flavour} perambulator of source time {times[0]} has shape "
                f"{whole.shape}, and the operators need {shape}"
            )
        return np.ascontiguousarray(tau, dtype=complex)
