"""The solver's parts, one by one: a fault in a preconditioner would only slow a whole solve."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from rhogpu.arrays import ComplexArray
from rhogpu.backend import DeviceArray
from rhogpu.dirac.fields import field_shape
from rhogpu.dirac.reference import SparseMatrix
from rhogpu.doctor.sample import BLOCK, SINGLE, Comparison, Sample, compare
from rhogpu.lattice.ordering import Ordering, block_ordering
from rhogpu.solver.coarse import NoPreconditioner, coarse_operators
from rhogpu.solver.gcr import Gcr
from rhogpu.solver.nesting import Nested
from rhogpu.solver.polynomial import fitted_polynomial
from rhogpu.solver.sap import Sap
from rhogpu.solver.stack import Stack
from rhogpu.solver.subspace import Subspace

_MODES = 12


def vector_work(sample: Sample) -> Iterator[Comparison]:
    backend, ordering = sample.backend, block_ordering(sample.dims, BLOCK)
    vectors = np.array([sample.spinors() for _ in range(3)])
    stack = Stack(backend, 3, field_shape(ordering.volume, sample.lanes))
    for slot, vector in enumerate(vectors):
        backend.copy(stack[slot], sample.field(ordering, vector, np.float32))
    plain = (vectors.conj() * vectors[2]).sum(axis=1)
    yield compare("dot products", stack.dots(range(3), stack[2]), plain, SINGLE)

    weights, factors = sample.noise(2, sample.lanes), sample.noise(sample.lanes).real.copy()
    plain = weights[0] * vectors[0] + weights[1] * vectors[2]
    total = sample.field(ordering, vectors[1], np.float64)
    stack.accumulate(total, [0, 2], weights, factors)
    stack.combine(stack[0], [0, 2], weights)
    found = [sample.columns(ordering, field) for field in (stack[0], total)]
    yield compare("linear combinations", found, [plain, vectors[1] + factors * plain], SINGLE)


def schwarz_cycle(sample: Sample) -> Iterator[Comparison]:
    """A sweep is z += (A / omega + the hops from sites that it has passed)^-1 (b - D z)."""
    operator, b, plain = sample.operator(np.float32, BLOCK), sample.spinors(), sample.spinors()
    ordering = operator.ordering
    z, rhs, left = (sample.field(ordering, columns, np.float32) for columns in (plain, b, b))
    sap = Sap(operator)
    for colour in (0, 1):
        sap.solve_blocks(operator, colour, z, left if colour else None, rhs)

    place = ordering.positions
    blocks = place // ordering.block_volume
    site = sample.dirac_part(lambda row, column: row == column)
    forth = sample.dirac_part(lambda i, j: (blocks[i] == blocks[j]) & (place[j] < place[i]))
    back = sample.dirac_part(lambda i, j: (blocks[i] == blocks[j]) & (place[j] > place[i]))
    relaxed = site / sap.sweeps.over_relaxation
    black = np.repeat(blocks >= ordering.block_count // 2, 12)[:, None]
    for rows in (~black, black):
        for sweep in [relaxed + forth, relaxed + back] * sap.sweeps.returns + [site + forth]:
            plain += spsolve(sweep, rows * (b - sample.dirac @ plain))
    found = [sample.columns(ordering, field) for field in (z, left)]
    yield compare("SAP cycle", found, [plain, b - black * (sample.dirac @ plain)], SINGLE)


def coarse_grid(sample: Sample) -> Iterator[Comparison]:
    backend, operator = sample.backend, sample.operator(np.float32, BLOCK)
    ordering = operator.ordering
    subspace = Subspace(backend, ordering, _MODES, sample.lanes)
    modes = sample.noise(12 * ordering.volume, _MODES)
    for batch in subspace.batches(_MODES):
        subspace.store(batch, sample.field(ordering, modes[:, batch], np.float32))
    prolongator, x = _cut_into_blocks(ordering, modes), sample.spinors()
    fine = sample.field(ordering, x, np.float32)
    coarse = backend.empty(subspace.coarse_shape, np.float32)
    subspace.restrict(coarse, fine)
    plain = prolongator.conj().T @ x
    yield compare("restriction", _coarse_columns(sample, coarse), plain, SINGLE)
    subspace.prolong(fine, coarse)
    yield compare("prolongation", sample.columns(ordering, fine), prolongator @ plain, SINGLE)

    # P (P^+ D P)^-1 P^+ is the same for every basis of the subspace.
    subspace.orthonormalise()
    subspace.restrict(coarse, sample.field(ordering, x, np.float32))
    norms = np.linalg.norm(_coarse_columns(sample, coarse), axis=0)
    projected = prolongator @ spsolve(prolongator.conj().T @ prolongator, plain)
    yield compare("orthonormal subspace", norms, np.linalg.norm(projected, axis=0), SINGLE)
    galerkin = coarse_operators(subspace, operator, [True])[True]
    galerkin.solve(
        coarse, Gcr(backend, galerkin.red_shape, 32, NoPreconditioner(), Nested("", 1e-5))
    )
    subspace.prolong(fine, coarse)
    plain = prolongator @ spsolve(prolongator.conj().T @ sample.dirac @ prolongator, plain)
    yield compare("coarse solve", sample.columns(ordering, fine), plain, 1e-4)

    # Repeating the polynomial on what it leaves must converge on the same solution.
    polynomial = fitted_polynomial(galerkin, 0.05, passes=1)
    stack = Stack(backend, 4, galerkin.red_shape)
    backend.copy(stack[0], coarse[: galerkin.red_shape[0]])
    galerkin.residual(stack[1], None, stack[0])
    backend.copy(stack[2], stack[0])
    for _ in range(8):
        polynomial.solve(galerkin, stack[3], stack[1], stack[1])
        stack.combine(stack[2], [2, 3], [[1], [1]])
    exact, left = (_coarse_columns(sample, stack[slot]) for slot in (0, 2))
    yield compare("coarse polynomial", exact - left, exact, SINGLE)


def _cut_into_blocks(ordering: Ordering, modes: ComplexArray) -> SparseMatrix:
    """P, whose columns are (block, chirality, mode)."""
    rows, mode = np.indices(modes.shape).reshape(2, -1)
    half = 2 * (ordering.positions[rows // 12] // ordering.block_volume) + rows % 12 // 6
    return sparse.csc_array((modes.ravel(), (rows, half * _MODES + mode)))


def _coarse_columns(sample: Sample, coarse: DeviceArray) -> ComplexArray:
    parts = sample.backend.download(coarse).reshape(-1, 2, sample.lanes)
    return np.asarray(parts[:, 0] + 1j * parts[:, 1])
