"""A quark line between slices, as the contractions see it: tau = solutions sources^+.

In exact distillation the sources are the unit matrix. In stochastic LapH they are diluted noise,
and each noise gives an estimate of the line.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.distillation.dilution import Noise
from rhogpu.errors import RhoError
from rhogpu.operators.gammas import GAMMA5
from rhogpu.operators.quarks import Flavour


class PerambulatorReader(Protocol):
    def __call__(self, source_time: int, sink: int = ..., /) -> ComplexArray:
        """(sink, sink spin, source spin, sink mode, column), or one sink slice of it.

        A column is a source mode, or a noise and its projector. The source time is the lattice's,
        and `sink` counts from the first slice of the bulk. Without it, the sinks are those of the
        bulk that this rank holds.
        """


class Forward(NamedTuple):
    """The line from one source time to this rank's slices."""

    #: (sink, sink spin, source spin, sink mode, column)
    solutions: ComplexArray
    #: (noise, spin, mode, projector), or None for the unit matrix.
    sources: ComplexArray | None = None


@dataclass(frozen=True)
class QuarkLine:
    """One flavour's perambulators.

    Each runs forward from its source time, and g5 tau^+ g5 is the line back, for every boundary.
    """

    read: PerambulatorReader
    source_times: Sequence[int]
    flavour: Flavour = "light"
    noise: Noise | None = None
    #: The solutions of the loops' noises on a slice of the lattice, as one sink of `read`.
    read_loops: Callable[[int], ComplexArray] | None = None

    def check(self, bulk: range) -> None:
        times = list(self.source_times)
        if not times or not all(t in bulk for t in times):
            raise RhoError(f"source times must lie in {bulk[0]}..{bulk[-1]}, not {times}")
        if len(set(times)) < len(times):
            raise RhoError(f"a source time is repeated in {times}")

    def forward(self, source_time: int, slices: int, modes: int) -> Forward:
        """To the sinks that this rank holds, of which there are `slices`."""
        return self._line(self.read(source_time), source_time, (slices,), modes)

    def at_source(self, time: int, bulk: range, modes: int) -> ComplexArray:
        """The line within a source's slice, as one slice of `at_sinks`."""
        return _within(self._line(self.read(time, bulk.index(time)), time, (), modes))

    def at_sinks(self, bulk: range, held: range, modes: int) -> ComplexArray:
        """tau(t, t) on the slices `held`, as (t, spin, spin, mode, mode).

        A stochastic line is left in its factors: the kets (t, noise, 2 x 4 projectors, spin, mode)
        of its solutions, and then those of its sources.
        """
        if self.noise is None:
            if len(self.source_times) < len(bulk):
                raise RhoError(
                    "equal-time quark lines, as in pi-pi loops, need the perambulators of every "
                    "source time. Give them all, or leave those operators out."
                )
            return np.array([self.at_source(time, bulk, modes) for time in held])
        if self.read_loops is None:
            raise RhoError(f"the operators need the {self.flavour} quark's loops")
        loops = (self._line(self.read_loops(time), time, (), modes, loop=True) for time in held)
        return np.array([_within(line) for line in loops])

    def _line(
        self, whole: ComplexArray, time: int, sinks: tuple[int, ...], modes: int, loop: bool = False
    ) -> Forward:
        """Of the leading modes."""
        sources, columns, kept = None, modes, slice(modes)
        if self.noise is not None:
            settings = self.noise.dilution.settings
            noises = range(settings.loop_noises if loop else settings.noises)
            sources = np.array([self.noise.sources(k, time, loop)[:, :modes] for k in noises])
            columns, kept = len(noises) * self.noise.dilution.columns, slice(None)
        tau = whole[..., :modes, kept] if whole.ndim > 1 else whole
        if tau.shape != (shape := (*sinks, 4, 4, modes, columns)):
            raise RhoError(
                f"the {self.flavour} {'loop' if loop else 'perambulator'} of source time {time} "
                f"has shape {whole.shape}, and the operators need {shape}"
            )
        return Forward(np.ascontiguousarray(tau, dtype=complex), sources)


def solution_kets(solutions: ComplexArray, noises: int) -> ComplexArray:
    """One sink's solutions phi, as (noise, source spin and projector, spin, mode)."""
    modes = solutions.shape[2]
    by_noise = solutions.reshape(4, 4, modes, noises, -1)
    return by_noise.transpose(3, 1, 4, 0, 2).reshape(noises, -1, 4, modes)


def source_kets(sources: ComplexArray) -> ComplexArray:
    """g5 rho, likewise. With bra(v) = v^+ g5, the line is phi bra(g5 rho), and the line back has
    the two exchanged."""
    kets = np.einsum("ab,nbjd->nbdaj", GAMMA5, sources)
    return np.asarray(kets.reshape(len(sources), -1, 4, sources.shape[2]))


def bras(kets: ComplexArray) -> ComplexArray:
    return np.asarray(kets.conj() * GAMMA5.diagonal().real[:, None])


def _within(line: Forward) -> ComplexArray:
    if line.sources is None:
        return line.solutions
    kets = solution_kets(line.solutions, len(line.sources)), source_kets(line.sources)
    return np.concatenate(kets, axis=1)
