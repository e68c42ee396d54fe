"""What the benchmarks share: their options, their gauge field, timing and the report."""

import rhogpu  # isort: skip  (before NumPy)

import functools
import json
import platform
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import click
import numpy as np
import psutil
from rich.console import Console
from rich.table import Table

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend, select_backend
from rhogpu.cli.options import backend_option
from rhogpu.errors import RhoError
from rhogpu.gauge.formats import read_gauge
from rhogpu.gauge.heatbath import generate_ensemble
from rhogpu.gauge.smearing import Smearing, smear

RESULTS = Path(__file__).parent / "results"
Result = TypeVar("Result")

output_option = click.option(
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The JSON file.  [default: benchmarks/results/NAME.json]",
)


@dataclass(frozen=True)
class Bench:
    """The options that the benchmarks on a gauge field share."""

    backend: Backend
    gauge: Path | None
    smearing: str
    size: int
    output: Path | None

    def links(self) -> ComplexArray:
        return load_field(self.backend, self.gauge, self.smearing, self.size)

    def report(self, name: str, rows: list[dict[str, Any]]) -> None:
        report(name, rows, self.output, self.backend)


def field_options(main: Callable[..., None]) -> Callable[..., None]:
    """Adds the options of a Bench, which `main` then takes as its first argument."""

    @functools.wraps(main)
    def function(backend: str, **options: Any) -> None:
        shared = (options.pop(name) for name in ("gauge", "smearing", "size", "output"))
        bench = Bench(select_backend(backend), *shared)
        main(bench, **options)

    for option in (
        output_option,
        backend_option,
        click.option("--size", default=16, show_default=True, help="L of a generated L^3 x 2L."),
        click.option(
            "--smearing",
            type=click.Choice(["nhyp", "hyp", "none"]),
            default="nhyp",
            show_default=True,
        ),
        click.argument(
            "gauge", required=False, type=click.Path(exists=True, dir_okay=False, path_type=Path)
        ),
    ):
        function = option(function)
    return function


def thin_field(backend: Backend, gauge: Path | None, size: int, **kind: Any) -> ComplexArray:
    """The file's links, or a quenched field at about the paper's lattice spacing."""
    if gauge is None:
        dims = (size, size, size, 2 * size)
        return next(generate_ensemble(backend, dims, 5.85, 1, seed=1, thermalisation=30, **kind))
    try:
        return read_gauge(gauge).links
    except RhoError as fault:
        raise click.ClickException(str(fault)) from None


def load_field(backend: Backend, gauge: Path | None, smearing: str, size: int) -> ComplexArray:
    return smear(backend, thin_field(backend, gauge, size), Smearing(smearing))


def timed(backend: Backend, work: Callable[[], Result]) -> tuple[float, Result]:
    backend.synchronize()
    started = time.perf_counter()
    result = work()
    backend.synchronize()
    return time.perf_counter() - started, result


def peak_gb(usage: resource.struct_rusage) -> float:
    """A process's peak of host memory."""
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def require(holds: bool, what: str) -> None:
    """A time counts only if the result is right."""
    if not holds:
        raise click.ClickException(f"wrong result: {what}")


def report(
    name: str, rows: list[dict[str, Any]], output: Path | None, backend: Backend | None = None
) -> None:
    """Print the rows as a table, and write them as JSON with the hardware."""
    hardware = _hardware(backend)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    table = Table(*columns, title=name, box=None)
    for row in rows:
        table.add_row(*(_cell(row.get(column)) for column in columns))
    console = Console(markup=False, highlight=False, width=160)
    console.print(table, "; ".join(f"{key}: {value}" for key, value in hardware.items()))
    output = output or RESULTS / f"{name}.json"
    output.parent.mkdir(parents=True, exist_ok=True)
    document = {"benchmark": name, "hardware": hardware, "rows": rows}
    output.write_text(json.dumps(document, indent=1, default=np.generic.item) + "\n")


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"
    return "" if value is None else str(value)


def _hardware(backend: Backend | None) -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "processor": names[0] if names else platform.machine(),
        "cores": psutil.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9),
        "backend": f"{backend.name}: {backend.description}" if backend else None,
        "rhogpu": rhogpu.__version__,
    }
