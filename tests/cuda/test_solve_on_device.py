import numpy as np
import pytest

from rhogpu.dirac.action import QuarkAction
from rhogpu.distillation.perambulator import Perambulators, plan_solves
from rhogpu.solver.settings import SolverSettings
from support.emulation.launch import ORDERS
from support.emulation.stand_in import Machine
from support.fields import random_complex, random_links

pytestmark = pytest.mark.cuda

DIMS, LANES = (4, 4, 4, 4), 4


@pytest.mark.parametrize("method", ["deflated", "bicgstab"])
def test_fields_stay_on_the_device_in_the_planned_memory_whatever_the_thread_order(method):
    machine, settings = Machine(), SolverSettings(1e-6, method, batch=LANES)
    backend, memory = machine.backend(), machine.memory
    vectors = random_complex(np.random.default_rng(0), (4, 1, 4, 4, 4, 3))
    action = QuarkAction(0.1)
    solver = Perambulators(backend, random_links(DIMS, 0), vectors, action, "periodic", settings)
    memory.uploads.clear()
    memory.downloads.clear()

    results = []
    for machine.order in ORDERS:
        results.append(solver.compute(0).data)
        assert memory.downloads.pop() == results[-1].nbytes
    assert all(np.array_equal(result, results[0]) for result in results)
    # A field has 3072 complex numbers a lane, and a coarse one 384.
    assert max(memory.uploads + memory.downloads) <= 40 * 16 * LANES
    planned = plan_solves(backend, DIMS, 1, "periodic", settings).device_bytes
    assert 0.7 * planned < memory.peak <= planned
