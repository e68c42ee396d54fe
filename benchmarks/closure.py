"""Pulls of the rho and the K* over synthetic ensembles of the paper's size, with default settings.

python benchmarks/closure.py                              # 200 seeds of each family
python benchmarks/closure.py paper --extended --seeds 12  # ten irreps against three, on one set
python benchmarks/closure.py kpi --save correlators.h5    # the first seed, for `rho analyze`
"""

import sys
from dataclasses import replace
from pathlib import Path

from harness import output_option, report

import click
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from rhogpu.errors import RhoError
from rhogpu.storage.correlator_file import write_correlators
from support.closure import KPI_FAMILIES, draw, draw_kpi, level_summary, recover, recover_family
from support.synthetic_correlators import PAPER_FRAMES, STUDIES, TEN_FRAMES


def summary(family, trials, seeds, **kind):
    row = {"family": family, **kind, "seeds": seeds, "fits": len(trials)}
    for name in [key.removesuffix(" pull") for key in trials[0] if key.endswith(" pull")]:
        pulls = [trial[f"{name} pull"] for trial in trials]
        row[f"{name} pull mean"] = float(np.mean(pulls))
        row[f"{name} pull width"] = float(np.std(pulls, ddof=1))
        row[f"{name} beyond 3 errors"] = float(np.mean(np.abs(pulls) > 3))
        row[f"{name} median error"] = float(np.median([trial[f"{name} error"] for trial in trials]))
    for name in ("levels", "chi2/dof"):
        row[f"mean {name}"] = float(np.mean([trial[name] for trial in trials]))
    return row


def family_rows(family, seeds, configs, bases):
    study, trials = STUDIES[family], {len(frames): [] for frames in bases}
    for seed in seeds:
        ensemble = draw(study, seed, configs, bases[-1])
        for frames in bases:
            unused = bases[-1].keys() - frames.keys()
            channels = {name: m for name, m in ensemble.channels.items() if name not in unused}
            try:
                trials[len(frames)].append(recover(replace(ensemble, channels=channels), study))
            except RhoError as fault:
                click.echo(f"{family}, seed {seed}, {len(frames)} irreps: {fault}", err=True)
    return [summary(family, found, len(seeds), irreps=count) for count, found in trials.items()]


def kpi_row(family, seeds, configs):
    trials = []
    for seed in seeds:
        try:
            trials.append(recover_family(family, seed, configs))
        except RhoError as fault:
            click.echo(f"{family}, seed {seed}: {fault}", err=True)
    return summary(family, trials, len(seeds)) | level_summary(trials)


@click.command(help=__doc__.splitlines()[0])
@click.argument("families", nargs=-1, type=click.Choice([*STUDIES, *KPI_FAMILIES]))
@click.option("--seeds", type=click.IntRange(2), default=200)
@click.option("--first-seed", type=click.IntRange(0), default=0)
@click.option("--configs", type=click.IntRange(5), default=280)
@click.option("--extended", is_flag=True, help="Also fit all ten irreps of the rho.")
@click.option("--save", type=click.Path(path_type=Path), help="Only write one ensemble.")
@output_option
def main(families, seeds, first_seed, configs, extended, save, output):
    bases = [PAPER_FRAMES, TEN_FRAMES] if extended else [PAPER_FRAMES]
    families, rows = families or [*STUDIES, *KPI_FAMILIES], []
    if save:
        family = families[0]
        if family in KPI_FAMILIES:
            return write_correlators(save, draw_kpi(family, first_seed, configs))
        return write_correlators(save, draw(STUDIES[family], first_seed, configs, bases[-1]))
    numbers = range(first_seed, first_seed + seeds)
    for family in families:
        if family in KPI_FAMILIES:
            rows.append(kpi_row(family, numbers, configs))
        else:
            rows += family_rows(family, numbers, configs, bases)
    report("closure_extended" if extended else "closure", rows, output)


if __name__ == "__main__":
    main()
