"""Stochastic lines without solves, for checks and studies: they are linear in the perambulator."""

from collections.abc import Callable, Sequence

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.distillation.dilution import Noise
from rhogpu.operators.gammas import GAMMA5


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

    def sources(time: int, noises: int, loop: bool = False) -> ComplexArray:
        return np.concatenate([noise.sources(k, time, loop) for k in range(noises)], axis=2)

    def read(time: int, *sink: int) -> ComplexArray:
        tau = perambulator(time)[dilution.bulk[sink[0]] if sink else sinks]
        return np.asarray(tau @ sources(time, settings.noises))

    def without_wrapping(sink: int, time: int) -> ComplexArray:
        """With P+A this is (P + A)/2, which the solves of a loop take from every slice."""
        if time <= sink:
            return np.asarray(perambulator(time)[sink])
        signs = GAMMA5.diagonal()
        return np.asarray(
            np.einsum("a,baji,b->abij", signs, perambulator(sink)[time].conj(), signs)
        )

    def read_loops(sink: int) -> ComplexArray:
        parts = [
            without_wrapping(sink, time) @ sources(time, settings.loop_noises, loop=True)
            for time in dilution.loop_times(sink)
        ]
        return np.asarray(np.sum(parts, axis=0))

    return QuarkLine(read, source_times, noise.flavour, noise, read_loops)
