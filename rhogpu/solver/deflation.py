"""Deflated SAP+GCR (Luscher, arXiv:0706.2298), with the coarse solve in the preconditioner."""

from functools import partial

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import DeviceArray
from rhogpu.dirac.fields import field_shape
from rhogpu.dirac.operator import WilsonClover
from rhogpu.solver.coarse import CoarseSolver, coarse_operators
from rhogpu.solver.gcr import Correction, Gcr
from rhogpu.solver.sap import Sap
from rhogpu.solver.subspace import Subspace

GCR_DEPTH = 8
SMOOTHING_ROUNDS = 4
INVERSE_ITERATIONS = 3


class DeflatedGcr:
    """Its set-up serves all the operators given, which differ only in their time boundary."""

    max_iterations = 1000

    def __init__(self, operators: dict[bool, WilsonClover], modes: int) -> None:
        self._operators = operators
        # Free periodic quarks have exact zero modes, so prefer the antiperiodic operator.
        operator = operators[max(operators)]
        backend, ordering, lanes = operator.backend, operator.ordering, operator.lanes
        self.sap = Sap(operator)
        self.subspace = Subspace(backend, ordering, modes, lanes)
        self.coarse_solver = CoarseSolver(self.subspace)
        self._coarse_field = backend.empty(self.subspace.coarse_shape, np.float32)
        self._set_up(operator)
        self._gcr = Gcr(backend, field_shape(ordering.volume, lanes), GCR_DEPTH)

    @property
    def rhs(self) -> DeviceArray:
        return self._gcr.rhs

    def cycle(self, antiperiodic: bool, goal: RealArray, max_steps: int) -> Correction:
        return self._gcr.cycle(partial(self._precondition, antiperiodic), goal, max_steps)

    def _precondition(
        self, antiperiodic: bool, z: DeviceArray, residual: DeviceArray | None, rhs: DeviceArray
    ) -> None:
        self.subspace.restrict(self._coarse_field, rhs)
        self.coarse_solver.solve(self._coarse[antiperiodic], self._coarse_field)
        self.subspace.prolong(z, self._coarse_field)
        self.sap.improve(self._operators[antiperiodic], z, residual, rhs)

    def _set_up(self, operator: WilsonClover) -> None:
        """Inverse iteration on random fields: with SAP, then with the whole preconditioner."""
        fields = self._smoothed_noise(operator)
        for _ in range(INVERSE_ITERATIONS):
            self._coarse = coarse_operators(self.subspace, operator, [operator.antiperiodic])
            fields = self._inverse_iteration(operator, fields)
        self._coarse = coarse_operators(self.subspace, operator, list(self._operators))

    def _smoothed_noise(self, operator: WilsonClover) -> ComplexArray:
        backend, subspace = operator.backend, self.subspace
        shape = field_shape(operator.ordering.volume, operator.lanes)
        rhs, z = backend.empty(shape, np.float32), backend.empty(shape, np.float32)
        rng = np.random.default_rng(0)
        for modes in subspace.batches(subspace.modes):
            backend.copy(z, backend.upload(rng.random(shape, np.float32) - np.float32(0.5)))
            for _ in range(SMOOTHING_ROUNDS):
                rhs, z = z, rhs
                backend.clear(z)
                self.sap.improve(operator, z, None, rhs)
            subspace.store(modes, z)
        return subspace.orthonormalise()

    def _inverse_iteration(self, operator: WilsonClover, fields: ComplexArray) -> ComplexArray:
        backend, old = operator.backend, self.subspace
        shape = field_shape(operator.ordering.volume, operator.lanes)
        rhs, z = backend.empty(shape, np.float32), backend.empty(shape, np.float32)
        new = Subspace(backend, old.ordering, old.modes, old.lanes)
        for modes in old.batches(old.modes):
            old.prolong(rhs, old.upload_coarse(fields[..., modes]))
            self._precondition(operator.antiperiodic, z, None, rhs)
            new.store(modes, z)
        self.subspace = new
        del old
        return new.orthonormalise()
