"""How the deflated solver's time and memory scale with the volume and, on a CPU, the threads.

The small lattice is generated, with half the large one's spatial extent. GAUGE is any gauge file
for the large one; without one, a field is generated.
"""

from harness import Bench, field_options, load_field, timed

import click
import numpy as np
from batch import Batch

from rhogpu.backend import select_backend
from rhogpu.dirac.action import QuarkAction
from rhogpu.lattice.geometry import dims_of, format_extents
from rhogpu.solver.settings import SolverSettings

REPEATS = 3


@click.command(help=__doc__)
@field_options
@click.option("--kappa", default=0.1270, show_default=True)
def main(bench: Bench, kappa: float) -> None:
    device = bench.backend
    large = bench.links()
    small = load_field(device, None, "nhyp", large.shape[1] // 2)
    # On a CPU, max_teams is the number of threads.
    threads = device.max_teams if device.name == "cpu" else None
    runs = [(small, threads), (large, threads), *([(large, 1)] if (threads or 1) > 1 else [])]
    batches, rows = [], []
    for links, count in runs:
        processor = select_backend(device.name, threads=count)
        batch = Batch(processor, links, QuarkAction(kappa), SolverSettings(setup="quick"))
        batch.warm_up()
        batches.append(batch)
        rows.append({"lattice": format_extents(dims_of(links)), "threads": count})
    # Taking turns gives each the same share of a drifting machine.
    results = [[timed(device, batch.solve) for batch in batches] for _ in range(REPEATS)]
    for index, (row, batch, (links, _)) in enumerate(zip(rows, batches, runs, strict=True)):
        batch.check()
        seconds = np.median([result[index][0] for result in results]) / batch.lanes
        iterations, sites = results[0][index][1].max(), links.size // 36
        row["s a solve"], row["iterations"] = seconds, iterations
        row["ns a site and iteration"] = 1e9 * seconds / iterations / sites
        row["kB a site"] = batch.bytes / sites / 1e3
    bench.report("scaling", rows)


if __name__ == "__main__":
    main()
