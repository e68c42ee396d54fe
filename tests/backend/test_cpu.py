import os
import subprocess
import sys

import numpy as np
import pytest

from rhogpu.backend.cpu import CpuBackend
from rhogpu.errors import BackendError

ADD = """
import numpy as np
from rhogpu.backend.cpu import CpuBackend
y = np.ones((3, 8))
CpuBackend().kernel("peak", "stream_add", np.float64, 8)(3, y, y.copy())
print(y.sum())
"""


def add_in_processes(count, cache):
    environment = os.environ | {"RHOGPU_CACHE": str(cache)}
    command = [sys.executable, "-c", ADD]
    jobs = [subprocess.Popen(command, env=environment, stdout=-1, text=True) for _ in range(count)]
    return [job.communicate()[0] for job in jobs]


def test_ranks_that_start_together_share_one_library_and_replace_a_damaged_one(tmp_path):
    assert add_in_processes(3, tmp_path) == ["48.0\n"] * 3
    (library,) = tmp_path.iterdir()
    library.write_bytes(b"damaged")
    assert add_in_processes(1, tmp_path) == ["48.0\n"]
    assert library.stat().st_size > 1000


def test_with_an_unusable_cache_folder_a_kernel_is_still_compiled_once(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    built = set()
    for _ in range(2):
        assert add_in_processes(1, tmp_path / "file" / "cache") == ["48.0\n"]
        built |= {path.stat().st_mtime_ns for path in tmp_path.glob("rhogpu-*/*.so")}
    assert len(built) == 1


@pytest.mark.parametrize(
    ("variables", "says"),
    [
        ({"PATH": ""}, r"no C\+\+ compiler"),
        ({"CXX": "no-such-compiler"}, "CXX names no-such-compiler"),
        ({"RHOGPU_CXXFLAGS": "--no-such-flag"}, "RHOGPU_CXXFLAGS"),
    ],
)
def test_a_missing_compiler_is_named(monkeypatch, variables, says):
    monkeypatch.delenv("CXX", raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(BackendError, match=says):
        CpuBackend()


Y = np.zeros((4, 8), np.float32)


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ((4, Y), "takes 3 arguments"),
        ((4.0, Y, Y), "count"),
        ((2**70, Y, Y), "count"),
        ((4, Y, Y.astype(float)), "expected float32"),
        ((2, Y[::2], Y), "strided"),
        ((4, Y, [0.0]), "got list"),
    ],
)
def test_launches_are_checked_against_the_signature(cpu, arguments, says):
    with pytest.raises(TypeError, match=says):
        cpu.kernel("peak", "stream_add", np.float32, 8)(*arguments)


def test_kernels_leave_denormals_working_in_python(cpu):
    y = np.full((1, 8), 1e-40, np.float32)
    cpu.kernel("peak", "stream_add", np.float32, 8)(1, y.copy(), y)
    assert (y + y > y).all()
