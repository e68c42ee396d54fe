"""Deflated SAP+GCR (Luscher, arXiv:0706.2298), with the coarse solve in the preconditioner.

The subspace comes from inverse iteration on random fields: with SAP, then with the whole
preconditioner.
"""

from collections.abc import Mapping

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.dirac.fields import field_shape
from rhogpu.dirac.operator import WilsonClover
from rhogpu.solver.coarse import CoarseSolver
from rhogpu.solver.gcr import Gcr
from rhogpu.solver.monitor import SILENT, Monitor
from rhogpu.solver.nesting import Inverse, Nested
from rhogpu.solver.sap import Sap
from rhogpu.solver.subspace import Subspace
from rhogpu.solver.two_level import TwoLevel

GCR_DEPTH = 8
SMOOTHING_ROUNDS = 4
INVERSE_ITERATIONS = 3


def deflated_gcr(
    operators: Mapping[bool, WilsonClover], modes: int, monitor: Monitor = SILENT
) -> Gcr[WilsonClover]:
    """Its set-up serves all the operators given, which differ only in their time boundary."""
    # Free periodic quarks have exact zero modes, so prefer the antiperiodic operator.
    operator = operators[max(operators)]
    backend, ordering, lanes = operator.backend, operator.ordering, operator.lanes
    sap, subspace = Sap(operator, monitor), Subspace(backend, ordering, modes, lanes)
    preconditioner = TwoLevel(subspace, CoarseSolver(subspace, monitor=monitor), sap, monitor)
    fields = _smoothed_noise(subspace, sap, operator)
    del subspace  # so that each inverse iteration frees the basis before it
    for _ in range(INVERSE_ITERATIONS):
        preconditioner.serve(operator, [operator.antiperiodic])
        fields = _inverse_iteration(preconditioner, operator, fields)
    preconditioner.serve(operator, operators)
    shape = field_shape(ordering.volume, lanes)
    return Gcr(backend, shape, GCR_DEPTH, preconditioner, Nested("GCR", monitor=monitor))


def _smoothed_noise(
    subspace: Subspace, smoother: Inverse[WilsonClover], operator: WilsonClover
) -> ComplexArray:
    backend, shape = operator.backend, field_shape(operator.ordering.volume, operator.lanes)
    rhs, z = backend.empty(shape, np.float32), backend.empty(shape, np.float32)
    rng = np.random.default_rng(0)
    for modes in subspace.batches(subspace.modes):
        noise = rng.random(shape, np.float32)
        backend.copy(z, backend.upload(np.subtract(noise, np.float32(0.5), out=noise)))
        del noise
        for _ in range(SMOOTHING_ROUNDS):
            rhs, z = z, rhs
            smoother.solve(operator, z, None, rhs)
        subspace.store(modes, z)
    return subspace.orthonormalise()


def _inverse_iteration(
    preconditioner: TwoLevel, operator: WilsonClover, fields: ComplexArray
) -> ComplexArray:
    backend, old = operator.backend, preconditioner.subspace
    shape = field_shape(operator.ordering.volume, operator.lanes)
    rhs, z = backend.empty(shape, np.float32), backend.empty(shape, np.float32)
    new = Subspace(backend, old.ordering, old.modes, old.lanes)
    for modes in old.batches(old.modes):
        old.prolong(rhs, old.upload_coarse(fields[..., modes]))
        preconditioner.solve(operator, z, None, rhs)
        new.store(modes, z)
    preconditioner.subspace = new
    del old
    return new.orthonormalise()
