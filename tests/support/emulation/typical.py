"""The solver's kernels, launched once with a real solve's blocks and modes."""

import numpy as np

from rhogpu.dirac.fields import field_shape
from rhogpu.doctor.sample import Sample
from rhogpu.solver.block_matrix import BlockMatrix
from rhogpu.solver.plan import MODES
from rhogpu.solver.sap import Sap
from rhogpu.solver.stack import Stack
from rhogpu.solver.subspace import Subspace
from rhogpu.solver.true_residual import Source, TrueResidual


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
    own = np.concatenate([np.arange(len(blocks), dtype=np.int32), ordering.block_faces.ravel()])
    hop = BlockMatrix(backend, blocks, own[ordering.block_neighbours[: len(blocks)]], lanes)
    solution, weights = backend.zeros(shape, np.float64), np.ones((3, lanes))

    source, double = backend.zeros(shape, np.float64), sample.operator(np.float64, (4, 4, 4, 4))
    true_residual = TrueResidual(double)

    def launch():
        sap.improve(operator, stack[0], stack[1], stack[2])
        stack.dots(range(3), stack[2])
        stack.combine(stack[3], range(3), weights)
        stack.accumulate(solution, range(3), weights, weights[0])
        true_residual(double, stack[3], Source(source), solution, weights[0])
        subspace.restrict(coarse, stack[0])
        hop.apply(hopped, coarse)
        subspace.prolong(stack[0], hopped)

    return launch
