"""Whole solves."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import gmres

from rhogpu.dirac.reference import dirac_matrix
from rhogpu.distillation.perambulator import Perambulators
from rhogpu.doctor.sample import ACTION, DOUBLE, Comparison, Sample, compare
from rhogpu.lattice.box import Box
from rhogpu.lattice.ordering import block_ordering
from rhogpu.solver.mixed import Solver
from rhogpu.solver.plan import plan_for
from rhogpu.solver.settings import SolverSettings


def deflated_solve(sample: Sample) -> Iterator[Comparison]:
    plan = plan_for(sample.box, SolverSettings(tolerance=1e-10), sample.lanes)
    sources = sample.noise(sample.lanes, *sample.dims[::-1], 4, 3)
    solutions, _ = Solver(sample.backend, sample.links, ACTION, plan).solve(sources, True)
    x, b = (fields.reshape(sample.lanes, -1).T for fields in (solutions, sources))
    yield compare("deflated solve", sample.dirac @ x, b, 1e-9)


def perambulator(sample: Sample) -> Iterator[Comparison]:
    times, modes, source_time = sample.dims[3], 1, 1
    vectors = sample.noise(times, modes, *sample.dims[2::-1], 3)
    settings = SolverSettings(tolerance=1e-8, method="bicgstab", batch=sample.lanes)
    box = Box(sample.dims, "p+a")
    solver = Perambulators(sample.backend, sample.links, vectors, ACTION, box, settings)

    basis = vectors.reshape(times, modes, -1, 3)
    sources = np.einsum(
        "t,ab,nxc->antxbc", np.eye(times)[source_time], np.eye(4), basis[source_time]
    )
    periodic, antiperiodic = (
        np.reshape(
            [gmres(matrix, source, rtol=1e-12)[0] for source in sources.reshape(4 * modes, -1)],
            sources.shape,
        )
        for matrix in (dirac_matrix(sample.links, ACTION, antiperiodic=False), sample.dirac)
    )
    antiperiodic[:, :, :source_time] *= -1
    plain = np.einsum("tmxc,antxbc->tbamn", basis.conj(), periodic + antiperiodic) / 2
    yield compare("P+A perambulator, BiCGStab", solver.compute(source_time).data, plain, 1e-7)


def boundary_flip(sample: Sample) -> Iterator[Comparison]:
    """It only makes the second boundary's first guess, so no perambulator would show a fault."""
    backend, ordering, x = (
        sample.backend,
        block_ordering(sample.dims, sample.dims),
        sample.spinors(),
    )
    field = sample.field(ordering, x, np.float64)
    flipped = np.arange(sample.dims[3], dtype=np.int32) % 2
    flip = backend.kernel("sources", "flip_slices", np.float64, sample.lanes)
    flip(ordering.volume, field, backend.upload(ordering.times), backend.upload(flipped))
    signs = np.repeat(1 - 2 * flipped, len(x) // len(flipped))[:, None]
    yield compare("boundary flip", sample.columns(ordering, field), signs * x, DOUBLE)
