"""The flops and bytes of a launch in a solve. A test holds them to the CUDA emulation's counts.

Bytes assume a perfect cache: a word is read once and written once in a launch, and again after
each barrier. A spinor takes 96 bytes in single precision.
"""

from collections.abc import Callable, Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeAlias

from rhogpu.backend import DeviceArray
from rhogpu.backend.source import kernel_instance
from rhogpu.dirac.operator import DIRAC_FLOPS

#: Takes a launch's arguments by their names in the kernel, and `lanes`.
Formula: TypeAlias = Callable[[Any], float]

_HOP_FLOPS, _CLOVER_FLOPS = 168, 504  # one of a site's eight hops, and its site term
_TILE_FLOPS = 6 * 8  # a complex number times a column of six


class Work(NamedTuple):
    flops: float
    bytes: float


def _sap_flops(a: Any) -> float:
    inner_hops = 8 * (1 - (a.even + a.odd) ** -0.25)  # of a site, if the block is a hypercube
    half_sweeps = a.sweeps + (a.residual is not None)
    per_site = half_sweeps / 2 * (inner_hops * _HOP_FLOPS + _CLOVER_FLOPS)
    return float(a.count * (a.even + a.odd) * (per_site + (8 - inner_hops) * _HOP_FLOPS))


def _sap_bytes(a: Any) -> float:
    """The source and the neighbouring blocks; then three spinors at each site of a half sweep."""
    half_sweeps = a.sweeps + 4 / 3 * (a.residual is not None)
    links_and_clover = 288 * (0.5 + 1.5 * half_sweeps)
    return float(
        a.count * (a.even + a.odd) * (96 * (3 + 1.5 * half_sweeps) * a.lanes + links_and_clover)
    )


# For one lane. The other kernels only move data.
_FLOPS: dict[str, Formula] = {
    "sap_blocks": _sap_flops,
    "restrict_field": lambda a: a.count * 6 * a.block_volume * _TILE_FLOPS,
    "prolong_field": lambda a: a.count * a.modes * _TILE_FLOPS,
    "coarse_hop": lambda a: a.count * a.terms * a.size * _TILE_FLOPS,
    "dirac": lambda a: a.count * DIRAC_FLOPS,
    "dirac_residual": lambda a: a.count * DIRAC_FLOPS,
    "true_residual": lambda a: a.sites * (96 + DIRAC_FLOPS * (getattr(a, "in") is not None)),
    "dots": lambda a: a.length * a.terms * 8.5,
    "combine": lambda a: a.count * a.terms * 32,
    "accumulate": lambda a: a.count * (a.terms * 32 + 16),
}
# For all lanes. The other kernels pass once over each of their arrays.
_BYTES: dict[str, Formula] = {
    "sap_blocks": _sap_bytes,
    "dirac_residual": lambda a: a.count * (4 * 96 * a.lanes + 900),
    "dots": lambda a: 8 * a.length * a.lanes * (2 * a.terms - 1),
    "combine": lambda a: 32 * a.count * a.lanes * (a.terms + 1),
    "accumulate": lambda a: 32 * a.count * a.lanes * (a.terms + 4),
    "place_sources": lambda a: 192 * a.count * a.lanes,
    "gather_conjugate": lambda a: 192 * a.count * a.lanes * (2 + a.add),
    "store_projection": lambda a: 32 * a.count * a.lanes,
}


def kernel_work(file: str, name: str, lanes: int, arguments: Sequence[Any]) -> Work:
    named = SimpleNamespace(lanes=lanes, **dict(zip(_names(file, name), arguments, strict=True)))
    flops = lanes * _FLOPS[name](named) if name in _FLOPS else 0
    if name in _BYTES:
        return Work(flops, _BYTES[name](named))
    return Work(flops, sum(value.nbytes for value in arguments if getattr(value, "shape", ())))


def product_work(a: DeviceArray, b: DeviceArray, product: DeviceArray, transpose_a: bool) -> Work:
    terms = product.size * a.shape[-2 if transpose_a else -1]
    return Work((8 if a.dtype.kind == "c" else 2) * terms, a.nbytes + b.nbytes + product.nbytes)


@cache
def _names(file: str, name: str) -> list[str]:
    return [parameter.name for parameter in kernel_instance(file, name, "float", 1).parameters]
