"""Seconds a solve for deflated SAP+GCR and for even-odd BiCGStab, against the quark mass.

One batch of Laplacian-mode sources is solved, antiperiodic in time, to a true residual of 1e-8.
GAUGE is any gauge file; without one, a field is generated.
"""

from pathlib import Path

from harness import Bench, field_options, timed

import click
from batch import Batch
from matplotlib.figure import Figure

from rhogpu.dirac.action import QuarkAction
from rhogpu.solver.settings import SolverSettings

METHODS = {"deflated": "deflated SAP+GCR", "bicgstab": "even-odd BiCGStab"}


def plot(rows: list[dict[str, float]], path: Path) -> None:
    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes = figure.subplots()
    masses = [0.5 / row["kappa"] - 4 for row in rows]
    for (method, label), style in zip(METHODS.items(), ("o-", "s--"), strict=True):
        axes.plot(masses, [row[f"{method} s"] for row in rows], style, label=label)
    axes.set(xlabel=r"bare quark mass $1/(2\kappa) - 4$", ylabel="seconds a solve", ylim=(0, None))
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=130)


@click.command(help=__doc__)
@field_options
@click.option("--kappa", "kappas", multiple=True, default=(0.1250, 0.1260, 0.1265, 0.1270))
@click.option("--csw", default=1.0, show_default=True)
@click.option("--figure", type=click.Path(dir_okay=False, path_type=Path), help="Draw the times.")
def main(bench: Bench, kappas: tuple[float, ...], csw: float, figure: Path | None) -> None:
    device = bench.backend
    links = bench.links()
    rows = []
    for kappa in sorted(kappas):
        row = {"kappa": kappa}
        for method in METHODS:
            batch = Batch(device, links, QuarkAction(kappa, csw), SolverSettings(method=method))
            if method == "deflated":
                row["set-up s"] = batch.setup_seconds
            batch.warm_up()
            seconds, iterations = timed(device, batch.solve)
            batch.check()
            row |= {f"{method} s": seconds / batch.lanes, f"{method} iterations": iterations.mean()}
            del batch
        rows.append(row | {"ratio": row["bicgstab s"] / row["deflated s"]})
    bench.report("solver", rows)
    if figure:
        plot(rows, figure)


if __name__ == "__main__":
    main()
