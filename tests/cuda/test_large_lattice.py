"""48^3x96, where offsets pass 2^32, without the memory for it."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.backend.cuda import CudaBackend
from rhogpu.backend.launch_shape import Room, launch_shape
from rhogpu.backend.source import entry_points, kernel_instance
from rhogpu.distillation.perambulator import plan_solves
from rhogpu.doctor import checks
from rhogpu.doctor.sample import Sample
from rhogpu.errors import BackendError
from rhogpu.solver.settings import SolverSettings
from support.emulation.enlarge import Array, enlarged, last_reach, snapshot
from support.emulation.launch import Function, check_limits
from support.emulation.memory import DeviceFault
from support.emulation.stand_in import Machine

pytestmark = pytest.mark.cuda

FILES = {name: file for file, name in entry_points()}
A100 = Room(108, 2048, 80)
# Twice 48^3x96, because the samples have half as many deflation modes as a real solve.
COPIES = 2 * 48**3 * 96 // 4**4


def recorded(dims):
    """The arguments of each instance's first launch, at the widest batch."""
    machine, launches = Machine(multiprocessors=A100.multiprocessors), {}

    def record(function, args):
        if function.expression not in launches:
            launches[function.expression] = function, snapshot(args)

    backend, machine.before_launch = machine.backend(), record
    sample = Sample(backend, CudaBackend.lane_choices[-1], dims)
    for check in checks.CHECKS:
        if check.__name__ not in ("deflated_solve", "ghosts"):  # slow, and with no new kernel
            assert all(result.passed for result in check(sample))
    return launches


def assert_offsets_are_valid(function, once, twice, block, in_teams):
    """A signed overflow stops the run; an unsigned one falls short of where it should reach."""
    safe, large = (
        last_reach(function, enlarged(once, twice, copies), block, in_teams)
        for copies in (1024, COPIES)
    )
    assert large == pytest.approx(safe, abs=0.01), function.expression


def test_every_kernel_reaches_the_end_of_its_arrays_and_no_further():
    once, twice = recorded((4, 4, 4, 4)), recorded((4, 4, 8, 4))
    assert {expression.partition("<")[0] for expression in once} == FILES.keys()
    largest = 0
    for expression, (function, small) in once.items():
        name, real, lanes = re.findall(r"\w+", expression)
        instance = kernel_instance(FILES[name], name, real, int(lanes))
        count, *others = enlarged(small, twice[expression][1], COPIES)
        largest = max(largest, *(np.size(getattr(a, "_values", 0)) for a in others))
        grid, block = launch_shape(
            instance, int(count), A100._replace(shares_memory=function.shared > 0)
        )
        check_limits(grid, block)
        assert_offsets_are_valid(function, small, twice[expression][1], block, instance.in_teams)
    assert largest >= 48**3 * 96 * 24 * 32 > 2**32


@pytest.mark.parametrize(
    ("offset", "fault"), [("int", DeviceFault), ("unsigned", AssertionError), ("long long", None)]
)
def test_a_32_bit_offset_is_caught(offset, fault):
    code = f"__global__ void k(long long, float* x) {{ x[({offset})(blockIdx.x) * 768] = 1; }}"
    once, twice = ([np.int64(n), Array((n, 768), np.dtype("f4"), None)] for n in (256, 512))
    arguments = Function(code, "k", "checked"), once, twice, (1, 1), True
    if fault is None:
        assert_offsets_are_valid(*arguments)
    else:
        with pytest.raises(fault):
            assert_offsets_are_valid(*arguments)


@given(
    count=st.integers(1, 2**40),
    lanes=st.sampled_from((1, *CudaBackend.lane_choices)),
    entry=st.sampled_from(entry_points()),
)
def test_any_count_gives_a_valid_launch_with_no_idle_block(count, lanes, entry):
    instance = kernel_instance(*entry, "float", lanes)
    (blocks,), block = launch_shape(instance, count, A100)
    assert check_limits((blocks,), block) == ((blocks, 1, 1), (lanes, block[1], 1))
    assert math.prod(block) % 32 == 0
    assert blocks <= (min(count, 4 * 108) if instance.in_teams else -(-count // block[1]))


def test_a_capped_grid_still_covers_every_item(monkeypatch):
    monkeypatch.setattr("rhogpu.backend.launch_shape.MAX_ITEM_BLOCKS", 3)
    backend = Machine().backend()
    x = np.arange(1001 * 4, dtype=np.float32)
    y = backend.zeros(x.shape, np.float32)
    backend.kernel("peak", "stream_add", np.float32, 4)(1001, y, backend.upload(x))
    np.testing.assert_array_equal(backend.download(y), x)


def test_the_batch_follows_the_free_memory():
    def lanes(gigabytes):
        backend = Machine(capacity=gigabytes * 10**9).backend()
        return plan_solves(backend, (16, 16, 16, 32), 96, "p+a", SolverSettings()).lanes

    # In 5 GB a batch of 16 fits, but leaves no room to keep the modes.
    assert [lanes(gigabytes) for gigabytes in (40, 6, 5, 3, 2)] == [32, 16, 8, 8, 4]


def test_what_cannot_fit_is_refused_before_anything_is_allocated():
    machine = Machine(capacity=80 * 10**9)
    with pytest.raises(BackendError, match=r"needs \d+\.\d GB.*80\.0 GB free.*--split"):
        plan_solves(machine.backend(), (48, 48, 48, 96), 96, "p+a", SolverSettings())
    assert machine.memory.peak < 1000
