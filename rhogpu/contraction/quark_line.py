"""A quark line between slices, as the contractions see it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.errors import RhoError
from rhogpu.operators.quarks import Flavour


class PerambulatorReader(Protocol):
    def __call__(self, source_time: int, sink_time: int = ..., /) -> ComplexArray:
        """(sink t, sink spin, source spin, sink mode, source mode), or one sink slice of it."""


@dataclass(frozen=True)
class QuarkLine:
    """One flavour's perambulators.

    Each runs forward from its source time, and g5 tau^+ g5 is the line back, for every boundary.
    """

    read: PerambulatorReader
    source_times: Sequence[int]
    flavour: Flavour = "light"

    def check(self, slices: int) -> None:
        times = list(self.source_times)
        if not times or not all(0 <= t < slices for t in times):
            raise RhoError(f"source times must lie in 0..{slices - 1}, not {times}")
        if len(set(times)) < len(times):
            raise RhoError(f"a source time is repeated in {times}")

    def forward(self, source_time: int, slices: int, modes: int) -> ComplexArray:
        return self._leading((slices, 4, 4, modes, modes), source_time)

    def equal_times(self, slices: int, modes: int) -> ComplexArray:
        """tau(t, t), as (t, spin, spin, mode, mode)."""
        if len(self.source_times) < slices:
            raise RhoError(
                "equal-time quark lines, as in pi-pi loops, need the perambulators of every "
                "source time. Give them all, or leave those operators out."
            )
        return np.array([self._leading((4, 4, modes, modes), t, t) for t in range(slices)])

    def _leading(self, shape: tuple[int, ...], *times: int) -> ComplexArray:
        whole = self.read(*times)
        tau = whole[..., : shape[-1], : shape[-1]] if whole.ndim > 1 else whole
        if tau.shape != shape:
            raise RhoError(
                f"the {self.flavour} perambulator of source time {times[0]} has shape "
                f"{whole.shape}, and the operators need {shape}"
            )
        return np.ascontiguousarray(tau, dtype=complex)
