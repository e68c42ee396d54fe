"""Solvers as each other's preconditioners, and the monitor."""

import itertools

import numpy as np
import pytest

from rhogpu.backend.cpu import CpuBackend
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.fields import field_shape, from_field, to_field
from rhogpu.dirac.operator import wilson_clover
from rhogpu.dirac.reference import dirac_matrix
from rhogpu.lattice.box import Box
from rhogpu.lattice.ordering import block_ordering
from rhogpu.solver.bicgstab import Bicgstab
from rhogpu.solver.deflation import deflated_gcr
from rhogpu.solver.gcr import Gcr
from rhogpu.solver.mixed import Solver
from rhogpu.solver.monitor import Monitor
from rhogpu.solver.nesting import Nested
from rhogpu.solver.plan import plan_for
from rhogpu.solver.sap import Sap
from rhogpu.solver.settings import SolverSettings
from support.fields import random_complex, random_links

DIMS, LANES, ACTION = (4, 4, 4, 4), 8, QuarkAction(0.13)
LINKS = random_links(DIMS, 0)
MATRIX = dirac_matrix(LINKS, ACTION, True)
SOURCES = random_complex(np.random.default_rng(1), (3, *DIMS, 4, 3))


def gcr(operator, preconditioner, tolerance=0.01):
    shape = field_shape(operator.ordering.volume, LANES)
    return Gcr(operator.backend, shape, 8, preconditioner, Nested("GCR", tolerance))


def bicgstab(operator, preconditioner, tolerance=0.01):
    return Bicgstab(operator, preconditioner, Nested("BiCGStab", tolerance))


INNER = {
    "SAP": Sap,
    "two levels": lambda d: deflated_gcr({True: d}, 12).preconditioner,
    "GCR with SAP": lambda d: gcr(d, Sap(d)),
    "BiCGStab": lambda d: bicgstab(d, None),
    "BiCGStab with GCR with SAP": lambda d: bicgstab(d, gcr(d, Sap(d), 0.3)),
}


def left_of(solutions):
    return SOURCES - (MATRIX @ solutions.reshape(3, -1).T).T.reshape(SOURCES.shape)


def solver(backend, method="deflated", **options):
    plan = plan_for(Box(DIMS), SolverSettings(method=method), LANES)
    if "make" in options:
        options["method"] = options.pop("make")
    return Solver(backend, LINKS, ACTION, plan, **options)


@pytest.mark.parametrize("inner", INNER)
def test_each_solver_returns_the_residual_that_it_leaves(cpu, inner):
    ordering = block_ordering(DIMS, (2, 2, 2, 2))
    operator = wilson_clover(cpu, LINKS, ACTION, ordering, LANES, [True])[True].single
    z, rhs = (to_field(cpu, ordering, SOURCES, LANES, np.float32) for _ in range(2))
    INNER[inner](operator).solve(operator, z, rhs, rhs)
    solutions, residuals = (from_field(cpu, ordering, field)[:3] for field in (z, rhs))
    np.testing.assert_allclose(residuals, left_of(solutions), atol=2e-5)
    assert np.linalg.norm(residuals) < 0.2 * np.linalg.norm(SOURCES)


@pytest.mark.parametrize("outer", [gcr, bicgstab])
@pytest.mark.parametrize("inner", INNER)
def test_any_solver_preconditions_any_krylov_method(cpu, outer, inner):
    nested = solver(cpu, make=lambda d, *_: outer(d[True], INNER[inner](d[True])))
    solutions, report = nested.solve(SOURCES, True)
    assert np.linalg.norm(left_of(solutions)) < 1e-8 * np.linalg.norm(SOURCES)
    plain = solver(cpu, make=lambda d, *_: bicgstab(d[True], None)).solve(SOURCES, True)[1]
    assert report.iterations.max() < plain.iterations.min() / 2


class Counting(CpuBackend):
    waits = downloads = 0

    def synchronize(self):
        self.waits += 1

    def download(self, array):
        self.downloads += 1
        return super().download(array)


@pytest.mark.parametrize(
    ("method", "name", "inner"),
    [
        ("deflated", "GCR", {"SAP", "restriction", "coarse solve", "prolongation"}),
        ("bicgstab", "BiCGStab", set()),
    ],
)
def test_a_monitor_changes_no_bit_and_only_its_timers_wait(method, name, inner):
    silent, logged, timed, log = Counting(), Counting(), Counting(), []
    timers = Monitor(timed=timed)
    expected, report = solver(silent, method).solve(SOURCES[:1], True)
    for backend, monitor in ((logged, Monitor(log.append)), (timed, timers)):
        found, _ = solver(backend, method, monitor=monitor).solve(SOURCES[:1], True)
        assert np.array_equal(found, expected)
        assert backend.downloads == silent.downloads
    assert silent.waits == logged.waits == 0 < timed.waits

    assert timers.take_seconds().keys() == {"set-up", "true residual", name} | inner
    assert not timers.take_seconds()
    assert (log[0].solver, log[0].depth, log[0].number) == ("true residual", 0, 0)
    assert np.array_equal(log[-1].residuals[:1], report.residuals)
    assert sum((i.solver, i.depth) == (name, 1) for i in log) == report.iterations.max()
    assert {i.depth for i in log} == {0, 1}


def test_a_phases_time_leaves_out_those_within_it(cpu, monkeypatch):
    monkeypatch.setattr("rhogpu.solver.monitor.time.perf_counter", itertools.count().__next__)
    monitor = Monitor(timed=cpu)
    with (
        monitor.phase("outer"),
        monitor.phase("inner", whole=True),
        monitor.phase("hidden"),
    ):
        pass
    assert monitor.take_seconds() == {"outer": 2, "inner": 1}
