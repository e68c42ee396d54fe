"""The errors that stochastic LapH would give on an ensemble, beside those of exact distillation.

RUN is the run file of a finished exact run with light quarks and periodic fields, which has kept
the perambulators of every source time. A stochastic line is a linear function of those, so nothing
is solved again. Each scheme is NOISES,LOOP_NOISES,MODE_INTERLACE,TIME_INTERLACE,SOURCE_TIMES, where
the last is the number of evenly spaced source times. Its correlators are kept in the run's folder.

`meson` and `two_mesons` are errors over the exact run's: the median over the diagonal entries of
those operators, at t = 1 to 4. The rows after them are each level's energy.
"""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from harness import output_option, report, require

import click
import h5py
import numpy as np

from rhogpu.analysis.ensemble import analyse_ensemble
from rhogpu.analysis.results import summarise
from rhogpu.backend import Backend, select_backend
from rhogpu.cli.options import backend_option
from rhogpu.contraction.evaluate import correlators
from rhogpu.contraction.noisy_line import noisy_line
from rhogpu.distillation.dilution import Noise, StochasticSettings
from rhogpu.gauge.formats import read_gauge
from rhogpu.gauge.smearing import smear
from rhogpu.lattice.box import Box
from rhogpu.notation import with_error
from rhogpu.operators.settings import OperatorSettings
from rhogpu.operators.stored import read_correlators
from rhogpu.pipeline.provenance import Stage, parameters
from rhogpu.pipeline.store import Missing
from rhogpu.pipeline.workload import Workload
from rhogpu.settings.run_file import Run, load_run
from rhogpu.storage.correlator_file import CorrelatorSet, write_correlators

KEYS = "noises", "loop_noises", "mode_interlace", "time_interlace"
SCHEMES = "5,2,8,16,4", "4,1,4,8,4"


def with_scheme(run: Run, box: Box, scheme: str) -> Run:
    *numbers, count = map(int, scheme.split(","))
    times = tuple(k * box.slices // count for k in range(count))
    tables = {
        "stochastic": StochasticSettings(**dict(zip(KEYS, numbers, strict=True))),
        "distillation": run.distillation.model_copy(update={"source_times": times}),
    }
    return run.model_copy(update=tables)


def costs(work: Workload) -> dict[str, float]:
    """Of one configuration, without its eigenvectors and correlators."""
    disk = work.disk_bytes([Missing(solves=work.inversions)], Stage.PERAMBULATE)
    return {"solves": work.solves(work.inversions), "disk_mb": disk / 1e6}


def estimate(backend: Backend, work: Workload, exact: CorrelatorSet) -> CorrelatorSet:
    run, bulk, found = work.run, work.box.bulk, []
    assert work.dilution is not None
    for name, path in zip(exact.configs, run.gauge_files, strict=True):
        folder, tau = run.out_dir / name, []
        links = smear(backend, read_gauge(path).links, run.laplacian_smearing)
        for time in bulk:
            with h5py.File(folder / "perambulators" / f"t{time:03d}.h5") as file:
                tau.append(file["perambulator"][()])
        with h5py.File(folder / "eigenvectors.h5") as file:
            modes = file["eigenvalues"][()], file["eigenvectors"][()]
        noise = Noise(work.dilution, exact.inputs["configurations"][name])
        line = noisy_line(tau.__getitem__, work.source_times, noise)
        found.append(correlators(backend, work.contraction(len(bulk)), links, *modes, line))
    matrices = {
        name: replace(matrix, data=np.array([each[name] for each in found]))
        for name, matrix in exact.channels.items()
    }
    return replace(exact, channels=matrices, parameters=parameters(run, work.box, Stage.CONTRACT))


def compare(found: CorrelatorSet, exact: CorrelatorSet) -> dict[str, float]:
    ratios: dict[int, list[float]] = {1: [], 2: []}
    pulls = []
    for name, matrix in exact.channels.items():
        ours, theirs = (
            np.einsum("ctii->ict", m.data[:, 1:5]).real for m in (found.channels[name], matrix)
        )
        for operator, a, b in zip(matrix.operators, ours, theirs, strict=True):
            mesons = max(map(len, matrix.contents[operator].products))
            ratios[mesons] += list(a.std(axis=0) / b.std(axis=0))
            pulls += list((a - b).mean(axis=0) / (a - b).std(axis=0, ddof=1) * len(a) ** 0.5)
    width = float(np.sqrt(np.mean(np.square(pulls))))
    require(width < 2, f"the pulls against exact distillation have a width of {width:.1f}")
    return {"meson": np.median(ratios[1]), "two_mesons": np.median(ratios[2]), "pull_width": width}


def levels(run: Run, found: CorrelatorSet) -> dict[str, str]:
    with warnings.catch_warnings(action="ignore"):
        results = summarise(analyse_ensemble(found, run.analysis), run.analysis, None, [])
    return {
        f"{name} {level.level}": "none"
        if level.reason
        else with_error(level.energy.value, level.energy.error) + " ?" * bool(level.energy.doubt)
        for name, channel in results.channels.items()
        for level in channel.levels
    }


@click.command(help=__doc__)
@click.argument("run_file", metavar="RUN", type=click.Path(exists=True, path_type=Path))
@click.option("--scheme", "schemes", multiple=True, default=SCHEMES, show_default=True)
@click.option("--paper", is_flag=True, help="Only the paper's basis, which is quicker.")
@backend_option
@output_option
def main(
    run_file: Path, schemes: tuple[str, ...], paper: bool, backend: str, output: Path | None
) -> None:
    run, chosen = load_run(run_file), select_backend(backend)
    exact = read_correlators(run.out_dir / "correlators.h5")
    box = run.box(tuple(exact.parameters["dims"]), False)
    if paper:
        run = run.model_copy(update={"operators": OperatorSettings()})
        kept = {c.name: exact.channels[c.name] for c in Workload(run, box).channels}
        exact = replace(exact, channels=kept)
    columns: dict[str, dict[str, Any]] = {"exact": costs(Workload(run, box)) | levels(run, exact)}
    for scheme in schemes:
        work = Workload(with_scheme(run, box, scheme), box)
        path = run.out_dir / f"dilution_{exact.fingerprint[:8]}_{run.operators.basis}_{scheme}.h5"
        if not path.exists() or read_correlators(path).inputs != exact.inputs:
            write_correlators(path, estimate(chosen, work, exact))
        found = read_correlators(path)
        columns[scheme] = costs(work) | compare(found, exact) | levels(run, found)
    keys = dict.fromkeys(key for column in reversed(columns.values()) for key in column)
    rows = [{"quantity": key} | {name: c.get(key) for name, c in columns.items()} for key in keys]
    report("dilution", rows, output, chosen)


if __name__ == "__main__":
    main()
