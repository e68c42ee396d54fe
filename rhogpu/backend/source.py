"""Kernel sources, and the signatures read from them."""

import re
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

_INCLUDE = re.compile(r'^#include "(\w+)\.cuh"$', re.MULTILINE)
_ENTRY = re.compile(r"^(KERNEL|TEAM_KERNEL) void (\w+)\(([^)]*)\)", re.MULTILINE)
_PARAMETER = re.compile(r"(?:const )?([\w<> ]+?)(\*?)(?: __restrict__)? (\w+)")
_DTYPES = {
    "int": np.int32,
    "Index": np.int64,
    "unsigned long long": np.uint64,
    "float": np.float32,
    "double": np.float64,
    "Cx<float>": np.complex64,
    "Cx<double>": np.complex128,
}


@dataclass(frozen=True)
class Parameter:
    name: str
    c_type: str
    is_array: bool

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(_DTYPES[self.c_type])


@dataclass(frozen=True)
class KernelInstance:
    """The entry point `name<real, lanes>` of kernels/<file>.cuh."""

    file: str
    name: str
    real: str
    lanes: int
    in_teams: bool
    parameters: tuple[Parameter, ...]

    @property
    def expression(self) -> str:
        return f"{self.name}<{self.real}, {self.lanes}>"


def _read(file: str) -> str:
    return resources.files("rhogpu.kernels").joinpath(f"{file}.cuh").read_text(encoding="utf-8")


@cache
def flattened_source(file: str) -> str:
    """kernels/<file>.cuh with its includes pasted in, so that one string identifies the code."""
    seen = set()

    def paste(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        return _INCLUDE.sub(lambda match: paste(match[1]), _read(name).replace("#pragma once", ""))

    return paste(file)


def entry_points() -> list[tuple[str, str]]:
    """(file, name) of every kernel."""
    names = sorted(path.name for path in resources.files("rhogpu.kernels").iterdir())
    files = [name.removesuffix(".cuh") for name in names if name.endswith(".cuh")]
    return [(file, match[2]) for file in files for match in _ENTRY.finditer(_read(file))]


def kernel_instance(file: str, name: str, real: str, lanes: int) -> KernelInstance:
    for kind, found, declarations in _ENTRY.findall(flattened_source(file)):
        if found == name:
            parameters = tuple(_parameter(text, real) for text in declarations.split(","))
            return KernelInstance(file, name, real, lanes, kind == "TEAM_KERNEL", parameters)
    raise LookupError(f"kernels/{file}.cuh has no kernel {name}")


def _parameter(declaration: str, real: str) -> Parameter:
    match = _PARAMETER.fullmatch(" ".join(declaration.split()))
    c_type = re.sub(r"\bR\b", real, match[1]) if match else ""
    if match is None or c_type not in _DTYPES:
        raise TypeError(f"unsupported kernel parameter: {declaration.strip()}")
    return Parameter(match[3], c_type, bool(match[2]))
