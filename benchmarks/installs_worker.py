"""One side of installs.py. It makes only calls that every release of the engine accepts."""

import rhogpu  # noqa: F401  # isort: skip  (before NumPy)

import dataclasses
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


def answers(path, kappa, method, backend_name, boundary="antiperiodic", solves="24576"):
    """One for each request: "set up" first, then any "solve" and a "check"."""
    backend, links, action = select_backend(backend_name), np.load(path), QuarkAction(float(kappa))
    flips = [False, True] if boundary == "p+a" else [True]

    def timed(work):
        started = time.perf_counter()
        result = work()
        backend.synchronize()
        return time.perf_counter() - started, result

    def prepare(links, action):
        dims = links.shape[3::-1]
        plan = plan_solves(backend, dims, 96, boundary, SolverSettings(method=method))
        if hasattr(plan, "solves_to_come"):
            plan = dataclasses.replace(plan, solves_to_come=int(solves))
        setup, solver = timed(lambda: Solver(backend, links, action, plan, flips))
        sources = np.zeros((plan.lanes, *links.shape[:4], 4, 3), complex)
        sources[:, 1] = np.random.default_rng(0).normal(size=sources[:, 1].shape)
        source = to_field(backend, solver.ordering, sources, plan.lanes, np.float64)
        solution = backend.empty(source.shape, np.float64)
        times = backend.upload(solver.ordering.times)
        beyond = backend.upload((np.arange(dims[3]) > 1 + dims[3] // 2).astype(np.int32))

        def solve():
            """As for a perambulator: the second boundary starts from the first one's solution."""
            iterations = [solver.solve_batch(solution, source, flips[0]).iterations]
            if len(flips) > 1:
                flip = backend.kernel("sources", "flip_slices", np.float64, plan.lanes)
                flip(times.size, solution, times, beyond)
                iterations.append(solver.solve_batch(solution, source, True, True).iterations)
            return np.array(iterations)

        return setup, solver, sources[:, 1].reshape(plan.lanes, -1), solution, solve

    requests = map(str.strip, sys.stdin)
    next(requests)
    small = np.broadcast_to(np.eye(3, dtype=complex), (4, 4, 4, 4, 4, 3, 3))
    prepare(small, QuarkAction(0.1))[-1]()  # compiles the kernels
    setup, solver, b, solution, solve = prepare(links, action)
    first, iterations = timed(solve)
    yield {
        "set-up s": setup,
        "first batch s": first,
        "iterations": float(iterations.mean()),
        "planned GB": solver.plan.device_bytes / 1e9,
    }
    while (request := next(requests, "")) == "solve":
        yield {"seconds": timed(solve)[0] / iterations.size}
    if request != "check":
        return
    # The plain operator's rows on the source's slice reach slices 0 to 2, and no boundary.
    solved = from_field(backend, solver.ordering, solution)
    image = dirac_matrix(links[:3], action, False) @ solved[:, :3].reshape(len(b), -1).T
    left = np.linalg.norm(b - np.split(image, 3)[1].T, axis=1) / np.linalg.norm(b, axis=1)
    yield {"residual": left.max(), "bits": hashlib.sha256(solved).hexdigest()[:8]}


if __name__ == "__main__":
    for reply in answers(*sys.argv[1:]):
        print(json.dumps(reply), flush=True)
