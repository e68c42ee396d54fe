"""NVIDIA's own compiler, on exactly what the backend hands to CuPy."""

import re

import pytest

from rhogpu.backend.cuda import NVRTC_OPTIONS, CudaBackend
from rhogpu.backend.launch_shape import ITEM_THREADS, TEAM_THREADS
from rhogpu.backend.source import entry_points, kernel_instance
from support.emulation.instances import NARROWEST, requested, resources
from support.emulation.launch import MAX_STATIC_SHARED
from support.emulation.toolkit import ARCHITECTURES, compile_with_nvrtc, real_module

pytestmark = pytest.mark.cuda

FILES = {name: file for file, name in entry_points()}
REGISTERS_PER_BLOCK = 65536


def test_every_kernel_is_requested():
    assert {c.expression.partition("<")[0] for c in requested(NARROWEST)} >= FILES.keys()


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("lanes", CudaBackend.lane_choices)
def test_every_instance_compiles_and_fits_its_block_and_its_registers(lanes, architecture):
    spills = {}
    for compilation in requested(lanes):
        used = resources(compilation, architecture)
        name, *template = re.findall(r"\w+", compilation.expression)
        if name not in FILES:
            continue
        instance = kernel_instance(FILES[name], name, template[0], int(template[1]))
        threads = TEAM_THREADS if instance.in_teams else ITEM_THREADS
        assert used.max_threads == (None if instance.in_teams else threads), instance.expression
        assert threads * used.registers <= REGISTERS_PER_BLOCK, instance.expression
        assert used.shared <= MAX_STATIC_SHARED, instance.expression
        hot = instance.real == "float" or instance.file in ("dirac", "laplacian")
        if used.spilled or (hot and used.stack):
            spills[instance.expression] = used
    assert not spills


def test_cuda_12_compiles_for_a_v100():
    if real_module("cuda.bindings.nvrtc").nvrtcVersion()[1] > 12:
        pytest.skip("NVRTC 13 does not")
    for compilation in requested(CudaBackend.lane_choices[-1]):
        assert resources(compilation, "sm_70").registers > 0


@pytest.mark.parametrize(
    ("code", "complaint"),
    [
        ("#include <cmath>\n__global__ void k() {}", "cmath"),
        ("__global__ void k(float* x) { __builtin_prefetch(x); }", "__builtin_prefetch"),
    ],
)
def test_what_only_a_host_compiler_accepts_is_refused(code, complaint):
    with pytest.raises(AssertionError, match=complaint):
        compile_with_nvrtc(code, NVRTC_OPTIONS, "k", "sm_80")


def test_a_spill_is_read_from_the_compiler():
    code = """
    __global__ __launch_bounds__(1024) void k(volatile double* x) {
        double held[64];
        _Pragma("unroll") for (int i = 0; i < 64; i++) held[i] = x[i];
        _Pragma("unroll") for (int i = 0; i < 64; i++) x[i] = held[63 - i];
    }"""
    used = compile_with_nvrtc(code, NVRTC_OPTIONS, "k", "sm_80")
    assert used.max_threads == 1024
    assert 0 < used.registers <= REGISTERS_PER_BLOCK // 1024
    assert used.spilled > 0
