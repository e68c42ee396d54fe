"""`rho doctor`."""

import json
import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, TypeAlias

import click

from rhogpu.arrays import BATCHES
from rhogpu.backend import Backend, select_backend
from rhogpu.backend.sizes import keep_sizes
from rhogpu.doctor.checks import run_checks
from rhogpu.doctor.environment import environment
from rhogpu.doctor.sample import Sample
from rhogpu.doctor.source_time import time_source_time
from rhogpu.doctor.speed import batch_width, filling_lattice, measure_speeds
from rhogpu.doctor.trial_field import TrialField
from rhogpu.doctor.tuning import best_sizes, try_sizes
from rhogpu.errors import RhoError
from rhogpu.lattice.geometry import Dims

from . import doctor_tables as tables
from .extents import Extents
from .options import backend_option, json_option

Say: TypeAlias = Callable[[str], None]
_MODES_PER_SITE = 96 / 16**3  # the paper's


@click.command()
@backend_option
@click.option("--device", type=click.IntRange(0), default=0, help="The GPU to check.  [default: 0]")
@click.option(
    "--lattice",
    type=Extents(),
    help="Extents for the timings.  [default: 16x16x16x32 on a GPU, 8x8x8x16 on a few cores]",
)
@click.option(
    "--batch",
    type=click.Choice(BATCHES),
    help="Right-hand sides at once.  [default: as the solver would choose]",
)
@click.option(
    "--modes",
    type=click.IntRange(1),
    help="Modes of the source time that is timed.  [default: 96 on a GPU, one batch on a CPU]",
)
@click.option(
    "--tune/--no-tune",
    default=None,
    help="Try the batch and team sizes, and keep the fastest for later runs.  "
    "[default: on a GPU, unless --batch is given]",
)
@click.option("--no-timings", is_flag=True, help="Only check the results.")
@json_option
def doctor(
    backend: str,
    device: int,
    lattice: Dims | None,
    batch: int | None,
    modes: int | None,
    tune: bool | None,
    no_timings: bool,
    as_json: bool,
) -> None:
    """Check every kernel against a plain reference on this machine, and time it.

    Run it first on a new machine, and paste its output into a bug report. The exit status is 1
    if any check fails. It also times a whole source time, and on a GPU it finds the fastest batch
    and team sizes, which later runs use.
    """
    if lattice and min(lattice) < 4:
        raise click.BadParameter("each extent must be 4 or more", param_hint="--lattice")
    if no_timings and (tune or modes):
        raise click.UsageError("--tune and --modes need the timings that --no-timings leaves out")
    if batch and tune:
        raise click.UsageError("--tune tries every batch, so it takes no --batch")
    say: Say = (lambda _: None) if as_json else click.echo
    report: dict[str, Any] = {"environment": environment(), "checks": [], "passed": False}
    for key, value in report["environment"].items():
        say(f"{key:<10} {value}")
    try:
        chosen = select_backend(backend, device=device)
        dims = lattice or filling_lattice(chosen)
        lanes, on_gpu = batch_width(chosen, dims, batch), chosen.name == "cuda"
        sites = math.prod(dims[:3])
        modes = modes or max(lanes // 4, min(96, int(_MODES_PER_SITE * sites)) * on_gpu)
        if modes > 3 * sites:
            raise click.BadParameter(f"a slice has only {3 * sites} modes", param_hint="--modes")
        report |= {"backend": chosen.name, "processor": chosen.description, "batch": lanes}
        say(f"\nChecking {chosen.name} ({chosen.description}), {lanes} right-hand sides at once")
        say(f"{'':<7}{'check':<32}{'error':>8}{'allowed':>9}")
        for comparison in run_checks(Sample(chosen, lanes)):
            report["checks"].append(asdict(comparison) | {"passed": comparison.passed})
            say(tables.check_line(comparison))
        if failed := [check["name"] for check in report["checks"] if not check["passed"]]:
            raise RhoError(
                f"these checks failed: {'; '.join(failed)}. Do not use the {chosen.name} backend "
                "on this machine, and put this output in a bug report."
            )
        if not no_timings:
            tune = on_gpu and not batch if tune is None else tune
            speeds, field = measure_speeds(chosen, dims, lanes, max(modes, tune * BATCHES[-1] // 4))
            report["speeds"] = asdict(speeds)
            say(tables.speed_table(speeds))
            if tune:
                report["tuning"] = _tune(chosen, field, say)
            report["sizes"] = asdict(chosen.sizes)
            say(tables.sizes_line(chosen.sizes))
            timed = time_source_time(chosen, field, modes, batch, speeds.rates)
            report["source_time"] = asdict(timed)
            say(tables.source_time_table(timed))
        report["passed"] = True
        say(f"\nAll {len(report['checks'])} checks passed.")
    except RhoError as fault:
        report["fault"] = str(fault)
        raise
    finally:
        if as_json:
            click.echo(json.dumps(report, indent=2))


def _tune(backend: Backend, field: TrialField, say: Say) -> dict[str, Any]:
    say(tables.TRIAL_HEADER)
    trials = []
    for trial in try_sizes(backend, field, BATCHES):
        trials.append(trial)
        say(tables.trial_line(trial))
    backend.sizes = best_sizes(trials, backend.lane_choices[-1])
    if path := keep_sizes(backend.model, backend.sizes):
        say(f"The fastest are kept in {path}")
    return {"trials": list(map(asdict, trials)), "file": path and str(path)}
