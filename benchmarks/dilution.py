"""The errors that stochastic LapH would give on an ensemble, beside those of exact distillation.

RUN is the run file of a finished exact run with light quarks and periodic fields, which has kept
the perambulators of every source time. A stochastic line is a linear function of those, so nothing
is solved again. Each scheme is NOISES,LOOP_NOISES,MODE_INTERLACE,TIME_INTERLACE,SOURCE_TIMES, where
the last is the number of evenly spaced source times.

`meson` and `two_mesons` are errors over the exact run's: the median over the diagonal entries of
those operators, at t = 1 to 4. The other columns are each level's energy.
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
from rhogpu.contraction.plan import plan_contractions
from rhogpu.distillation.dilution import Dilution, Noise, StochasticSettings
from rhogpu.gauge.formats import read_gauge
from rhogpu.gauge.smearing import smear
from rhogpu.notation import with_error
from rhogpu.operators.bases import channels
from rhogpu.operators.stored import read_correlators
from rhogpu.settings.run_file import Run, load_run
from rhogpu.storage.correlator_file import CorrelatorSet, write_correlators

KEYS = "noises", "loop_noises", "mode_interlace", "time_interlace"
SCHEMES = "4,1,2,8,4", "4,1,4,8,4", "4,1,8,8,4", "5,2,8,16,4"


def estimate(backend: Backend, run: Run, exact: CorrelatorSet, scheme: str) -> CorrelatorSet:
    *numbers, count = map(int, scheme.split(","))
    box = run.box(tuple(exact.parameters["dims"]), False)
    settings = StochasticSettings(**dict(zip(KEYS, numbers, strict=True)))
    dilution = Dilution(settings, run.distillation.modes, box.bulk)
    times = [k * box.slices // count for k in range(count)]
    measured = channels(run.operators, run.distillation.widths, box.dims)
    plan, found = plan_contractions(measured, box, dilution=dilution), []
    for name, path in zip(exact.configs, run.gauge_files, strict=True):
        folder, tau = run.out_dir / name, []
        links = smear(backend, read_gauge(path).links, run.laplacian_smearing)
        for time in box.bulk:
            with h5py.File(folder / "perambulators" / f"t{time:03d}.h5") as file:
                tau.append(file["perambulator"][()])
        with h5py.File(folder / "eigenvectors.h5") as file:
            modes = file["eigenvalues"][()], file["eigenvectors"][()]
        noise = Noise(dilution, exact.inputs["configurations"][name])
        found.append(
            correlators(backend, plan, links, *modes, noisy_line(tau.__getitem__, times, noise))
        )
    matrices = {
        name: replace(matrix, data=np.array([each[name] for each in found]))
        for name, matrix in exact.channels.items()
    }
    lines = count * settings.noises + settings.loop_noises * dilution.time_step * bool(
        plan.equal_times
    )
    record = {"solves": lines * 4 * dilution.columns * len(box.solves)}
    return replace(exact, channels=matrices, record=record)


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
@backend_option
@output_option
def main(run_file: Path, schemes: tuple[str, ...], backend: str, output: Path | None) -> None:
    run, chosen = load_run(run_file), select_backend(backend)
    exact = read_correlators(run.out_dir / "correlators.h5")
    box = run.box(tuple(exact.parameters["dims"]), False)
    solves = box.slices * 4 * run.distillation.modes * len(box.solves)
    columns: dict[str, dict[str, Any]] = {"exact": {"solves": solves} | levels(run, exact)}
    for scheme in schemes:
        found = estimate(chosen, run, exact, scheme)
        write_correlators(run.out_dir / f"dilution_{scheme}.h5", found)
        columns[scheme] = found.record | compare(found, exact) | levels(run, found)
    keys = dict.fromkeys(key for column in reversed(columns.values()) for key in column)
    rows = [{"quantity": key} | {name: c.get(key) for name, c in columns.items()} for key in keys]
    report("dilution", rows, output, chosen)


if __name__ == "__main__":
    main()
