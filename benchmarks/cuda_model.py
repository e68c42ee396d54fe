"""A model of one of the paper's configurations on an A100. Only the host's time is measured.

The launches and transfers are those of a real batch with P+A on GAUGE, or on a generated field.
No GPU is used: cuda_replay.py stands in for CuPy.
"""

from typing import cast

from harness import Bench, field_options

import click
import numpy as np
from cuda_replay import Replay

from rhogpu.backend import Backend
from rhogpu.contraction.plan import plan_contractions
from rhogpu.dirac.action import QuarkAction
from rhogpu.distillation.eigensolver import lowest_modes
from rhogpu.distillation.perambulator import Perambulators
from rhogpu.doctor.model import SHARE_OF_PEAK, Rates, model_phases
from rhogpu.doctor.recorder import Recorder
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import dims_of
from rhogpu.operators.bases import channels
from rhogpu.operators.settings import OperatorSettings
from rhogpu.solver.settings import SolverSettings

WIDTHS = {"n": 96, "m": 64, "w": 32}
# Assumed, from the 40 GB card's 1555 GB/s, 19.5 Tflop/s, and 9.7 Tflop/s in double precision.
A100 = Rates(0.8 * 1555e9, SHARE_OF_PEAK * 19.5e12)
DOUBLE_GEMM_FLOPS_PER_SECOND = 0.5 * 9.7e12
COLUMNS = "launches", "downloads", "uploads", "GB", "Gflop", "modelled ms"


@click.command(help=__doc__)
@field_options
@click.option("--kappa", default=0.1270, show_default=True)
def main(bench: Bench, kappa: float) -> None:
    links, replay, modes = bench.links(), Replay(), WIDTHS["n"]
    box, recorder = Box(dims_of(links), "p+a"), Recorder(replay.backend)
    vectors = np.array([lowest_modes(bench.backend, links[0], modes).vectors] * len(links))
    physics = links, vectors, QuarkAction(kappa), box, SolverSettings(setup="thorough")
    solver = Perambulators(cast(Backend, recorder), *physics, recorder.monitor)
    replay.record(solver, len(box.solves))
    record = recorder.record(lambda: solver.compute(0))
    host = float(np.median([recorder.time(lambda: solver.compute(0))[1] for _ in range(3)]))

    batches = solver.solves_per_source_time // solver.solver.plan.lanes
    table = {
        p.name: (p.launches, p.downloads, p.uploads, p.bytes, p.flops, p.modelled_seconds)
        for p in model_phases(record, host, batches, A100)
    }
    table["one batch"] = tuple(np.sum(list(table.values()), axis=0))
    units = 1, 1, 1, 1e-9, 1e-9, 1e3
    rows = [
        {"phase": name} | dict(zip(COLUMNS, np.multiply(values, units), strict=True))
        for name, values in table.items()
    ]
    plan = plan_contractions(channels(OperatorSettings(), WIDTHS, box.dims), Box(box.dims))
    flops = plan.flops(box.slices)
    rows += [
        {"phase": "a configuration's solves", "s": table["one batch"][-1] * batches * box.slices},
        {
            "phase": "its contractions",
            "Gflop": flops / 1e9,
            "s": flops / DOUBLE_GEMM_FLOPS_PER_SECOND,
        },
    ]
    bench.report("cuda_model", rows)


if __name__ == "__main__":
    main()
