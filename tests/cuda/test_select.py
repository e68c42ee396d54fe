import os
import sys

import numpy as np
import pytest

from rhogpu.backend import select_backend
from rhogpu.errors import BackendError, RhoWarning
from support.emulation.stand_in import CUDARuntimeError, Machine

pytestmark = pytest.mark.cuda


def raising(fault):
    def function(*_, **__):
        raise fault

    return function


def no_cupy(machine):
    machine.cupy = None


def no_device(machine):
    machine.gpus = 0


def driver(status, version):
    def install(machine):
        machine.cupy.cuda.runtime.getDeviceCount = raising(CUDARuntimeError(status))
        machine.cupy.cuda.runtime.driverGetVersion = lambda: version

    return install


def no_nvrtc(machine):
    machine.cupy.RawModule.get_function = raising(RuntimeError("libnvrtc.so.12 not found"))


def v100_with_nvrtc_13(machine):
    machine.capability = (7, 0)
    refusal = machine.cupy.cuda.compiler.CompileException("invalid value for --gpu-architecture")
    machine.cupy.RawModule.get_function = raising(refusal)


def no_cublas(machine):
    machine.cupy.matmul = raising(ImportError("libcublas.so.12 not found"))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (no_cupy, r"CuPy is not installed.*pip install '\.\[cuda12\]'"),
        (driver(35, 0), "no NVIDIA driver.*GPU node"),
        (driver(35, 11080), r"supports CUDA 11\.8, too old.*update the driver"),
        (driver(803, 12040), "driver does not start.*803.*nvidia-smi"),
        (no_device, "no CUDA device.*CUDA_VISIBLE_DEVICES is ''.*scheduler"),
        (no_nvrtc, "libnvrtc.*pip install"),
        (v100_with_nvrtc_13, r"CUDA 13 cannot compile.*sm_70.*cuda12, whatever nvidia-smi shows"),
        (no_cublas, "libcublas.*pip install"),
    ],
)
def test_cuda_names_what_is_missing_and_auto_says_why_it_fell_back(monkeypatch, damage, message):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    machine = Machine()
    damage(machine)
    with pytest.raises(BackendError, match=message) as fault:
        machine.backend("cuda")
    backend = machine.backend("auto")
    assert backend.name == "cpu"
    assert backend.description.endswith(f"chosen because {str(fault.value).partition(': ')[2]}")


def test_a_cupy_that_does_not_load_is_not_called_absent(monkeypatch, tmp_path):
    (tmp_path / "cupy.py").write_text("raise ImportError('libcudart.so.13 is missing')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    with pytest.raises(BackendError, match=r"CuPy does not load \(libcudart"):
        select_backend("cuda")


def test_auto_takes_a_gpu_and_says_so():
    backend = Machine().backend("auto")
    assert backend.name == "cuda"
    assert "Emulated GPU, sm_80" in backend.description
    assert backend.description.endswith("because a GPU is available")


def test_cpu_never_touches_cupy():
    machine = Machine()
    assert machine.backend("cpu").name == "cpu"
    assert machine.memory.peak == 0


def test_an_unknown_backend_is_refused():
    with pytest.raises(BackendError, match="choose auto, cuda or cpu"):
        select_backend("gpu")


def test_ranks_share_the_gpus_and_each_backend_keeps_its_own():
    machine = Machine(gpus=4)
    backends = [machine.backend(device=rank) for rank in (1, 6)]
    for backend, index in zip(backends, (1, 2), strict=True):
        backend.empty((1,), np.float32)
        assert machine.current_device == index


def test_tf32_is_switched_off(monkeypatch):
    monkeypatch.setenv("CUPY_TF32", "1")
    with pytest.warns(RhoWarning, match="CUPY_TF32"):
        Machine().backend()
    assert os.environ["CUPY_TF32"] == "0"


@pytest.mark.parametrize("version", ["13.6.0", "14.0.1", "14.1.1"])
def test_a_cupy_that_may_not_find_its_cached_kernels_is_named(version):
    machine = Machine()
    machine.cupy.__version__ = version
    with pytest.warns(RhoWarning, match=f"CuPy {version} may compile each kernel in every job"):
        machine.backend()


def test_a_launch_that_finds_no_memory_is_a_memory_error():
    machine = Machine()
    backend = machine.backend()
    machine.cupy.cuda.Device.synchronize = raising(CUDARuntimeError(2))
    with pytest.raises(MemoryError, match="GPU 0 is out of memory"):
        backend.synchronize()


def test_a_device_fault_is_reported_without_a_traceback():
    machine = Machine()
    backend = machine.backend()
    machine.cupy.cuda.Device.synchronize = raising(CUDARuntimeError(214))
    with pytest.raises(BackendError, match=r"GPU 0 failed.*214.*rho doctor"):
        backend.synchronize()


def test_a_compile_error_appears_when_the_kernel_is_asked_for(monkeypatch):
    backend = Machine().backend()
    monkeypatch.setattr("rhogpu.backend.cuda.flattened_source", lambda file: "not C++")
    with pytest.raises(BackendError, match="NVRTC failed on laplacian<float, 8>"):
        backend.kernel("laplacian", "laplacian", np.float32, 8)
