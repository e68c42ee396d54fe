"""The real CuPy and NVRTC in a job whose home cannot be written to."""

import os
import subprocess
import sys

import pytest

from support.emulation.toolkit import real_module

pytestmark = pytest.mark.cuda

# It prints how often NVRTC ran. Only the loading onto a device is replaced.
JOB = """
from unittest import mock
from rhogpu.backend.cuda import NVRTC_OPTIONS
from rhogpu.backend.cuda_probe import import_cupy
from rhogpu.backend.source import flattened_source

compiler = import_cupy().cuda.compiler
class Module:
    def load(self, cubin): assert cubin.startswith(b"\\x7fELF")
    def _set_mapping(self, mapping): self.mapping = mapping
nvrtc = mock.Mock(wraps=compiler._compile_using_nvrtc_no_warning)
compiler._compile_using_nvrtc_no_warning, compiler._get_arch = nvrtc, lambda: "80"
compiler._get_arch_for_options_for_nvrtc = lambda _: ("-arch=sm_80", "cubin")
compiler.function = mock.Mock(Module=Module)
compiler._compile_module_with_cache(
    flattened_source("peak"), NVRTC_OPTIONS, name_expressions=("stream_add<float, 32>",)
)
print(nvrtc.call_count)
"""


@pytest.mark.parametrize("place", ["scratch/rhogpu-*/cupy", "chosen/cupy"])
def test_a_job_starts_and_compiles_each_kernel_once(tmp_path, place):
    real_module("cupy")
    (tmp_path / "file").touch()  # unlike a folder's permissions, this stops root too
    (tmp_path / "scratch").mkdir()
    variables = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    variables |= {"HOME": str(tmp_path / "file" / "home"), "TMPDIR": str(tmp_path / "scratch")}
    if place.startswith("chosen"):
        variables["RHOGPU_CACHE"] = str(tmp_path / "chosen")
    command = [sys.executable, "-c", JOB]
    assert [int(subprocess.check_output(command, env=variables)) for _ in range(2)] == [1, 0]
    assert len(list(tmp_path.glob(f"{place}/*.cubin"))) == 1
