"""Reading, smearing and updating a gauge field, on a generated L^3 x 2L lattice.

The smearing kernels are timed against the plain NumPy formulas, and must agree with them.
"""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

from harness import output_option, report, require, timed

import click
import numpy as np

from rhogpu.backend import select_backend
from rhogpu.cli.options import backend_option
from rhogpu.gauge import reference
from rhogpu.gauge.formats import read_gauge, write_nersc
from rhogpu.gauge.heatbath import generate_ensemble
from rhogpu.gauge.smearing import Smearing, smear
from rhogpu.gauge.wilson_loops import wilson_loops

# The plain formulas are slow, so they see one cell of a periodic field, and their time is scaled.
CELL = (4, 4, 4, 8)
ALPHA = Smearing().alpha
PLAIN = {
    "nhyp": partial(reference.hyp, alpha=ALPHA, project=reference.project_u3),
    "hyp": partial(reference.hyp, alpha=ALPHA, project=reference.project_su3),
    "stout": partial(reference.stout_step, rho=Smearing().stout_rho),
}


@click.command(help=__doc__)
@click.option("--size", default=16, show_default=True, help="L, a multiple of 4.")
@backend_option
@output_option
def main(size: int, backend: str, output: Path | None) -> None:
    device = select_backend(backend)
    copies = (size // 4,) * 4 + (1, 1, 1)
    cell = next(generate_ensemble(device, CELL, 5.85, 1, seed=1))
    links = np.tile(cell, copies)
    rows = []
    for kind, plain in PLAIN.items():
        smear(device, cell, Smearing(kind))  # compiles the kernel
        seconds, smeared = timed(device, partial(smear, device, links, Smearing(kind)))
        plain_seconds, expected = timed(device, partial(plain, cell))
        require(np.abs(smeared - np.tile(expected, copies)).max() < 1e-10, f"{kind} differs")
        ratio = plain_seconds * np.prod(copies) / seconds
        rows.append({"work": kind, "seconds": seconds, "ratio to NumPy": ratio})
    wilson_loops(device, cell, 1, 1)
    seconds, _ = timed(device, partial(wilson_loops, device, links, size // 2, size))
    rows.append({"work": "Wilson loops", "seconds": seconds})
    chain = generate_ensemble(device, links.shape[3::-1], 5.85, 1, seed=1, thermalisation=4)
    rows.append({"work": "one sweep", "seconds": timed(device, partial(next, chain))[0] / 4})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "field.nersc"
        write_nersc(path, links)
        seconds, gauge = timed(device, partial(read_gauge, path))
        require(np.array_equal(gauge.links, links), "the links that were read differ")
        tracemalloc.start()
        read_gauge(path)
        memory = tracemalloc.get_traced_memory()[1] / links.nbytes
        tracemalloc.stop()
    rows.append({"work": "read and verify", "seconds": seconds, "peak memory / field": memory})
    report("gauge", rows, output, device)


if __name__ == "__main__":
    main()
