"""Seconds and memory for one configuration's contractions, from timed parts.

The work on single slices (elementals and pi-pi blocks) is done for a few slices, and the traces
for one source time and those sink slices. They scale with T and with T^2. The time does not depend
on the values, so the modes and perambulators are random. GAUGE is any gauge file; without one, a
field is generated.
"""

import resource
from collections.abc import Callable
from functools import partial
from typing import Any

from harness import Bench, field_options, peak_gb, require, timed

import click
import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend
from rhogpu.contraction.evaluate import SweepEvaluator, by_channel
from rhogpu.contraction.plan import ContractionPlan, Sweep, plan_contractions
from rhogpu.contraction.quark_line import Forward
from rhogpu.contraction.reference import PlainContractions
from rhogpu.contraction.slice_matrices import SliceData, slice_elementals
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import dims_of
from rhogpu.operators.bases import channels
from rhogpu.operators.channel import Channel
from rhogpu.operators.gammas import GAMMA5
from rhogpu.operators.settings import OperatorSettings

#: One entry of each kind: quark-antiquark, triangle, and box with direct.
CHECKED = {
    "rho/110": [("O5w", "O3n"), ("O4m", "O6n"), ("O6n", "O6n")],
    "rho/111_A1": [("O6n", "O1w")],
}


class Sample:
    """Inputs on the first slices of a field, for source time 0."""

    def __init__(self, links: ComplexArray, modes: int) -> None:
        rng, slices = np.random.default_rng(0), len(links)

        def random(*shape: int) -> ComplexArray:
            return (rng.random((*shape, 2)) - 0.5).view(complex)[..., 0]

        self.fields = (
            links,
            rng.random((slices, modes)),
            random(slices, modes, *links.shape[1:4], 3),
        )
        self.forward, self.equal_times = random(2, slices, 4, 4, modes, modes)
        self.equal_times += self.equal_times.conj().transpose(0, 2, 1, 4, 3)
        self.equal_times *= GAMMA5.diagonal()[:, None, None, None]
        self.forward[0] = self.equal_times[0]

    def perambulator(self, source_time: int, sink_time: int) -> ComplexArray:
        return (self.equal_times if sink_time == source_time else self.forward)[sink_time]

    def evaluator(self, backend: Backend, sweep: Sweep) -> Callable[[], ComplexArray]:
        """What gives the entries of source time 0."""
        links, values, vectors = self.fields
        elementals = slice_elementals(backend, sweep.vertices, links, vectors, sweep.modes)
        data = SliceData(values, elementals, {"light": self.equal_times})
        evaluator = SweepEvaluator(backend, sweep, data)
        return partial(evaluator.entries, {"light": Forward(self.forward)}, data.one(0))


def time_contractions(
    backend: Backend, links: ComplexArray, basis: str = "paper", modes: int = 96, slices: int = 2
) -> dict[str, Any]:
    """A row whose "seconds" is for all source times, with widths of 1, 2/3 and 1/3 of `modes`."""
    dims = dims_of(links)
    slices, widths = min(slices, dims[3]), {"n": modes, "m": 2 * modes // 3, "w": modes // 3}
    measured = channels(OperatorSettings(basis=basis), widths, dims)
    planning, plan = timed(backend, lambda: plan_contractions(measured, Box(dims)))
    # A tiny case first, which compiles the kernels.
    small = plan_contractions(channels(OperatorSettings(), {"n": 1}, dims)[1:2], Box(dims))
    warm_up = Sample(links[:1], 1)
    warm_up.evaluator(backend, small.sweeps[0])()

    sample = Sample(links[:slices], modes)
    on_slices, on_pairs, entries = 0.0, 0.0, 0
    for sweep in plan.sweeps:
        seconds, evaluator = timed(backend, partial(sample.evaluator, backend, sweep))
        on_slices += seconds / slices
        seconds, share = timed(backend, evaluator)
        on_pairs += seconds / slices
        entries += share
        del evaluator
    peak = peak_gb(resource.getrusage(resource.RUSAGE_SELF))
    return {
        "basis": basis,
        "lattice": "x".join(map(str, dims)),
        "modes": modes,
        "plan_seconds": planning,
        "slice_seconds": on_slices,
        "pair_seconds": on_pairs,
        "gflops": plan.flops(1) / dims[3] / on_pairs / 1e9,
        "seconds": dims[3] * on_slices + dims[3] ** 2 * on_pairs,
        "estimated_gb": sum(plan.footprint) / 1e9,
        "peak_gb": peak if slices == dims[3] else None,
        "error": checked_error(sample, measured, plan, entries),
    }


def checked_error(
    sample: Sample, measured: list[Channel], plan: ContractionPlan, entries: ComplexArray
) -> float:
    plain = PlainContractions(*sample.fields, sample.perambulator)
    matrices, errors = by_channel(plan, entries), []
    for channel in measured:
        for names in CHECKED.get(channel.name, []):
            i, j = map(channel.operator_names.index, names)
            (expected,) = plain.entry(channel, i, j, [1], [0])
            errors.append(abs(matrices[channel.name][1, i, j] / expected - 1))
    error = float(np.max(errors))
    require(error < 1e-9, f"an entry differs from the plain contraction by {error:.1e}")
    return error


@click.command(help=__doc__)
@click.option(
    "--basis",
    "bases",
    type=click.Choice(["paper", "extended"]),
    multiple=True,
    help="[default: both]",
)
@click.option("--modes", type=click.IntRange(3), default=96, show_default=True)
@click.option(
    "--slices",
    type=click.IntRange(2),
    default=2,
    show_default=True,
    help="How many are timed. With all of them, the process's peak of host memory is given too.",
)
@field_options
def main(bench: Bench, bases: tuple[str, ...], modes: int, slices: int) -> None:
    chosen = bench.backend
    links = bench.links()
    rows = [
        time_contractions(chosen, links, basis, modes, slices)
        for basis in bases or ("paper", "extended")
    ]
    bench.report("contractions", rows)


if __name__ == "__main__":
    main()
