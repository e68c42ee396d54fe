"""Ranks on emulated GPUs, with an MPI that takes device memory and with one that does not."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rhogpu.dirac.action import QuarkAction
from rhogpu.lattice.box import Box
from rhogpu.parallel.group import Group
from rhogpu.parallel.split import Split
from rhogpu.solver.mixed import Solver
from rhogpu.solver.plan import plan_for
from rhogpu.solver.settings import SolverSettings
from support.emulation.memory import ndarray
from support.emulation.stand_in import Machine
from support.fields import random_complex, random_links
from support.ranks import transports
from support.solving import true_residuals

pytestmark = pytest.mark.cuda

ACTION, LANES = QuarkAction(0.1), 4


def let_it_take_device_memory(transport, machine):
    """As a CUDA-aware MPI, which knows nothing of the kernels that are still to run."""
    transport.takes_device_memory, seen = True, []

    def with_device_arrays(post):
        def call(messages, tag, into):
            if any(isinstance(array, ndarray) for array, _ in messages):
                seen.append(machine.synchronised_at == len(machine.events))
            post([(getattr(a, "_values", a), rank) for a, rank in messages], tag, into)

        return call

    transport.send, transport.receive = map(with_device_arrays, (transport.send, transport.receive))
    return seen


@pytest.mark.parametrize("direct", [False, True], ids=["pinned", "direct"])
@pytest.mark.parametrize(
    ("dims", "block"),
    [((2, 2, 2, 6), None), pytest.param((4, 4, 4, 12), (2, 2, 2, 2), marks=pytest.mark.slow)],
)
def test_two_ranks_solve(dims, block, direct):
    links, machines, ends = random_links(dims, 0), [Machine(), Machine()], transports(2)
    sources = random_complex(np.random.default_rng(0), (LANES, *dims[::-1], 4, 3))
    plan = plan_for(Box(dims), SolverSettings(1e-6, block=block), LANES, ranks=2)
    backends = [machine.backend() for machine in machines]
    seen = list(map(let_it_take_device_memory, ends, machines)) if direct else []

    def solve(backend, transport):
        split = Split(plan.bounds, Group(transport))
        with split.group.together():
            solver = Solver(backend, links[split.slices], ACTION, plan, split=split)
            return solver.solve(sources[:, split.slices], True)[0]

    with ThreadPoolExecutor(2) as pool:
        found = np.concatenate(list(pool.map(solve, backends, ends)), axis=1)
    assert true_residuals(links, ACTION, True, found, sources).max() <= 1e-6
    assert all(waited and all(waited) for waited in seen)
    for machine in machines:
        assert bool(machine.memory.pinned) != direct
        assert machine.memory.peak <= plan.device_bytes
