"""The hashing, copying and writing of one configuration, without its arithmetic.

`rho contract` runs with the paper's settings on a free field, in a folder under TMPDIR. Random
arrays stand for the modes and the solutions, a copy in memory for each transfer to or from a GPU,
and a pause for each source time's solves. The contractions only read their inputs. The time that
is left is set beside that of the solves on a GPU, which is an input and not a measurement.
"""

import contextlib
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

from harness import output_option, report, require

import click
import numpy as np

from rhogpu.cli.main import main as rho
from rhogpu.contraction.evaluate import by_channel
from rhogpu.distillation.eigensolver import Modes
from rhogpu.distillation.perambulator import Perambulator
from rhogpu.gauge.formats import write_nersc
from rhogpu.pipeline import stages
from rhogpu.pipeline.job import Job
from rhogpu.storage import checkpoint
from rhogpu.storage.write_behind import WriteBehind

RUN_FILE = """
gauge = {{ files = "field.nersc", smearing = "none" }}
quark = {{ kappa = 0.12, boundary = "p+a" }}
distillation = {{ widths = {{ n = {}, m = {}, w = {} }} }}
"""
STAGES = ("eigensolve", "perambulate", "contract")


class StandIns:
    """For the eigensolver, `Perambulators` and the contractions."""

    description = "none"

    def __init__(self, size: int, modes: int, pause: float) -> None:
        self.pause, self.paused, self.solves_per_source_time = pause, 0.0, 8 * modes
        self.vectors = _noise(modes, size, size, size, 3)
        self.tau = _noise(2 * size, 4, 4, modes, modes)

    def lowest_modes(self, *_: object) -> Modes:
        return Modes(np.ones(len(self.vectors)), self.vectors.copy(), 0.0)

    def set_up(self, backend: object, links: object, vectors: Any, *_: Any, **__: Any) -> Any:
        require(all(np.isfinite(part.copy()).all() for part in vectors), "the modes hold a NaN")
        return self

    def compute(self, source: int, progress: object) -> Perambulator:
        started = time.perf_counter()
        time.sleep(self.pause)
        self.paused += time.perf_counter() - started
        counts = np.ones((2, 4, len(self.vectors)))
        self.tau.flat[0] = source
        return Perambulator("light", self.tau.copy(), counts.astype(np.int32), counts)

    def correlators(self, backend: object, plan: Any, *inputs: Any, **_: Any) -> dict[str, Any]:
        vectors, (line,) = inputs[2:4]
        bulk = plan.box.bulk
        line.at_sinks(bulk, bulk, plan.modes)
        for _ in plan.sweeps:
            for t in bulk:
                vectors[t].copy()
                tau = line.forward(t, len(bulk), plan.modes).solutions.copy()
                require(tau.flat[0] == t and tau.flat[-1] == self.tau.flat[-1], "another tau")
        entries = sum(size**2 for size in plan.sizes.values())
        return by_channel(plan, np.ones((entries, len(bulk)), complex))


def _noise(*shape: int) -> Any:
    return np.random.default_rng(0).random((*shape, 2)).view(complex)[..., 0]


@contextlib.contextmanager
def adding(totals: Counter[str], owner: object, name: str) -> Iterator[None]:
    """Adds up the seconds of a function's calls."""
    function = getattr(owner, name)

    def measured(*arguments: Any) -> Any:
        started = time.perf_counter()
        result = function(*arguments)
        totals[name] += time.perf_counter() - started
        return result

    with patch.object(owner, name, measured):
        yield


class WriteAtOnce(WriteBehind):
    def start(self, write: Callable[[], Any]) -> None:
        super().start(write)
        self.wait()


def measure(size: int, modes: int, pause: float, writer: type) -> dict[str, float]:
    stand_ins, totals = StandIns(size, modes, pause), Counter()
    numbers_hash = checkpoint.numbers_hash

    def counting_hash(parts: Iterator[Any]) -> str:
        return numbers_hash(totals.update(hashed=part.nbytes) or part for part in parts)

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        links = np.broadcast_to(np.eye(3, dtype=complex), (2 * size, size, size, size, 4, 3, 3))
        write_nersc(folder / "field.nersc", links)
        (folder / "run.toml").write_text(RUN_FILE.format(modes, 2 * modes // 3, modes // 3))
        for context in (
            patch.multiple(
                stages,
                lowest_modes=stand_ins.lowest_modes,
                Perambulators=stand_ins.set_up,
                correlators=stand_ins.correlators,
                WriteBehind=writer,
            ),
            *(adding(totals, stages.Stages, stage) for stage in STAGES),
            adding(totals, stages, "smearing_profile"),
            adding(totals, Job, "_attempt"),
            patch.object(checkpoint, "numbers_hash", counting_hash),
        ):
            stack.enter_context(context)
        rho(["contract", str(folder), "--backend=cpu"], standalone_mode=False)
        written = sum(path.stat().st_size for path in folder.glob("out/**/*.h5"))
    totals["eigensolve"] -= totals["smearing_profile"]
    totals["perambulate"] -= stand_ins.paused
    return {
        "GB written": written / 1e9,
        "GB hashed": totals["hashed"] / 1e9,
        **{f"{stage} s": totals[stage] for stage in STAGES},
        "all s": totals["_attempt"] - totals["smearing_profile"] - stand_ins.paused,
    }


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--size", type=click.IntRange(4), default=16, help="L of L^3 x 2L.")
@click.option("--modes", type=click.IntRange(3), default=96)
@click.option("--solve-ms", default=8.0, help="The modelled time of a solve.")
@click.option(
    "--pause",
    default=0.5,
    help="Seconds for a source time. One shorter than the solves can only hide less of a write.",
)
@output_option
def main(size: int, modes: int, solve_ms: float, pause: float, output: Path | None) -> None:
    solves = 2 * size * 8 * modes * solve_ms / 1e3
    rows = []
    for name, seconds, writer in (
        ("overlapped", min(pause, solves / (2 * size)), WriteBehind),
        ("not overlapped", 0, WriteAtOnce),
    ):
        row = measure(size, modes, seconds, writer)
        share = 100 * row["all s"] / (row["all s"] + solves)
        rows.append({"writes": name, **row, "modelled solves s": solves, "%": share})
    report("checkpoints", rows, output)


if __name__ == "__main__":
    main()
