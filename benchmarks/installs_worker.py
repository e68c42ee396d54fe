"""One side of installs.py. It makes only calls that every release of the engine accepts."""

import rhogpu  # noqa: F401  # isort: skip  (before NumPy)

import hashlib
import json
import sys
import time

import numpy as np

from rhogpu.backend import select_backend
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.fields import from_field, to_field
from rhogpu.dirac.reference import dirac_matrix
from rhogpu.distillation.perambulator import plan_solves
from rhogpu.solver.mixed import Solver
from rhogpu.solver.settings import SolverSettings


def answers(path, kappa, method, backend_name):
    """One for each request: "set up" first, then any "solve" and a "check"."""
    backend, links, action = select_backend(backend_name), np.load(path), QuarkAction(float(kappa))

    def timed(work):
        started = time.perf_counter()
        result = work()
        backend.synchronize()
        return time.perf_counter() - started, result

    def plan(dims):
        return plan_solves(backend, dims, 96, "antiperiodic", SolverSettings(method=method))

    requests = map(str.strip, sys.stdin)
    next(requests)
    whole = plan(links.shape[3::-1])
    small = np.broadcast_to(np.eye(3, dtype=complex), (4, 4, 4, 4, 4, 3, 3))
    Solver(backend, small, QuarkAction(0.1), plan((4, 4, 4, 4)), [True])  # compiles the kernels
    setup, solver = timed(lambda: Solver(backend, links, action, whole, [True]))
    sources = np.zeros((whole.lanes, *links.shape[:4], 4, 3), complex)
    sources[:, 1] = np.random.default_rng(0).normal(size=sources[:, 1].shape)
    source = to_field(backend, solver.ordering, sources, whole.lanes, np.float64)
    solution = backend.empty(source.shape, np.float64)
    iterations = solver.solve_batch(solution, source, True).iterations
    yield {"set-up s": setup, "iterations": float(iterations.mean())}
    while (request := next(requests, "")) == "solve":
        seconds, _ = timed(lambda: solver.solve_batch(solution, source, True))
        yield {"seconds": seconds / whole.lanes}
    if request != "check":
        return
    # The plain operator's rows on the source's slice reach slices 0 to 2, and no boundary.
    solved, b = (
        from_field(backend, solver.ordering, solution),
        sources[:, 1].reshape(whole.lanes, -1),
    )
    image = dirac_matrix(links[:3], action, False) @ solved[:, :3].reshape(whole.lanes, -1).T
    left = np.linalg.norm(b - np.split(image, 3)[1].T, axis=1) / np.linalg.norm(b, axis=1)
    yield {"residual": left.max(), "bits": hashlib.sha256(solved).hexdigest()[:8]}


if __name__ == "__main__":
    for reply in answers(*sys.argv[1:]):
        print(json.dumps(reply), flush=True)
