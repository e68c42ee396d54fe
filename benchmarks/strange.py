"""Which solver suits a heavier quark: BiCGStab, or deflation with its quick or thorough set-up.

Each solves one batch of Laplacian-mode sources. A set-up, which includes making those, "repays"
after the number of solves from which it takes less time in all than the row above it.
GAUGE is any gauge file; without one, a field is generated.
"""

import statistics
import time
from collections.abc import Callable
from typing import Any

from harness import Bench, Result, field_options, timed

import click
from batch import Batch

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend
from rhogpu.dirac.action import QuarkAction
from rhogpu.solver.settings import SolverSettings

SOLVERS = {
    "bicgstab": SolverSettings(method="bicgstab"),
    "quick": SolverSettings(setup="quick"),
    "thorough": SolverSettings(setup="thorough"),
}


def measure(
    backend: Backend,
    links: ComplexArray,
    action: QuarkAction,
    settings: SolverSettings,
    clock: Callable[[], float],
    repeat: int,
) -> dict[str, Any]:
    def seconds_of(work: Callable[[], Result]) -> tuple[float, Result]:
        started = clock()
        _, result = timed(backend, work)
        return clock() - started, result

    setup, batch = seconds_of(lambda: Batch(backend, links, action, settings))
    batch.warm_up()
    runs = [seconds_of(batch.solve) for _ in range(repeat)]
    batch.check()
    times = [seconds / batch.lanes for seconds, _ in runs]
    return {
        "set-up s": setup,
        "s a solve": statistics.median(times),
        "spread": max(times) - min(times),
        "iterations": runs[0][1].mean(),
    }


def repays_after(row: dict[str, Any], simpler: dict[str, Any]) -> int | str:
    gain = simpler["s a solve"] - row["s a solve"]
    return round((row["set-up s"] - simpler["set-up s"]) / gain) if gain > 0 else "never"


@click.command(help=__doc__)
@field_options
@click.option("--kappa", "kappas", multiple=True, default=(0.1250,), show_default=True)
@click.option("--csw", default=1.0, show_default=True)
@click.option("--repeat", type=click.IntRange(1), default=3, show_default=True)
@click.option("--cpu-time", is_flag=True, help="Count the process's CPU time. Use one thread.")
def main(bench: Bench, kappas: tuple[float, ...], csw: float, repeat: int, cpu_time: bool) -> None:
    links, clock = bench.links(), time.process_time if cpu_time else time.perf_counter
    actions = [QuarkAction(kappa, csw, "strange") for kappa in kappas]
    for settings in SOLVERS.values():  # this compiles the kernels, on a corner of the field
        Batch(bench.backend, links[:8, :8, :8, :8].copy(), actions[-1], settings).warm_up()
    rows: list[dict[str, Any]] = []
    for action in actions:
        for place, (name, settings) in enumerate(SOLVERS.items()):
            row = measure(bench.backend, links, action, settings, clock, repeat)
            row["repays after"] = repays_after(row, rows[-1]) if place else None
            rows.append({"kappa": action.kappa, "solver": name} | row)
            click.echo(rows[-1], err=True)  # a run that is cut short keeps its rows
    bench.report("strange", rows)


if __name__ == "__main__":
    main()
