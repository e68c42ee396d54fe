"""The emulation is only worth something if it punishes what a device would."""

import numpy as np
import pytest

from rhogpu.backend.source import flattened_source
from support.emulation.build import CompileError
from support.emulation.launch import ORDERS
from support.emulation.memory import DeviceFault
from support.emulation.stand_in import Machine

pytestmark = pytest.mark.cuda

SCALE = (
    "__global__ void k(float* x, int n, float by) { if (threadIdx.x < n) x[threadIdx.x] *= by; }"
)
REVERSE = """
__global__ void k(float* x) {
    __shared__ float copy[32];
    copy[threadIdx.x] = x[threadIdx.x];
    BARRIER
    x[threadIdx.x] = copy[31 - threadIdx.x];
}"""
N, TWO = np.int32(32), np.float32(2)


@pytest.fixture
def machine():
    return Machine()


@pytest.fixture
def x(machine):
    return on_device(machine, np.arange(32, dtype=np.float32))


def on_device(machine, values):
    array = machine.cupy.empty(values.shape, values.dtype)
    array.set(values)
    return array


def launch(machine, code, *arguments, grid=(1,), block=(32,)):
    module = machine.cupy.RawModule(code=code, name_expressions=["k"])
    module.get_function("k")(grid, block, arguments)


def test_a_correct_call_runs(machine, x):
    launch(machine, SCALE, x, N, TWO)
    np.testing.assert_array_equal(x.get(), 2 * np.arange(32))


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        (lambda x, _: (x, N), "number of arguments"),
        (lambda x, _: (x, N, TWO, TWO), "number of arguments"),
        (lambda x, _: (x, 32, TWO), "int64 for int32"),
        (lambda x, _: (x, N, 2.0), "float64 for float32"),
        (lambda x, _: (x, N, x[2]), r"float32\* for float32"),
        (lambda _, m: (on_device(m, np.ones(32)), N, TWO), r"float64\* for float32\*"),
        (lambda x, _: (x[::2], np.int32(16), TWO), "strided"),
        (lambda x, _: (x.get(), N, TWO), "host array"),
        (lambda x, _: (x[:31], N, TWO), "out of bounds"),
        (lambda *_: (None, N, TWO), "out of bounds"),
    ],
)
def test_a_broken_call_is_caught(machine, x, arguments, fault):
    with pytest.raises(DeviceFault, match=fault):
        launch(machine, SCALE, *arguments(x, machine))


@pytest.mark.parametrize(
    ("grid", "block"),
    [((1,), (1025,)), ((1,), (32, 33)), ((1,), (1, 1, 65)), ((1, 65536), (1,)), ((2**31,), (1,))],
)
def test_a_launch_past_the_limits_is_caught(machine, x, grid, block):
    with pytest.raises(DeviceFault, match="past the device's limits"):
        launch(machine, SCALE, x, N, TWO, grid=grid, block=block)


def test_an_empty_grid_still_runs_a_block_as_in_cupy(machine, x):
    launch(machine, SCALE, x, N, TWO, grid=(0,))
    assert x.get()[1] == 2


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("x[i + 1] = 0;", "write out of bounds"),
        ("x[i] = i ? 0 : x[i - 1];", "read out of bounds"),
        ("float own[4] = {}; own[i] = 1; x[i] = own[0];", "local or shared array"),
        ("__shared__ float s[31]; s[i] = 1; __syncthreads(); x[i] = s[0];", "shared array"),
        ("__shared__ float s[12289]; s[i] = 1; __syncthreads(); x[i] = s[0];", "limits"),
        ("__shared__ float s[32]; if (i) s[i] = 1; __syncthreads(); x[i] = s[0];", "uninitialised"),
        ("if (i == 0) *(double*)(x + 1) = 0;", "misaligned"),
        ("x[i] = i * (1 << 27);", "integer overflow"),
        ("x[0] += i;", "race"),
        ("if (i < 16) __syncthreads(); x[i] = 0;", "16 of 32 threads reach a barrier"),
    ],
)
def test_a_broken_kernel_is_caught(machine, x, body, fault):
    with pytest.raises(DeviceFault, match=fault):
        launch(machine, f"__global__ void k(float* x) {{ const int i = threadIdx.x; {body} }}", x)


def test_a_barrier_does_not_order_two_blocks(machine, x):
    code = "__global__ void k(float* x) { x[blockIdx.x] = 1; __syncthreads(); x[2] = x[0]; }"
    with pytest.raises(DeviceFault, match="race"):
        launch(machine, code, x, grid=(2,), block=(1,))


def test_a_standard_header_is_refused(machine):
    with pytest.raises(CompileError, match="cmath"):
        launch(machine, "#include <cmath>\n__global__ void k() {}")


@pytest.mark.parametrize("order", ORDERS)
def test_a_barrier_is_honoured_and_a_missing_one_caught(machine, x, order):
    machine.order = order
    launch(machine, REVERSE.replace("BARRIER", "__syncthreads();"), x)
    np.testing.assert_array_equal(x.get(), np.arange(32)[::-1])
    with pytest.raises(DeviceFault, match="in shared memory"):
        launch(machine, REVERSE.replace("BARRIER", ""), x)


def test_the_thread_order_alone_exposes_a_missing_barrier(machine):
    code = "__global__ void k(float* x) { if (threadIdx.x == 0) x[0] = 7; else x[1] = x[0]; }"
    machine.detect_races = False
    seen = []
    for machine.order in ("forward", "backward"):
        x = on_device(machine, np.zeros(2, np.float32))
        launch(machine, code, x, block=(2,))
        seen.append(x.get()[1])
    assert seen == [7, 0]


def test_each_barrier_of_the_products_reduction_is_needed(machine):
    kernel = """
    TEAM_KERNEL void k(double* sums) {
        const double total = team_sum<4>(team_sum<4>(1.0));
        if (team_leader()) sums[threadIdx.x] = total;
    }"""
    header = flattened_source("common")
    sums = on_device(machine, np.zeros(4))
    launch(machine, header + kernel, sums, block=(4, 64))
    np.testing.assert_array_equal(sums.get(), 64 * 64)

    start = header.index("double team_sum")
    pieces = header[start:].split("__syncthreads();")
    assert len(pieces) > 2
    for kept in range(1, len(pieces)):
        broken = "__syncthreads();".join(pieces[:kept]) + "__syncthreads();".join(pieces[kept:])
        with pytest.raises(DeviceFault, match="in shared memory"):
            launch(machine, header[:start] + broken + kernel, sums, block=(4, 64))


@pytest.mark.parametrize(
    "misuse",
    [
        lambda x, _: np.asarray(x),
        lambda x, _: np.ones(32) * x,
        lambda x, _: 2 * x,
        lambda x, _: x.reshape(4, 8)[:, 0],
        lambda x, cupy: cupy.matmul(x, np.ones(32, np.float32)),
        lambda x, cupy: cupy.copyto(x, np.ones(32, np.float32), "no"),
    ],
)
def test_host_arithmetic_on_a_device_array_is_refused(machine, x, misuse):
    with pytest.raises(TypeError):
        misuse(x, machine.cupy)


def test_fresh_memory_holds_no_zeros_to_rely_on(machine):
    assert np.isnan(machine.cupy.empty((3,), np.float64).get()).all()
