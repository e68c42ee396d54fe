"""A model of one of the paper's configurations on an A100. Nothing here is timed.

The solver's steps run under the tests' CUDA emulation, which counts their flops and bytes, on
an 8^4 lattice with the real blocks, modes and batch. The counts are scaled by the volume.
"""

import math
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from rhogpu.contraction.plan import plan_contractions
from rhogpu.dirac.fields import field_shape
from rhogpu.doctor.sample import Sample
from rhogpu.lattice.box import Box
from rhogpu.operators.bases import channels
from rhogpu.operators.settings import OperatorSettings
from rhogpu.solver.coarse import CoarseOperator, CoarseSolver
from rhogpu.solver.gcr import Gcr
from rhogpu.solver.nesting import Nested
from rhogpu.solver.plan import MODES
from rhogpu.solver.sap import Sap
from rhogpu.solver.stack import ChunkedSum
from rhogpu.solver.subspace import Subspace

DIMS, WIDTHS, LANES = (16, 16, 16, 32), {"n": 96, "m": 64, "w": 32}, 32
BATCHES = 2 * DIMS[3] * 4 * WIDTHS["n"] // LANES
# Of a batch, as the CPU backend takes them at a m_pi = 0.20: two cycles of seven iterations.
CYCLES, STEPS, COARSE_STEPS = 2, 7, 16

# Assumed: 80% of the 40 GB card's 1555 GB/s, and a quarter of its 19.5 Tflop/s.
BYTES_PER_SECOND, FLOPS_PER_SECOND = 0.8 * 1555e9, 0.25 * 19.5e12
DOUBLE_GEMM_FLOPS_PER_SECOND = 0.5 * 9.7e12
HOST_SECONDS_PER_STEP = 0.5e-3  # the device idles while a GCR step's scalars visit the host
_SMALL = (8, 8, 8, 8)


@dataclass(frozen=True)
class Cost:
    """In one batch of solves."""

    step: str
    calls: int
    bytes: float
    flops: float
    seconds: float


def batch_costs(machine):
    scale = math.prod(DIMS) / math.prod(_SMALL)
    for step, calls, run in _steps(machine.backend()):
        first = len(machine.events)
        run()
        launches = [event.outcome for event in machine.events[first:]]
        times = (max(o.bytes / BYTES_PER_SECOND, o.flops / FLOPS_PER_SECOND) for o in launches)
        totals = sum(o.bytes for o in launches), sum(o.flops for o in launches), sum(times)
        yield Cost(step, calls, *(calls * scale * total for total in totals))
    steps = CYCLES * STEPS * (COARSE_STEPS + 1)
    yield Cost("waiting for the host", steps, 0, 0, steps * HOST_SECONDS_PER_STEP)


def contraction_flops():
    return plan_contractions(channels(OperatorSettings(), WIDTHS, DIMS), Box(DIMS)).flops(DIMS[3])


def _steps(backend):
    sample, iterations = Sample(backend, LANES, _SMALL), CYCLES * STEPS

    def noise(*shape):
        return backend.upload(sample.rng.random(shape, np.float32) - np.float32(0.5))

    single, double = (sample.operator(real, (4, 4, 4, 4)) for real in (np.float32, np.float64))
    ordering = single.ordering
    shape = field_shape(ordering.volume, LANES)
    z, residual = noise(*shape), noise(*shape)
    sap = Sap(single)
    yield "SAP", iterations, lambda: sap.improve(single, z, residual, residual)

    subspace = Subspace(backend, ordering, MODES, LANES)
    subspace.store(slice(0, MODES), noise(*shape))
    coarse = noise(*subspace.coarse_shape)
    yield "restriction", iterations, lambda: subspace.restrict(coarse, residual)
    yield "prolongation", iterations, lambda: subspace.prolong(z, coarse)

    sizes = ((ordering.block_count, terms * (2 * MODES) ** 2) for terms in (1, 8))
    matrices = (backend.upload(0.04 * sample.noise(*size).astype(np.complex64)) for size in sizes)
    operator, solver = CoarseOperator(*matrices), CoarseSolver(subspace, 0, COARSE_STEPS)
    yield "coarse solve", iterations, lambda: solver.solve(operator, coarse)

    def fresh_vectors(_, *fields):
        for out in fields[:2]:
            out.set(sample.rng.random(shape, np.float32))

    gcr = Gcr(backend, shape, STEPS, SimpleNamespace(solve=fresh_vectors), Nested("GCR"))
    backend.copy(gcr.rhs, noise(*shape))
    x, b = (backend.zeros(shape, np.float64) for _ in range(2))

    def cycle():
        found = gcr.cycle(single, np.zeros(LANES), STEPS)
        found.stack.accumulate(x, found.slots, found.weights, np.ones(LANES))

    yield "GCR's vector work, a cycle", CYCLES, cycle

    sums, ones = ChunkedSum(backend, 12 * ordering.volume, 1, LANES), backend.upload(np.ones(LANES))
    kernel = backend.kernel("dirac", "true_residual", np.float64, LANES)
    arguments = sums.chunks, z, sums.partial, b, x, ones, *double.terms, ordering.volume
    yield "true residual", CYCLES + 1, lambda: kernel(*arguments)

    gathered = backend.empty((_SMALL[3], 3 * math.prod(_SMALL[:3]), 4 * LANES), np.complex128)
    vectors = backend.zeros((_SMALL[3], WIDTHS["n"], gathered.shape[1]), np.complex128)

    def project():
        gather = backend.kernel("sources", "gather_conjugate", np.float64, LANES)
        gather(ordering.volume, gathered, x, backend.upload(ordering.positions))
        backend.matmul(vectors, gathered)

    yield "projection onto the modes", 1, project
