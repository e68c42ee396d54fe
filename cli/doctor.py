"""`rho doctor`."""

import json
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import click

from rhogpu.backend import select_backend
from rhogpu.doctor.checks import run_checks
from rhogpu.doctor.environment import environment
from rhogpu.doctor.sample import Comparison, Sample
from rhogpu.doctor.speed import Speeds, batch_width, filling_lattice, measure_speeds
from rhogpu.errors import RhoError
from rhogpu.lattice.geometry import Dims, format_extents

from .extents import Extents
from .options import backend_option, json_option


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
    type=click.Choice([4, 8, 16, 32]),
    help="Right-hand sides at once.  [default: as the solver would choose]",
)
@click.option("--no-timings", is_flag=True, help="Only check the results.")
@json_option
def doctor(
    backend: str,
    device: int,
    lattice: Dims | None,
    batch: int | None,
    no_timings: bool,
    as_json: bool,
) -> None:
    """Check every kernel against a plain reference on this machine, and time it.

    Run it first on a new machine, and paste its output into a bug report. The exit status is 1
    if any check fails.
    """
    if lattice and min(lattice) < 4:
        raise click.BadParameter("each extent must be 4 or more", param_hint="--lattice")
    say: Callable[[str], None] = (lambda _: None) if as_json else click.echo
    report: dict[str, Any] = {"environment": environment(), "checks": [], "passed": False}
    for key, value in report["environment"].items():
        say(f"{key:<10} {value}")
    try:
        chosen = select_backend(backend, device=device)
        dims = lattice or filling_lattice(chosen)
        lanes = batch_width(chosen, dims, batch)
        report |= {"backend": chosen.name, "processor": chosen.description, "batch": lanes}
        say(f"\nChecking {chosen.name} ({chosen.description}), {lanes} right-hand sides at once")
        say(f"{'':<7}{'check':<32}{'error':>8}{'allowed':>9}")
        for comparison in run_checks(Sample(chosen, lanes)):
            report["checks"].append(asdict(comparison) | {"passed": comparison.passed})
            say(_check_line(comparison))
        if failed := [check["name"] for check in report["checks"] if not check["passed"]]:
            raise RhoError(
                f"these checks failed: {'; '.join(failed)}. Do not use the {chosen.name} backend "
                "on this machine, and put this output in a bug report."
            )
        if not no_timings:
            speeds = measure_speeds(chosen, dims, lanes)
            report["speeds"] = asdict(speeds)
            say(_speed_table(speeds))
        report["passed"] = True
        say(f"\nAll {len(report['checks'])} checks passed.")
    except RhoError as fault:
        report["fault"] = str(fault)
        raise
    finally:
        if as_json:
            click.echo(json.dumps(report, indent=2))


def _check_line(comparison: Comparison) -> str:
    start = f"{'ok' if comparison.passed else 'FAILED':<7}{comparison.name:<32}"
    if comparison.error is None:
        return f"{start}{comparison.fault}"
    return f"{start}{comparison.error:8.1e}{comparison.tolerance:9.1e}"


def _speed_table(speeds: Speeds) -> str:
    lines = [
        f"\nSpeed on {format_extents(speeds.dims)}",
        f"{'kernel':<32}{'launches':>9}{'median ms':>11}{'total s':>9}",
        *(
            f"{k.name:<32}{k.launches:9}{1e3 * k.median_seconds:11.3f}{k.total_seconds:9.3f}"
            for k in speeds.kernels
        ),
        f"\nSingle precision: peak {speeds.peak_gflops:.1f} Gflop/s, Dirac operator "
        f"{speeds.dirac_gflops:.1f} Gflop/s, stream {speeds.stream_gigabytes_per_second:.1f} GB/s",
        *(
            f"{1e3 * solve.seconds:.1f} ms a solve, {solve.iterations:.1f} iterations: "
            f"{solve.description}"
            for solve in speeds.solves
        ),
    ]
    return "\n".join(lines)
