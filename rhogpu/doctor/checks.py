"""All the checks. Between them they launch every kernel."""

from collections.abc import Iterator

from rhogpu.doctor import (
    backend_checks,
    contraction_checks,
    dirac_checks,
    gauge_checks,
    slice_checks,
    solve_checks,
    solver_checks,
    split_checks,
)
from rhogpu.doctor.sample import Check, Comparison, Sample
from rhogpu.errors import RhoError

CHECKS: tuple[Check, ...] = (
    backend_checks.arithmetic,
    backend_checks.matrix_products,
    gauge_checks.smearing,
    gauge_checks.loops,
    gauge_checks.link_updates,
    slice_checks.laplacian,
    slice_checks.profile,
    dirac_checks.dirac_operator,
    dirac_checks.other_actions,
    dirac_checks.even_odd_halves,
    solver_checks.vector_work,
    solver_checks.schwarz_cycle,
    solver_checks.coarse_grid,
    split_checks.ghosts,
    solve_checks.deflated_solve,
    solve_checks.boundary_flip,
    solve_checks.perambulator,
    contraction_checks.contractions,
)


def run_checks(sample: Sample) -> Iterator[Comparison]:
    """A check that stops is reported as failed, and the others still run."""
    for check in CHECKS:
        try:
            yield from check(sample)
        except (RhoError, ArithmeticError, ValueError) as fault:  # LinAlgError is a ValueError
            yield Comparison(check.__name__.replace("_", " "), None, None, str(fault))
