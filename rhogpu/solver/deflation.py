"""Deflated SAP+GCR (Luscher, arXiv:0706.2298), with the coarse solve in the preconditioner.

The subspace comes from inverse iteration on random fields: with SAP, then with the whole
preconditioner. A thorough set-up goes on to draw many more smooth fields than there are modes, and
keeps in each block the directions that they share most.
"""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.dirac.fields import field_shape
from rhogpu.dirac.operator import WilsonClover
from rhogpu.errors import ConvergenceError
from rhogpu.solver.coarse import CoarseOperator, NoPreconditioner, coarse_operators
from rhogpu.solver.gcr import Gcr
from rhogpu.solver.in_step import SINGULAR, layered_noise
from rhogpu.solver.monitor import SILENT, Monitor
from rhogpu.solver.nesting import Inverse, Nested
from rhogpu.solver.polynomial import fitted_polynomial
from rhogpu.solver.recipe import COARSE_DEPTH, DEPTH, QUICK, SMOOTHING_ROUNDS, Recipe, pool_size
from rhogpu.solver.sap import Sap
from rhogpu.solver.stack import Stack
from rhogpu.solver.subspace import Subspace
from rhogpu.solver.two_level import COARSE_SOLVE, TwoLevel


def deflated_gcr(
    operators: Mapping[bool, WilsonClover],
    modes: int,
    monitor: Monitor = SILENT,
    recipe: Recipe = QUICK,
) -> Gcr[WilsonClover]:
    """Its set-up serves all the operators given, which differ only in their time boundary."""
    # Free periodic quarks have exact zero modes, so prefer the antiperiodic operator.
    operator = operators[max(operators)]
    setup = _SetUp(operator, recipe, monitor)
    try:
        # BLAS rounds differently with each number of threads.
        with threadpool_limits(1, "blas"):
            subspace = setup.iterated_subspace(modes)
            if recipe.samples:
                setup.refine(subspace)
            preconditioner = setup.two_level(subspace, operators, recipe)
    except np.linalg.LinAlgError:
        raise ConvergenceError(SINGULAR) from None
    nested, group = Nested("GCR", monitor=monitor), operator.group
    return Gcr(operator.backend, setup.shape, DEPTH, preconditioner, nested, recipe.linear, group)


class _SetUp:
    def __init__(self, operator: WilsonClover, recipe: Recipe, monitor: Monitor) -> None:
        self._operator, self._recipe, self._monitor = operator, recipe, monitor
        self._backend: Backend = operator.backend
        self._sap = Sap(operator, monitor, recipe.sweeps)
        self._draws = itertools.count()
        self.shape = field_shape(operator.ordering.volume, operator.lanes)

    def two_level(
        self, subspace: Subspace, antiperiodic: Iterable[bool], recipe: Recipe
    ) -> TwoLevel:
        """With the coarse solve of `recipe`."""
        operators = coarse_operators(subspace, self._operator, antiperiodic)
        solvers: Mapping[bool, Inverse[CoarseOperator]]
        if recipe.linear:
            fit = recipe.coarse_tolerance, recipe.coarse_passes
            solvers = {flip: fitted_polynomial(c, *fit) for flip, c in operators.items()}
        else:
            shape = next(iter(operators.values())).red_shape
            nested = Nested(COARSE_SOLVE, recipe.coarse_tolerance, COARSE_DEPTH, self._monitor)
            plain, group = NoPreconditioner(), self._operator.group
            gcr = Gcr(self._backend, shape, COARSE_DEPTH, plain, nested, group=group)
            solvers = dict.fromkeys(operators, gcr)
        coarse = {flip: (operators[flip], solvers[flip]) for flip in operators}
        return TwoLevel(subspace, coarse, self._sap, self._monitor)

    def iterated_subspace(self, modes: int) -> Subspace:
        operator, backend = self._operator, self._backend
        rhs, z = (backend.empty(self.shape, np.float32) for _ in range(2))
        subspace = self._subspace(modes)
        for batch in subspace.batches(modes):
            self._fill_with_noise(z)
            for _ in range(SMOOTHING_ROUNDS):
                rhs, z = z, rhs
                self._sap.solve(operator, z, None, rhs)
            subspace.store(batch, z)
        fields: ComplexArray = subspace.orthonormalise()
        brief = replace(self._recipe, coarse_passes=0)  # too few solves follow to repay low modes
        for _ in range(self._recipe.inverse_iterations):
            preconditioner = self.two_level(subspace, [operator.antiperiodic], brief)
            subspace = self._subspace(modes)
            for batch in subspace.batches(modes):
                preconditioner.subspace.prolong(rhs, subspace.upload_coarse(fields[..., batch]))
                preconditioner.solve(operator, z, None, rhs)
                subspace.store(batch, z)
            del preconditioner  # and with it the basis before
            fields = subspace.orthonormalise()
        return subspace

    def refine(self, subspace: Subspace) -> None:
        """Replace the modes by each block's leading singular vectors of many smooth fields."""
        operator, lanes = self._operator, subspace.lanes
        preconditioner = self.two_level(subspace, [operator.antiperiodic], QUICK)
        kept, size = pool_size(subspace.modes, lanes)
        pool = self._subspace(size)
        work = Stack(self._backend, 2, self.shape, operator.group)
        filled = 0
        for _ in range(0, self._recipe.samples * subspace.modes, lanes):
            if filled + lanes > size:
                pool.concentrate(pool, kept)
                filled = kept
            # What SAP leaves of noise as it solves D x = 0 is what the coarse solve must remove.
            self._fill_with_noise(work[0])
            self._backend.clear(work[1])
            for _ in range(SMOOTHING_ROUNDS - 1):
                self._sap.improve(operator, work[0], None, work[1])
                work.normalise(0)
            preconditioner.solve(operator, work[1], None, work[0])
            work.normalise(1)
            pool.store(slice(filled, filled + lanes), work[1])
            filled += lanes
        pool.concentrate(subspace, subspace.modes)
        subspace.orthonormalise()

    def _subspace(self, modes: int) -> Subspace:
        operator = self._operator
        return Subspace(self._backend, operator.ordering, modes, operator.lanes, operator.group)

    def _fill_with_noise(self, field: DeviceArray) -> None:
        layers = self._operator.ordering.layers
        noise = layered_noise([0, next(self._draws)], self.shape, layers, colours=2)
        self._backend.upload_into(field, noise)
