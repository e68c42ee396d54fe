"""How the solves and the contractions of one configuration grow with the number of modes.

Stochastic LapH has the default [stochastic] table and four source times, and its contractions are
run whole. Exact distillation has every source time, which its pi-pi loops need, and its time is
extrapolated as in contractions.py. Both have the paper's basis, with widths of 1, 2/3 and 1/3 of
the modes. The time does not depend on the values, so the modes and solutions are random. GAUGE is
any gauge file; without one, a field is generated.
"""

from typing import Any

from harness import Bench, field_options, require, timed

import click
import numpy as np
from contractions import time_contractions

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend
from rhogpu.contraction.evaluate import correlators
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.distillation.dilution import Noise
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import dims_of
from rhogpu.pipeline.workload import Workload
from rhogpu.settings.run_file import Run


def workload(box: Box, modes: int, stochastic: bool) -> Workload:
    tables: dict[str, Any] = {"gauge": {"files": "none"}, "quark": {"kappa": 0.125}}
    tables["distillation"] = {"widths": {"n": modes, "m": 2 * modes // 3, "w": modes // 3}}
    if stochastic:
        tables["distillation"]["source_times"] = [k * box.slices // 4 for k in range(4)]
        tables["stochastic"] = {}
    return Workload(Run.model_validate(tables), box)


def contraction_seconds(backend: Backend, links: ComplexArray, work: Workload) -> float:
    rng, slices, dilution = np.random.default_rng(0), len(links), work.dilution
    assert dilution is not None
    modes, settings = dilution.modes, dilution.settings

    def random(*shape: int) -> ComplexArray:
        return (rng.random((*shape, 2)) - 0.5).view(complex)[..., 0]

    vectors = random(modes, *links.shape[1:4], 3)
    fields = links, rng.random((slices, modes)), np.broadcast_to(vectors, (slices, *vectors.shape))
    forward = random(slices, 4, 4, modes, settings.noises * dilution.columns)
    loops = random(4, 4, modes, settings.loop_noises * dilution.columns)
    noise, plan = Noise(dilution, ""), work.contraction(slices)
    line = QuarkLine(lambda _, *t: forward[t], work.source_times, "light", noise, lambda _: loops)
    seconds, found = timed(backend, lambda: correlators(backend, plan, *fields, line))
    require(all(matrix.all() for matrix in found.values()), "an entry is zero")
    return seconds


@click.command(help=__doc__)
@click.option(
    "--modes",
    "counts",
    type=click.IntRange(3),
    multiple=True,
    default=(32, 64, 128),
    show_default=True,
)
@field_options
def main(bench: Bench, counts: tuple[int, ...]) -> None:
    backend, links, rows = bench.backend, bench.links(), []
    box = Box(dims_of(links), "p+a")
    contraction_seconds(backend, links[:4], workload(Box((*box.spatial, 4)), 3, True))  # compiles
    for modes in counts:
        noisy, exact = (workload(box, modes, stochastic) for stochastic in (True, False))
        rows.append(
            {
                "modes": modes,
                "solves": noisy.solves(noisy.inversions),
                "seconds": contraction_seconds(backend, links, noisy),
                "exact_solves": exact.solves(exact.inversions),
                "exact_seconds": time_contractions(backend, links, modes=modes)["seconds"],
            }
        )
    bench.report("stochastic", rows)


if __name__ == "__main__":
    main()
