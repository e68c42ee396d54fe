"""A model of one lattice on 1 to 32 A100s. Nothing is timed, and no GPU is used.

Two ranks, which are threads here, solve one batch on GAUGE or on a generated field. The launches,
messages and sums of one of them are counted, and then scaled to each lattice and split. Run it with
the folder `tests` on PYTHONPATH.
"""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any, cast

from harness import Bench, field_options, require

import click
import numpy as np

from rhogpu.backend import Backend
from rhogpu.backend.base import DeviceMemoryError
from rhogpu.dirac.action import QuarkAction
from rhogpu.distillation.eigensolver import lowest_modes
from rhogpu.distillation.perambulator import Perambulators, plan_in_memory
from rhogpu.doctor.model import SHARE_OF_PEAK, Rates
from rhogpu.doctor.recorder import Call, Recorder
from rhogpu.doctor.work import Work
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import Dims, dims_of, format_extents
from rhogpu.parallel.split import Split
from rhogpu.solver.settings import SolverSettings
from support.ranks import on_split

BATCH, LAYER = 8, 4
CASES = {(32, 32, 32, 128): (1, 2, 4, 8, 16, 32), (64, 64, 64, 128): (16, 32)}
# All assumed: the 80 GB card, one 200 Gb/s network card for each, and PCIe 4 from pinned memory.
A100, MEMORY = Rates(0.8 * 1935e9, SHARE_OF_PEAK * 19.5e12), 80 * 10**9
NETWORK_BYTES_PER_SECOND, PINNED_BYTES_PER_SECOND = 20e9, 20e9
# The host's time for a launch, and for sending or receiving a message, with its latency.
LAUNCH_SECONDS, MESSAGE_SECONDS = 12e-6, 20e-6


@dataclass
class Counts:
    """Of one rank, in one batch."""

    dims: Dims
    iterations: float
    calls: list[Call]
    #: Each exchange's messages in bytes, and the calls that work on the inner layers meanwhile.
    exchanges: list[tuple[list[int], list[Call]]]
    sums: int


def count(backend: Backend, links: Any, kappa: float, split: Split) -> Counts:
    recorder, group, box = Recorder(backend), split.group, Box(dims_of(links))
    vectors = np.array([lowest_modes(backend, links[0], BATCH // 4).vectors] * len(split.slices))
    settings = SolverSettings(batch=BATCH, setup="thorough")
    physics = links[split.slices], vectors, QuarkAction(kappa), box, settings, recorder.monitor
    solver = Perambulators(cast(Backend, recorder), *physics, split=split)
    start, finish, add, marks, solved = group.start, group.finish, group.sum, [], []
    group.start = lambda out, into: (marks.append((out, recorder.calls_made)), start(out, into))
    group.finish = lambda: (marks.append((None, recorder.calls_made)), finish())
    group.sum = lambda array: (marks.append("sum"), add(array))[1]
    calls = recorder.record(lambda: solved.append(solver.compute(0))).calls
    require(solved[0].residuals.max() <= 1e-8, "a residual exceeds the tolerance")
    exchanges, sums, steps = [], 0, iter(marks)
    for mark in steps:
        if mark == "sum":
            sums, *_ = sums + 1, next(steps), next(steps)
        else:
            exchanges.append(
                ([array.nbytes for array, _ in mark[0]], calls[mark[1] : next(steps)[1]])
            )
    dims = (*box.spatial, len(split.slices))
    solving = [call for call in calls if call.phase != "projection"]
    return Counts(dims, solved[0].iterations.max(), solving, exchanges, sums)


def model(counts: Counts, dims: Dims, ranks: int) -> dict[str, float]:
    """Seconds of a batch. One rank is taken to make as many launches as two."""
    area = math.prod(dims[:3]) / math.prod(counts.dims[:3])
    layers, counted_layers = dims[3] / LAYER / ranks, counts.dims[3] / LAYER

    def seconds(call: Call, layer_ratio: float) -> float:
        ratio = area * (1 if call.name == "pack_faces" else layer_ratio)
        work = Work(*(amount * ratio for amount in call.work))
        return A100.seconds(call._replace(work=work) if call.kind == "launch" else call)

    total = Counter[str]()
    total["kernels"] = sum(seconds(call, layers / counted_layers) for call in counts.calls)
    total["host"] = LAUNCH_SECONDS * len(counts.calls)
    for sizes, inner in counts.exchanges if ranks > 1 else ():
        hidden = sum(seconds(call, max(layers - 2, 0) / (counted_layers - 2)) for call in inner)
        total["messages"] += len(sizes)
        total["bytes"] += area * sum(sizes)
        total["waiting"] += max(area * sum(sizes) / NETWORK_BYTES_PER_SECOND - hidden, 0)
    total["messages"] += counts.sums * (ranks - 1)
    total["host"] += 2 * MESSAGE_SECONDS * total["messages"]
    direct = total["kernels"] + total["host"] + total["waiting"]
    return {
        "messages": total["messages"],
        "GB sent": total["bytes"] / 1e9,
        "kernels, s": total["kernels"],
        "waiting, s": total["waiting"],
        "direct, s": direct,
        "pinned, s": direct + 2 * total["bytes"] / PINNED_BYTES_PER_SECOND,
    }


def fits(dims: Dims, ranks: int) -> bool:
    try:
        plan_in_memory(MEMORY, [BATCH], Box(dims), 128, SolverSettings(batch=BATCH), ranks=ranks)
    except DeviceMemoryError:
        return False
    return True


@click.command(help=__doc__)
@field_options
@click.option("--kappa", default=0.1270, show_default=True)
def main(bench: Bench, kappa: float) -> None:
    links = bench.links()
    if len(links) < 6 * LAYER or len(links) % (2 * LAYER):
        raise click.ClickException(
            f"each rank needs an inner layer of {LAYER} slices: give 24, 32, 40, ... slices"
        )
    counts = on_split(2, len(links), lambda s: count(bench.backend, links, kappa, s), LAYER)[0]
    counted = {"iterations": counts.iterations, "exchanges": len(counts.exchanges)}
    rows: list[dict[str, Any]] = [{"lattice": "counted", **counted, "sums": counts.sums}]
    for dims, splits in CASES.items():
        alone = model(counts, dims, 1)["direct, s"]
        for ranks in splits:
            require(fits(dims, ranks), f"{format_extents(dims)} does not fit on {ranks}")
            row = model(counts, dims, ranks)
            shares = {
                f"{way}, %": 100 * alone / ranks / row[f"{way}, s"] for way in ("direct", "pinned")
            }
            rows.append({"lattice": format_extents(dims), "GPUs": ranks} | row | shares)
    bench.report("cuda_scaling", rows)


if __name__ == "__main__":
    main()
