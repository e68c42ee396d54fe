"""Elementals and contractions against contraction/reference.py."""

from collections.abc import Iterator

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.contraction.evaluate import correlators
from rhogpu.contraction.noisy_line import noisy_line
from rhogpu.contraction.plan import plan_contractions
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.contraction.reference import PlainContractions
from rhogpu.distillation.dilution import Dilution, Noise, StochasticSettings
from rhogpu.doctor.sample import DOUBLE, Comparison, Sample, compare
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import Dims
from rhogpu.operators.channel import Channel, make_channel
from rhogpu.operators.gammas import GAMMA5
from rhogpu.operators.mesons import meson, two_mesons


def every_diagram(dims: Dims, modes: int) -> Channel:
    """An isoscalar channel, because isospin cancels none of its diagrams."""
    operators = {
        "one": meson("gx Dy + gt LR", modes, (0, 0, 1), isospin=0),
        "two": two_mesons(meson("g5", modes), meson("g5", modes, (0, 0, 1)), isospin=0),
    }
    return make_channel("doctor/001", operators, dims)


def contractions(sample: Sample) -> Iterator[Comparison]:
    times, modes, signs = sample.dims[3], 3, GAMMA5.diagonal()
    tau = sample.noise(times, times, 4, 4, modes, modes)
    tau += np.einsum("a,stbaji,b->tsabij", signs, tau.conj(), signs)  # g5 tau^+ g5

    def read(source_time: int, *sink_time: int) -> ComplexArray:
        return np.asarray(tau[(source_time, *sink_time)])

    vectors = sample.noise(times, modes, *sample.dims[2::-1], 3)
    vectors /= np.sqrt(vectors[0, 0].size)
    values, channel = np.ones((times, modes)), every_diagram(sample.dims, modes)
    reference = PlainContractions(sample.links, values, vectors, read)

    def check(name: str, box: Box, dilution: Dilution | None = None) -> Comparison:
        plan = plan_contractions([channel], box, dilution=dilution)
        bulk = slice(box.bulk.start, box.bulk.stop)
        line = QuarkLine(lambda source, *sink: read(source)[bulk][sink], box.bulk)
        if dilution is not None:
            line = noisy_line(read, box.bulk[:1], Noise(dilution, ""))
        found = correlators(sample.backend, plan, sample.links, values[bulk], vectors[bulk], line)
        plain = reference.correlator(channel, line.source_times, None if box.wraps else box.bulk)
        sizes = abs(plain).max(axis=0)
        return compare(name, found[channel.name] / sizes, plain / sizes, DOUBLE)

    yield check("elementals and contractions", sample.box)
    yield check("contractions, open boundaries", Box(sample.dims, "open", margin=1))
    full = StochasticSettings(noises=4, mode_interlace=modes, time_interlace=times)
    yield check(
        "contractions, stochastic lines", sample.box, Dilution(full, modes, sample.box.bulk)
    )
