import numpy as np
import pytest

from rhogpu.backend.sizes import Sizes
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.reference import dirac_matrix
from rhogpu.distillation.perambulator import Perambulators, plan_solves
from rhogpu.solver.mixed import Solver
from rhogpu.solver.settings import SolverSettings
from support.emulation.launch import ORDERS
from support.emulation.stand_in import Machine
from support.fields import opened, random_complex, random_links

pytestmark = pytest.mark.cuda

DIMS, LANES = (4, 4, 4, 4), 4


@pytest.mark.parametrize("method", ["deflated", "bicgstab"])
def test_fields_stay_on_the_device_in_the_planned_memory_whatever_the_threads(method):
    machine, settings = Machine(), SolverSettings(1e-6, method, batch=LANES)
    backend, memory = machine.backend(), machine.memory
    vectors = random_complex(np.random.default_rng(0), (4, 1, 4, 4, 4, 3))
    action = QuarkAction(0.1)
    solver = Perambulators(backend, random_links(DIMS, 0), vectors, action, "periodic", settings)
    memory.uploads.clear()
    memory.downloads.clear()

    results = []
    for machine.order, team in zip(ORDERS, (128, 384, 768), strict=True):
        backend.sizes = Sizes(team=team, team_batch=LANES)
        results.append(solver.compute(0).data)
    if method == "deflated":
        assert {128, 384, 768} <= {e.threads for e in machine.events if "sap" in e.name}
    assert all(np.array_equal(result, results[0]) for result in results)
    # A field has 3072 complex numbers a lane, and a coarse one 384. Modes come by the slice.
    assert max(memory.uploads + memory.downloads) == vectors[0].nbytes
    assert max(memory.downloads) <= 40 * 16 * LANES
    planned = plan_solves(backend, DIMS, 1, "periodic", settings).device_bytes
    assert 0.7 * planned < memory.peak <= planned


@pytest.mark.parametrize(
    ("boundary", "keys"),
    [
        ("open", {"clover": "exponential", "cf": 1.2}),
        ("antiperiodic", {"xi0": 3, "nu": 1.2, "csw_time": 0.7}),
    ],
)
def test_other_actions_are_solved(boundary, keys):
    backend, action, is_open = Machine().backend(), QuarkAction(0.1, **keys), boundary == "open"
    links = opened(random_links(DIMS, 0)) if is_open else random_links(DIMS, 0)
    plan = plan_solves(backend, DIMS, 1, boundary, SolverSettings(1e-6, batch=LANES))
    sources = random_complex(np.random.default_rng(0), (LANES, *DIMS, 4, 3))
    sources[:, [0, -1]] *= not is_open
    solutions, _ = Solver(backend, links, action, plan).solve(sources, not is_open)
    x, b = (fields.reshape(LANES, -1).T for fields in (solutions, sources))
    left = b - dirac_matrix(links, action, not is_open) @ x
    assert max(np.linalg.norm(left, axis=0) / np.linalg.norm(b, axis=0)) <= 1e-6
