"""The set-ups, the coarse polynomial and the fall-back to the robust solver."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu import DiracSolver
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.fields import from_field, to_field
from rhogpu.dirac.operator import wilson_clover
from rhogpu.dirac.reference import dirac_matrix
from rhogpu.errors import ConvergenceError, RhoError, RhoWarning
from rhogpu.gauge.heatbath import generate_ensemble
from rhogpu.gauge.smearing import Smearing, smear
from rhogpu.lattice.box import Box
from rhogpu.lattice.ordering import block_ordering
from rhogpu.solver import deflation, mixed
from rhogpu.solver.low_modes import LowModes
from rhogpu.solver.monitor import Monitor
from rhogpu.solver.plan import plan_for
from rhogpu.solver.polynomial import Polynomial
from rhogpu.solver.recipe import THOROUGH_FROM
from rhogpu.solver.sap import Sap, Sweeps
from rhogpu.solver.settings import SolverSettings
from rhogpu.solver.subspace import Subspace
from support.fields import random_complex, random_links, unit_links
from support.solving import make_solver, spoil_polynomials, true_residuals

DIMS, LIGHT = (4, 4, 4, 8), QuarkAction(0.14)
LINKS = random_links(DIMS, 0)
SOURCES = random_complex(np.random.default_rng(1), (8, *DIMS[::-1], 4, 3))


@pytest.fixture(autouse=True)
def no_silent_fall_back():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RhoWarning)
        yield


def solved(solver, links=LINKS, action=LIGHT):
    solutions, report = solver.solve(SOURCES, True)
    assert true_residuals(links, action, True, solutions, SOURCES).max() <= 1e-8
    return report.iterations.mean()


@pytest.mark.parametrize(
    ("setup", "solves", "name"),
    [
        ("auto", 64, "quick"),
        ("auto", THOROUGH_FROM, "thorough"),
        ("quick", 24576, "quick"),
        ("thorough", 1, "thorough"),
    ],
)
def test_the_set_up_follows_the_number_of_solves(setup, solves, name):
    plan = plan_for(Box(DIMS), SolverSettings(setup=setup), 8, solves_to_come=solves)
    assert f"{name} set-up" in plan.description


def test_an_unknown_set_up_is_refused():
    with pytest.raises(RhoError, match=r"solver.setup.*thorough"):
        SolverSettings(setup="fast")


@pytest.mark.parametrize("lanes", [8, *(pytest.param(n, marks=pytest.mark.slow) for n in (4, 32))])
def test_a_thorough_set_up_saves_iterations_for_light_quarks(cpu, lanes):
    thin = next(generate_ensemble(cpu, (8, 8, 8, 8), 5.7, 1, seed=1, thermalisation=15))
    links, action = smear(cpu, thin, Smearing()), QuarkAction(0.128)
    sources = random_complex(np.random.default_rng(1), (4, 8, 8, 8, 8, 4, 3))
    quick, thorough = (
        make_solver(cpu, links, action, lanes=lanes, setup=setup).solve(sources, True)[1].iterations
        for setup in ("quick", "thorough")
    )
    assert thorough.max() < quick.min()


@pytest.mark.parametrize(
    ("links", "action"),
    [(unit_links(DIMS), QuarkAction(0.12)), (LINKS, QuarkAction(0.001))],
    ids=["degenerate modes", "fields that SAP removes at once"],
)
def test_a_thorough_set_up_where_few_smooth_fields_differ(cpu, links, action):
    solved(make_solver(cpu, links, action, setup="thorough"), links, action)


def test_the_pool_keeps_each_blocks_leading_singular_vectors(cpu):
    ordering = block_ordering(DIMS, (2, 2, 2, 4))
    fields = SOURCES * np.arange(1, 9).reshape(8, *[1] * 6)
    pool, kept = (Subspace(cpu, ordering, modes, 8) for modes in (8, 6))
    pool.store(slice(0, 8), to_field(cpu, ordering, fields, 8, np.float32))
    pool.concentrate(kept, 6)
    kept.orthonormalise()
    field = to_field(cpu, ordering, fields, 8, np.float32)
    coarse = cpu.empty(kept.coarse_shape, np.float32)
    kept.restrict(coarse, field)
    halves = fields.reshape(8, -1, 2, 6)[:, ordering.sites].reshape(8, 16, -1, 2, 6)
    matrices = halves.transpose(1, 3, 0, 2, 4).reshape(16, 2, 8, -1)
    expected = (np.linalg.svd(matrices, compute_uv=False)[..., :6] ** 2).sum(axis=-1)
    captured = (cpu.download(coarse).reshape(16, 2, -1) ** 2).sum(axis=-1)
    np.testing.assert_allclose(captured, expected, rtol=1e-4)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    block=st.sampled_from([(2, 2, 2, 2), (2, 2, 2, 4)]),
    sweeps=st.builds(Sweeps, st.integers(1, 2), st.integers(1, 3), st.floats(0.8, 1.4)),
)
def test_any_sweeps_return_the_residual_that_they_leave(cpu, block, sweeps):
    ordering = block_ordering(DIMS, block)
    operator = wilson_clover(cpu, LINKS, LIGHT, ordering, 8, [True])[True].single
    z, rhs = (to_field(cpu, ordering, SOURCES, 8, np.float32) for _ in range(2))
    Sap(operator, sweeps=sweeps).solve(operator, z, rhs, rhs)
    x, left = (from_field(cpu, ordering, field).reshape(8, -1).T for field in (z, rhs))
    expected = SOURCES.reshape(8, -1).T - dirac_matrix(LINKS, LIGHT, True) @ x
    np.testing.assert_allclose(left, expected, atol=2e-5)


@pytest.fixture(scope="module")
def coarse(cpu):
    """A coarse operator, its fitted polynomial, and its M as a dense matrix."""
    solver = make_solver(cpu, LINKS, LIGHT, block=(2, 2, 2, 2), setup="thorough")
    operator, polynomial = solver.method.preconditioner.coarse[True]
    return (
        operator,
        polynomial,
        -as_matrix(operator, lambda out, x: operator.residual(out, None, x)),
    )


def as_matrix(operator, apply):
    size, columns = np.prod(operator.red_shape[:2]), []
    for first in range(0, size, 8):
        units, out = np.zeros((2, size, 2, 8), np.float32)
        units[first : first + 8, 0] = np.eye(8)
        apply(out.reshape(operator.red_shape), units.reshape(operator.red_shape))
        columns.append(out[:, 0] + 1j * out[:, 1].astype(float))
    return np.hstack(columns)


def test_the_polynomial_damps_every_eigenvalue(coarse):
    operator, polynomial, matrix = coarse
    inverse = as_matrix(operator, lambda out, x: polynomial.solve(operator, out, None, x))
    assert abs(np.linalg.eigvals(np.eye(len(matrix)) - inverse @ matrix)).max() < 0.3


def test_the_guess_solves_for_the_lowest_modes(coarse):
    operator, _, matrix = coarse
    values = np.linalg.eigvals(matrix)
    modes = LowModes(operator, 24, np.ones(10, complex), None)
    found = np.linalg.eigvals(as_matrix(operator, modes.guess))
    for lowest in values[np.argsort(abs(values))[:4]]:
        assert abs(found * lowest - 1).min() < 1e-3


@pytest.mark.parametrize("weight", [40.0, 1e30], ids=["stalls", "overflows"])
def test_a_bad_polynomial_gives_way_to_the_robust_solver_once(cpu, weight):
    solver = make_solver(cpu, LINKS, LIGHT)
    spoil_polynomials(solver, weight)
    with pytest.warns(RhoWarning, match="The robust one takes over"):
        solved(solver)
    assert not isinstance(solver.method.preconditioner.coarse[True][1], Polynomial)
    assert solved(solver) < 1.5 * solved(make_solver(cpu, LINKS, LIGHT))


@pytest.mark.parametrize("fault", [np.linalg.LinAlgError(), ConvergenceError("NaN")])
def test_a_failed_set_up_gives_way_too(cpu, monkeypatch, fault):
    def fail(*_):
        raise fault

    monkeypatch.setattr(deflation, "fitted_polynomial", fail)
    with pytest.warns(RhoWarning, match="The robust one takes over"):
        solver = make_solver(cpu, LINKS, LIGHT)
    solved(solver)


def test_a_solver_outlives_an_interrupted_fall_back(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    solver = DiracSolver(LINKS, LIGHT.kappa, backend="cpu")
    spoil_polynomials(solver._solver)
    assert "robust" not in solver.description
    with monkeypatch.context() as patch:
        patch.setattr(mixed, "deflated_gcr", interrupt)
        with pytest.warns(RhoWarning, match="robust"), pytest.raises(KeyboardInterrupt):
            solver.solve(SOURCES)
    found = solver.solve(SOURCES).fields
    assert true_residuals(LINKS, LIGHT, True, found, SOURCES).max() <= 1e-8
    assert solver.description.endswith("the robust set-up took over")


def test_a_fall_back_keeps_zero_lanes_and_logs_its_coarse_solves(cpu):
    log, sources = [], SOURCES[:3] * np.reshape([1, 0, 1], (3, *[1] * 6))
    plan = plan_for(Box(DIMS, "antiperiodic"), SolverSettings(), 8)
    solver = mixed.Solver(cpu, LINKS, LIGHT, plan, monitor=Monitor(log.append))
    spoil_polynomials(solver)
    with pytest.warns(RhoWarning, match="robust"):
        found, report = solver.solve(sources, True)
    assert true_residuals(LINKS, LIGHT, True, found[::2], sources[::2]).max() <= 1e-8
    assert (found[1].any(), report.iterations[1], report.residuals[1]) == (False, 0, 0)
    assert {step.solver for step in log if step.depth == 2} == {"coarse solve"}


def test_a_cycle_that_the_limit_cuts_short_is_no_stall(cpu, monkeypatch):
    """The lane that has used the iterations up converges, and leaves some to the other."""
    solver = make_solver(cpu, LINKS, LIGHT, max_iterations=8, tolerance=1e-3)
    norms = iter([(1, 1), (2e-3, 0.05), (1e-4, 0.02), (1e-4, 1e-4)])
    steps = iter([(7, 2), (1, 1), (5, 5)])
    monkeypatch.setattr(solver, "_true_residual", lambda *_: np.resize(next(norms), 8) * 1.0)
    monkeypatch.setattr(solver, "_cycle", lambda *_: (np.ones(8), np.resize(next(steps), 8)))
    assert list(solver.solve(SOURCES[:2], True)[1].iterations) == [8, 8]


@pytest.mark.parametrize("limit", [{"max_iterations": 1}, {"tolerance": 1e-20}])
def test_a_limit_of_the_users_is_not_taken_for_a_stall(cpu, limit):
    with pytest.raises(ConvergenceError):
        make_solver(cpu, LINKS, LIGHT, **limit).solve(SOURCES, True)


def test_no_bit_depends_on_the_threads_of_the_kernels_or_of_blas():
    script = (
        "import hashlib, numpy as np\n"
        "from rhogpu.backend.cpu import CpuBackend\n"
        "from rhogpu.dirac.action import QuarkAction\n"
        "from support.fields import random_links\n"
        "from support.solving import make_solver\n"
        "links = random_links((4, 4, 4, 8), 0)\n"
        "solver = make_solver(CpuBackend(), links, QuarkAction(0.14), setup='thorough')\n"
        "solution, _ = solver.solve(np.ones((1, 8, 4, 4, 4, 4, 3), complex), True)\n"
        "print(hashlib.sha256(solution).hexdigest())"
    )
    one, two = (
        subprocess.check_output(
            [sys.executable, "-c", script],
            env=os.environ
            | dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], threads)
            | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        for threads in "12"
    )
    assert one == two
