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
from rhogpu.solver.subspace import TILE

#: Takes a launch's arguments by their names in the kernel, and `lanes`.
Formula: TypeAlias = Callable[[Any], float]

_HOP_FLOPS = 168  # one of a site's eight
_RELAXATION_FLOPS = 600  # the inverse of its site term, and the update
_TILE_FLOPS = 6 * 8  # a complex number times a column of six


class Work(NamedTuple):
    flops: float
    bytes: float


def _sap_flops(a: Any) -> float:
    """The first sweep has eight hops at a site. The others have four, as has the residual."""
    sweeps = 1 + 2 * a.returns
    hops = 4 * (1 + sweeps + (a.residual is not None))
    return float(a.count * a.volume * (hops * _HOP_FLOPS + sweeps * _RELAXATION_FLOPS))


def _sap_bytes(a: Any) -> float:
    sites, sweeps, residual = a.count * a.volume, 1 + 2 * a.returns, a.residual is not None
    # For four hops, a site's share of the next plane and of the blocks around a hypercube.
    neighbours = 1 + 4 * a.volume**-0.25
    half_hops = 1 + sweeps + residual
    spinors = half_hops * neighbours + 5 * sweeps - 3 + 3 * residual
    return float(sites * (96 * spinors * a.lanes + 288 * (half_hops + sweeps)))


def _true_residual_bytes(a: Any) -> float:
    """A team's half of a block has two neighbours outside it for each of its sites."""
    operator = 3 * 192 * a.lanes + 2000 if getattr(a, "in") is not None else 0
    return float(a.length * (96 * a.lanes + operator + a.rhs.nbytes / a.sites))


def _coarse_hop_bytes(a: Any) -> float:
    """The span's share of one pass over each array."""
    fields = (a.out, a.old, a.add, getattr(a, "in"), a.matrices)
    share = a.count * a.terms * a.size * TILE / a.matrices.size
    return float(share * sum(field.nbytes for field in fields if field is not None))


# For one lane. The other kernels only move data.
_FLOPS: dict[str, Formula] = {
    "sap_blocks": _sap_flops,
    "restrict_field": lambda a: a.count * 6 * a.block_volume * _TILE_FLOPS,
    "prolong_field": lambda a: a.count * a.modes * _TILE_FLOPS,
    "coarse_hop": lambda a: a.count * a.terms * a.size * _TILE_FLOPS,
    "pack_faces": lambda a: a.count * 24,
    "dirac": lambda a: a.count * DIRAC_FLOPS,
    "dirac_residual": lambda a: a.count * DIRAC_FLOPS,
    "true_residual": lambda a: a.length * (96 + DIRAC_FLOPS * (getattr(a, "in") is not None)),
    "dots": lambda a: a.length * a.terms * 8.5,
    "combine": lambda a: a.count * a.terms * 32,
    "accumulate": lambda a: a.count * (a.terms * 32 + 16),
}
# For all lanes. The other kernels pass once over each of their arrays.
_BYTES: dict[str, Formula] = {
    "sap_blocks": _sap_bytes,
    "dirac_residual": lambda a: a.count * (4 * 96 * a.lanes + 900),
    "true_residual": _true_residual_bytes,
    "coarse_hop": _coarse_hop_bytes,
    "dots": lambda a: 8 * a.length * a.lanes * (2 * a.terms - 1),
    "combine": lambda a: 32 * a.count * a.lanes * (a.terms + 1),
    "accumulate": lambda a: 32 * a.count * a.lanes * (a.terms + 4),
    "pack_faces": lambda a: 3 * a.out.nbytes,
    "place_sources": lambda a: 2 * 192 * a.count * a.lanes,
    "gather_conjugate": lambda a: 192 * a.count * a.lanes * (2 + a.add),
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
