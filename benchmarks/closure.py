"""Pulls of g and m_rho over synthetic ensembles of the paper's size, with the default settings.

python benchmarks/closure.py                          # 200 seeds, the paper's three irreps
python benchmarks/closure.py --extended --seeds 12    # ten irreps against three, on the same data
"""

import sys
from dataclasses import replace
from pathlib import Path

from harness import output_option, report

import click
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from rhogpu.errors import RhoError
from support.closure import recover
from support.synthetic_correlators import PAPER_FRAMES, TEN_FRAMES, synthetic_ensemble


def summary(irreps, trials, seeds):
    row = {"irreps": irreps, "seeds": seeds, "fits": len(trials)}
    for name in ("g", "m_rho"):
        pulls = [trial[f"{name} pull"] for trial in trials]
        row[f"{name} pull mean"] = float(np.mean(pulls))
        row[f"{name} pull width"] = float(np.std(pulls, ddof=1))
        row[f"{name} median error"] = float(np.median([trial[f"{name} error"] for trial in trials]))
    for name in ("levels", "chi2/dof"):
        row[f"mean {name}"] = float(np.mean([trial[name] for trial in trials]))
    return row


@click.command(help=__doc__.splitlines()[0])
@click.option("--seeds", type=click.IntRange(2), default=200)
@click.option("--configs", type=click.IntRange(5), default=280)
@click.option("--extended", is_flag=True, help="Also fit all ten irreps.")
@output_option
def main(seeds, configs, extended, output):
    bases = [PAPER_FRAMES, TEN_FRAMES] if extended else [PAPER_FRAMES]
    trials = {len(frames): [] for frames in bases}
    for seed in range(seeds):
        ensemble = synthetic_ensemble(seed, configs, bases[-1], moving_pions=False)
        for frames in bases:
            channels = {name: ensemble.channels[name] for name in ("pion/000", *frames)}
            try:
                trials[len(frames)].append(recover(replace(ensemble, channels=channels)))
            except RhoError as fault:
                click.echo(f"seed {seed}, {len(frames)} irreps: {fault}", err=True)
    rows = [summary(irreps, found, seeds) for irreps, found in trials.items()]
    report("closure_extended" if extended else "closure", rows, output)


if __name__ == "__main__":
    main()
