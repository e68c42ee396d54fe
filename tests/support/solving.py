import numpy as np

from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import dims_of
from rhogpu.solver.mixed import Solver
from rhogpu.solver.plan import plan_for
from rhogpu.solver.settings import SolverSettings


def make_solver(backend, links, action, boundary="antiperiodic", lanes=8, **settings):
    plan = plan_for(Box(dims_of(links), boundary), SolverSettings(**settings), lanes)
    return Solver(backend, links, action, plan)


def point_sources(links, site=(0, 0, 0, 0)):
    """The twelve spin-colour sources at `site` = (t, z, y, x)."""
    sources = np.zeros((12, *links.shape[:4], 4, 3), complex)
    sources[(slice(None), *site)] = np.eye(12).reshape(12, 4, 3)
    return sources
