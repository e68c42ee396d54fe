"""Stochastic LapH (arXiv:1104.3870): noise in time, spin and modes, cut up by projectors P,

    tau(t', t) ~ sum_P [tau P eta](t') [P eta](t)^+.

Spin is fully diluted, and modes are interlaced. The noise of a line between source and sink lies on
its source time. That of a loop, a line within a sink's slice, is interlaced in time.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from rhogpu.arrays import ComplexArray
from rhogpu.operators.quarks import Flavour
from rhogpu.setting_types import Count, Table, Time

_Z4 = np.array([1, 1j, -1, -1j])


@dataclass(frozen=True)
class ModeSources:
    """A source for each spin and column: on each of the `times`, that spin and a sum of modes."""

    times: Sequence[int]
    coefficients: ComplexArray  # (time, spin, mode, column), each column zero or of order 1


class StochasticSettings(Table):
    #: For the lines between source and sink, at each source time and for each flavour.
    noises: Annotated[Count, Field(le=1000)] = 5
    loop_noises: Annotated[Time, Field(le=32)] = 2
    mode_interlace: Count = 8
    time_interlace: Count = 16
    seed: Annotated[int, Field(ge=0, lt=2**63, strict=True)] = 0


@dataclass(frozen=True)
class Dilution:
    """The projectors, for this many `modes` on the slices of the `bulk`."""

    settings: StochasticSettings
    modes: int
    bulk: range

    @property
    def columns(self) -> int:
        """The projectors in modes. Mode j belongs to column j mod this."""
        return min(self.settings.mode_interlace, self.modes)

    @property
    def time_step(self) -> int:
        return min(self.settings.time_interlace, len(self.bulk))

    @property
    def loop_starts(self) -> range:
        """The first slice of each of the loops' projectors in time."""
        return self.bulk[: self.time_step]

    def loop_times(self, time: int) -> range:
        """The slices that share a loop's solves with this one."""
        return self.bulk[self.bulk.index(time) % self.time_step :: self.time_step]


@dataclass(frozen=True)
class Noise:
    """Of one flavour, on the gauge field whose file has the SHA-256 `gauge`."""

    dilution: Dilution
    gauge: str
    flavour: Flavour = "light"

    def values(self, number: int, time: int, loop: bool = False) -> ComplexArray:
        """eta (spin, mode) on one slice. It is a hash, which no library or machine can change."""
        key = [self.dilution.settings.seed, self.gauge, self.flavour, loop, int(number), int(time)]
        stream = hashlib.shake_256(json.dumps(key).encode()).digest(self.dilution.modes)
        return np.asarray(_Z4[np.frombuffer(stream, np.uint8) >> 2 * np.arange(4)[:, None] & 3])

    def sources(self, number: int, time: int, loop: bool = False) -> ComplexArray:
        """P eta on one slice, as (spin, mode, column)."""
        modes, columns = self.dilution.modes, self.dilution.columns
        projectors = np.arange(modes)[:, None] % columns == np.arange(columns)
        return np.asarray(self.values(number, time, loop)[:, :, None] * projectors)
