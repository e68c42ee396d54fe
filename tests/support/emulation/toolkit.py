"""The real CuPy and NVRTC, which work without a GPU."""

import importlib
import os
import re
from dataclasses import dataclass

import pytest

ARCHITECTURES = ("sm_75", "sm_80", "sm_90")
# What cupy.cuda.compiler adds to a RawModule's options.
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")


def real_module(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        reason = f"{name} is not installed: run make test-cuda"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)


@dataclass(frozen=True)
class Resources:
    """Of one kernel, as ptxas reports them. All but the first two are bytes."""

    registers: int
    max_threads: int | None
    spilled: int
    stack: int
    shared: int


def compile_with_nvrtc(code, options, expression, architecture):
    """Raises AssertionError, with the log, on an error or a warning."""
    nvrtc = real_module("cuda.bindings.nvrtc")

    def call(function, *arguments):
        status, *results = function(*arguments)
        assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, status
        return results[0] if results else None

    def text(get_size, get):
        buffer = bytearray(call(get_size, program))
        call(get, program, buffer)
        return buffer.rstrip(b"\0").decode()

    options = [*options, *CUPY_OPTIONS, f"-arch={architecture}", "--ptxas-options=-v"]
    options.append("--diag-suppress=177")  # a header's constant that this kernel does not use
    if nvrtc.nvrtcVersion()[1:] >= (12, 9):
        options.append("--no-cache")  # a cached build has no log
    program = call(nvrtc.nvrtcCreateProgram, code.encode(), b"kernels.cu", 0, [], [])
    try:
        call(nvrtc.nvrtcAddNameExpression, program, expression.encode())
        (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [o.encode() for o in options])
        log = text(nvrtc.nvrtcGetProgramLogSize, nvrtc.nvrtcGetProgramLog)
        assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log
        # NVRTC 12.9 calls the V100 deprecated.
        assert "warning" not in re.sub(r".*deprecated and may be removed.*", "", log), log
        assert call(nvrtc.nvrtcGetCUBINSize, program) > 0
        ptx = text(nvrtc.nvrtcGetPTXSize, nvrtc.nvrtcGetPTX)
        name = call(nvrtc.nvrtcGetLoweredName, program, expression.encode())
        return _resources(name.decode(), log, ptx)
    finally:
        nvrtc.nvrtcDestroyProgram(program)


def _resources(name, log, ptx):
    report = log.split(f"Compiling entry function '{name}'")[1].split("Compiling entry")[0]
    header = ptx.split(f".entry {name}(")[1].split("{")[0]
    bound = re.search(r"\.maxntid (\d+)", header)
    shared = re.search(r"(\d+) bytes smem", report)
    return Resources(
        registers=int(re.search(r"Used (\d+) registers", report)[1]),
        max_threads=int(bound[1]) if bound else None,
        spilled=int(re.search(r"(\d+) bytes spill stores", report)[1]),
        stack=int(re.search(r"(\d+) bytes stack frame", report)[1]),
        shared=int(shared[1]) if shared else 0,
    )
