import numpy as np

from rhogpu.dirac.fields import from_field, to_field
from rhogpu.dirac.operator import wilson_clover
from rhogpu.dirac.reference import dirac_matrix
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import dims_of
from rhogpu.lattice.ordering import block_ordering, choose_block
from rhogpu.solver.mixed import Solver
from rhogpu.solver.plan import plan_for
from rhogpu.solver.settings import SolverSettings


def make_solver(backend, links, action, boundary="antiperiodic", lanes=8, **settings):
    plan = plan_for(Box(dims_of(links), boundary), SolverSettings(**settings), lanes)
    return Solver(backend, links, action, plan)


def spoil_polynomials(solver, weight=1e30):
    """So that its next solve falls back."""
    for _, polynomial in solver.method.preconditioner.coarse.values():
        polynomial.weights = [weight] * 3


def true_residuals(links, action, antiperiodic, solutions, sources):
    x, b = (fields.reshape(len(fields), -1).T for fields in (solutions, sources))
    difference = b - dirac_matrix(links, action, antiperiodic) @ x
    return np.linalg.norm(difference, axis=0) / np.linalg.norm(b, axis=0)


def point_sources(links, site=(0, 0, 0, 0)):
    """The twelve spin-colour sources at `site` = (t, z, y, x)."""
    sources = np.zeros((12, *links.shape[:4], 4, 3), complex)
    sources[(slice(None), *site)] = np.eye(12).reshape(12, 4, 3)
    return sources


def apply_dirac(cpu, links, fields, action, antiperiodic=True, precision="double", lanes=8):
    dims = dims_of(links)
    ordering = block_ordering(dims, choose_block(dims) or dims)
    mixed = wilson_clover(cpu, links, action, ordering, lanes, [antiperiodic])[antiperiodic]
    operator = getattr(mixed, precision)
    field = to_field(cpu, ordering, fields, lanes, operator.real)
    out = cpu.empty(field.shape, field.dtype)
    operator.apply(out, field)
    return from_field(cpu, ordering, out)[: len(fields)]
