"""Stochastic lines without solves, for checks and studies: they are linear in the perambulator."""

from collections.abc import Callable, Sequence

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.distillation.dilution import Noise


def noisy_line(
    perambulator: Callable[[int], ComplexArray],
    source_times: Sequence[int],
    noise: Noise,
    held: range | None = None,
) -> QuarkLine:
    """`perambulator` gives a source time's exact one, with every slice of the lattice as a sink.

    `held` are the slices of the bulk that this rank holds, by default all.
    """
    dilution, settings = noise.dilution, noise.dilution.settings
    sinks = list(dilution.bulk if held is None else held)

    def solve(time: int, at: int | list[int], noises: int, loop: bool = False) -> ComplexArray:
        sources = np.concatenate([noise.sources(k, time, loop) for k in range(noises)], axis=2)
        return np.asarray(perambulator(time)[at] @ sources)

    def read(time: int, *sink: int) -> ComplexArray:
        return solve(time, dilution.bulk[sink[0]] if sink else sinks, settings.noises)

    def read_loops(sink: int) -> ComplexArray:
        parts = [solve(t, sink, settings.loop_noises, loop=True) for t in dilution.loop_times(sink)]
        return np.asarray(np.sum(parts, axis=0))

    return QuarkLine(read, source_times, noise.flavour, noise, read_loops)
