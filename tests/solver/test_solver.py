import numpy as np
import pytest

from rhogpu.backend.cpu import CpuBackend
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.reference import dirac_matrix
from rhogpu.errors import ConvergenceError, RhoError
from support.fields import random_complex, random_links, unit_links
from support.solving import make_solver, point_sources, true_residuals

ACTION = QuarkAction(0.13, 1.0)
LINKS = random_links((4, 4, 4, 4), 0)
METHODS = pytest.mark.parametrize("method", ["deflated", "bicgstab"])


def noise(links, count):
    return random_complex(np.random.default_rng(1), (count, *links.shape[:4], 4, 3))


@pytest.fixture(scope="module")
def dense_solution():
    sources = noise(LINKS, 11)
    matrix = dirac_matrix(LINKS, ACTION, True).toarray()
    return sources, np.linalg.solve(matrix, sources.reshape(11, -1).T).T.reshape(sources.shape)


@METHODS
def test_matches_a_dense_solve(cpu, dense_solution, method):
    sources, expected = dense_solution
    solutions, _ = make_solver(cpu, LINKS, ACTION, method=method, tolerance=1e-13).solve(
        sources, True
    )
    np.testing.assert_allclose(solutions, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("dims", "says"),
    [
        ((4, 6, 4, 8), "deflated SAP+GCR, 2x3x2x4 blocks"),
        ((6, 6, 6, 6), "3x3x3x3 blocks"),
        ((10, 4, 4, 4), "5x2x2x2 blocks"),
        ((2, 4, 4, 2), "even-odd BiCGStab, as 2x4x4x2 is too small to block"),
        ((3, 4, 5, 4), "odd extent"),
        ((1, 1, 1, 4), "odd extent"),
    ],
)
def test_any_lattice_solves_and_reports_its_true_residual(cpu, dims, says):
    links = random_links(dims, 2)
    sources = np.concatenate([noise(links, 2), point_sources(links)[:2]])
    action = QuarkAction(0.12)  # below the free field's critical value, which binds one-site axes
    solver = make_solver(cpu, links, action, "p+a")
    assert says in solver.plan.description
    for antiperiodic in (False, True):
        solutions, report = solver.solve(sources, antiperiodic)
        residuals = true_residuals(links, action, antiperiodic, solutions, sources)
        assert residuals.max() <= 1e-8
        np.testing.assert_allclose(report.residuals, residuals, rtol=1e-4, atol=1e-14)


@METHODS
@pytest.mark.parametrize(
    ("links", "action"),
    [
        (unit_links((4, 4, 4, 8)), QuarkAction(0.125)),
        (random_links((4, 4, 4, 4), 3, 10.0), QuarkAction(0.135, 2.0)),
        (random_links((4, 4, 4, 4), 4, 0.3), QuarkAction(0.13, 2.0)),
        (LINKS, QuarkAction(0.001)),
    ],
    ids=["free massless", "rough csw 2", "light csw 2", "very heavy"],
)
def test_difficult_fields(cpu, links, action, method):
    sources = point_sources(links)[:8]
    solutions, _ = make_solver(cpu, links, action, method=method).solve(sources, True)
    assert true_residuals(links, action, True, solutions, sources).max() <= 1e-8


@METHODS
def test_zero_tiny_and_huge_sources_share_a_batch(cpu, dense_solution, method):
    source, expected = (fields[0] for fields in dense_solution)
    sizes = [0, 1e-250, 1e-30, 1, 1e250]
    solver = make_solver(cpu, LINKS, ACTION, method=method)
    solutions, report = solver.solve(np.multiply.outer(sizes, source), True)
    assert not solutions[0].any()
    assert report.iterations[0] == report.residuals[0] == 0
    for size, solution in zip(sizes[1:], solutions[1:], strict=True):
        np.testing.assert_allclose(solution / size, expected, rtol=0, atol=1e-6)


@METHODS
def test_an_unreachable_tolerance_stops_early(cpu, method):
    solver = make_solver(cpu, LINKS, ACTION, method=method, tolerance=1e-20)
    with pytest.raises(ConvergenceError, match=r"after \d{1,3} iterations.*raise solver.tolerance"):
        solver.solve(noise(LINKS, 1), True)


@METHODS
def test_the_iteration_limit_is_an_error(cpu, method):
    solver = make_solver(cpu, LINKS, ACTION, method=method, max_iterations=2)
    with pytest.raises(ConvergenceError, match=r"after 2 iterations.*solver.max_iterations"):
        solver.solve(noise(LINKS, 1), True)


@METHODS
@pytest.mark.filterwarnings("ignore:the fast solver failed")
def test_a_singular_operator_is_an_error(cpu, method):
    links = unit_links((4, 4, 4, 4))
    with pytest.raises(ConvergenceError, match="kappa"):
        make_solver(cpu, links, QuarkAction(0.125), "periodic", method=method).solve(
            noise(links, 1), False
        )


def test_a_nan_source_is_refused(cpu):
    with pytest.raises(RhoError, match="NaN"):
        make_solver(cpu, LINKS, ACTION).solve(noise(LINKS, 1) * np.nan, True)


def test_the_result_does_not_depend_on_the_thread_count():
    one, three = (
        make_solver(CpuBackend(threads), LINKS, ACTION).solve(noise(LINKS, 2), True)[0]
        for threads in (1, 3)
    )
    assert np.array_equal(one, three)
