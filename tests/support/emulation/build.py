"""Builds CUDA source for the emulation with g++, and caches the libraries."""

import ctypes
import hashlib
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
CACHE = HERE.parents[2] / "build" / "emulation"

_COMMON = ("-std=c++17", "-fPIC", "-fno-exceptions", "-fno-math-errno", "-w")
_CHECKS = (
    "-O1",
    "-fsanitize=thread,bounds,signed-integer-overflow,integer-divide-by-zero",
    "-fno-sanitize-recover=all",
    "--param=tsan-instrument-func-entry-exit=0",
)
MODES = {
    "fast": ("-O2", "-march=native"),
    "checked": _CHECKS,
    "measured": (*_CHECKS, "-DCOUNT_FLOPS"),  # x86-64 only
}
_ARITHMETIC = re.compile(r"^\t(?:add|sub|mul|div|sqrt)s[sd]\t", re.MULTILINE)


class CompileError(Exception):
    pass


def _gxx(*arguments, text):
    result = subprocess.run(
        ["g++", *arguments], input=text, capture_output=True, text=True, check=False
    )
    if result.returncode:
        raise CompileError(result.stderr[:4000])
    return result.stdout


def _library(source, flags, link_flags):
    key = hashlib.sha256(repr((source, flags, link_flags)).encode()).hexdigest()[:24]
    path = CACHE / f"{key}.so"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        assembly = _gxx(*_COMMON, *flags, "-S", "-xc++", "-", "-o-", text=source)
        if "-DCOUNT_FLOPS" in flags:
            assembly = _ARITHMETIC.sub(r"\tleaq 1(%r15), %r15\n\g<0>", assembly)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            built = Path(scratch) / path.name
            _gxx("-shared", "-xassembler", "-", "-xnone", *link_flags, "-o", built, text=assembly)
            built.replace(path)
    return path


@cache
def _runtime_path():
    source = (HERE / "runtime.cpp").read_text()
    source = source.replace('#include "fibre.h"', (HERE / "fibre.h").read_text())
    return _library(source, ("-O2",), ())


@cache
def runtime():
    return ctypes.CDLL(str(_runtime_path()))


@cache
def kernel_library(source, expression, mode):
    text = f"{(HERE / 'prelude.h').read_text()}\n{source}\nENTRY_POINT({expression})\n"
    flags = (*MODES[mode], "-nostdinc", "-fvisibility=hidden")
    link_flags = ("-nostartfiles", "-Wl,-Bsymbolic,-z,defs", str(_runtime_path()))
    return ctypes.CDLL(str(_library(text, flags, link_flags)))
