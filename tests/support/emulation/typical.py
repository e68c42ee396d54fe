"""The solver's kernels, launched once with a real solve's blocks and modes."""

import numpy as np

from rhogpu.dirac.fields import field_shape
from rhogpu.doctor.sample import Sample
from rhogpu.solver.block_matrix import BlockMatrix
from rhogpu.solver.plan import MODES
from rhogpu.solver.sap import Sap
from rhogpu.solver.stack import ChunkedSum, Stack
from rhogpu.solver.subspace import Subspace


def typical_launches(backend, lanes):
    """Allocates, and returns the function that launches."""
    sample = Sample(backend, lanes, (8, 8, 8, 8))
    operator = sample.operator(np.float32, (4, 4, 4, 4))
    ordering = operator.ordering
    shape = field_shape(ordering.volume, lanes)
    stack, sap = Stack(backend, 4, shape), Sap(operator)
    for slot in range(stack.size):
        backend.copy(stack[slot], backend.upload(sample.rng.random(shape, np.float32)))
    subspace = Subspace(backend, ordering, MODES, lanes)
    subspace.store(slice(0, min(lanes, MODES)), stack[0])
    coarse, hopped = (backend.zeros(subspace.coarse_shape, np.float32) for _ in range(2))
    blocks = np.zeros((ordering.block_count, 8, 2 * MODES, 2 * MODES), np.complex64)
    hop = BlockMatrix(backend, blocks, ordering.block_neighbours, lanes)
    solution, weights = backend.zeros(shape, np.float64), np.ones((3, lanes))

    sums, scales = ChunkedSum(backend, 12 * ordering.volume, 1, lanes), backend.upload(weights[0])
    source, double = backend.zeros(shape, np.float64), sample.operator(np.float64, (4, 4, 4, 4))
    true_residual = backend.kernel("dirac", "true_residual", np.float64, lanes)

    def launch():
        sap.improve(operator, stack[0], stack[1], stack[2])
        stack.dots(range(3), stack[2])
        stack.combine(stack[3], range(3), weights)
        stack.accumulate(solution, range(3), weights, weights[0])
        fields = stack[3], sums.partial, source, solution, scales
        true_residual(sums.chunks, *fields, *double.terms, ordering.volume)
        subspace.restrict(coarse, stack[0])
        hop.apply(hopped, coarse)
        subspace.prolong(stack[0], hopped)

    return launch
