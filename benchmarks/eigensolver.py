"""The lowest Laplacian modes of a time slice, against scipy.sparse.linalg.eigsh.

Both are held to the same residual, measured with the plain sparse matrix. GAUGE is any gauge
file; without one, a field is generated.
"""

from functools import partial

from harness import Bench, field_options, require, timed

import click
import numpy as np
from scipy.sparse.linalg import eigsh

from rhogpu.dirac.reference import laplacian_matrix
from rhogpu.distillation.eigensolver import TOLERANCE, lowest_modes


@click.command(help=__doc__)
@field_options
@click.option("--modes", default=96, show_default=True)
@click.option("--slices", default=3, show_default=True)
def main(bench: Bench, modes: int, slices: int) -> None:
    device = bench.backend
    links = bench.links()
    lowest_modes(device, links[0], 1)  # compiles the kernels
    rows = []
    for time, slice_links in enumerate(links[:slices]):
        matrix = laplacian_matrix(slice_links).tocsr()
        seconds, ours = timed(device, partial(lowest_modes, device, slice_links, modes))
        # ARPACK's tolerance is relative to each eigenvalue.
        peer = partial(eigsh, matrix, modes, which="SA", tol=TOLERANCE / ours.values[-1])
        peer_seconds, (values, vectors) = timed(device, peer)
        columns = ours.vectors.reshape(modes, -1).T
        residual = np.linalg.norm(matrix @ columns - columns * ours.values, axis=0).max()
        require(residual <= TOLERANCE, f"the residual is {residual:.1e}")
        require(np.allclose(np.sort(values), ours.values, rtol=0, atol=1e-9), "eigenvalues differ")
        rows.append(
            {
                "slice": time,
                "seconds": seconds,
                "residual": residual,
                "eigsh seconds": peer_seconds,
                "eigsh residual": np.linalg.norm(matrix @ vectors - vectors * values, axis=0).max(),
                "ratio": peer_seconds / seconds,
            }
        )
    bench.report("eigensolver", rows)


if __name__ == "__main__":
    main()
