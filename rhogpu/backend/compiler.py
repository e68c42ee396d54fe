"""The system C++ compiler, and a cache of the libraries that it has built."""

import contextlib
import ctypes
import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from rhogpu.backend.cache import cache_folders
from rhogpu.errors import BackendError
from rhogpu.storage.atomic import WriteError, write_bytes

_FLAGS = ("-std=c++17", "-O2", "-ffp-contract=fast", "-fno-math-errno", "-fPIC", "-Wno-psabi")
_NATIVE_FLAGS = ("-march=native", "-mcpu=native")


class Compiler:
    """$CXX, or the first compiler on the PATH, set up for this processor."""

    def __init__(self) -> None:
        self.command = _find_command()
        self.version = self._run("--version").stdout.partition("\n")[0]
        native = [flag for flag in _NATIVE_FLAGS if self._macros(flag)][:1]
        self.has_openmp = "_OPENMP" in self._macros("-fopenmp")
        threading = ["-fopenmp"] if self.has_openmp else []
        extra = shlex.split(os.environ.get("RHOGPU_CXXFLAGS", ""))
        self.flags = [*_FLAGS, *native, *threading, *extra]
        # The predefined macros name the instruction set, so unlike nodes never share a library.
        self.macros = self._macros(*self.flags)
        if not self.macros:
            raise BackendError(
                f"{shlex.join(self.command + self.flags)} does not work: the CPU kernels need "
                "g++ 9, clang++ 10 or newer. Set CXX to one, or check RHOGPU_CXXFLAGS."
            )

    def load(self, label: str, source: str) -> ctypes.CDLL:
        identity = "\0".join([source, self.version, self.macros, *self.command, *self.flags])
        name = f"{label}-{hashlib.sha256(identity.encode()).hexdigest()[:24]}.so"
        for folder in cache_folders():
            with contextlib.suppress(OSError):  # absent or damaged: build it
                return ctypes.CDLL(str(folder / name))
        with tempfile.TemporaryDirectory(prefix="rhogpu-build-") as scratch:
            built = Path(scratch) / name
            result = self._run(*self.flags, "-shared", "-xc++", "-", "-o", str(built), text=source)
            if result.returncode:
                raise BackendError(f"{self.version} failed on {label}:\n{result.stderr[-4000:]}")
            for folder in cache_folders():  # ranks that start together need no lock
                with contextlib.suppress(WriteError, OSError):
                    write_bytes(folder / name, built.read_bytes())
                    return ctypes.CDLL(str(folder / name))
            try:
                return ctypes.CDLL(str(built))
            except OSError as fault:
                raise BackendError(
                    f"cannot load a compiled kernel ({fault}). Set RHOGPU_CACHE to a folder "
                    "that allows execution."
                ) from None

    def _macros(self, *flags: str) -> str:
        result = self._run(*flags, "-dM", "-E", "-xc++", "-")
        return "" if result.returncode else "\n".join(sorted(result.stdout.splitlines()))

    def _run(self, *arguments: str, text: str = "") -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            [*self.command, *arguments], input=text, capture_output=True, text=True, check=False
        )


def _find_command() -> list[str]:
    if chosen := shlex.split(os.environ.get("CXX", "")):
        if shutil.which(chosen[0]):
            return chosen
        raise BackendError(f"CXX names {chosen[0]}, which is not a program. Correct or unset it.")
    for name in ("g++", "clang++", "c++"):
        if shutil.which(name):
            return [name]
    raise BackendError(
        "no C++ compiler found, and the CPU kernels are compiled at first use. "
        "Install g++ or clang++, or set CXX."
    )
