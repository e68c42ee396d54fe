"""Extents and neighbours. Sites are numbered lexicographically, with x running fastest."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.arguments import complex_array, items, whole_number
from rhogpu.arrays import ComplexArray, IndexArray
from rhogpu.errors import RhoError

Dims: TypeAlias = tuple[int, int, int, int]  # (x, y, z, t)
#: Of one site's links, in double precision.
LINK_BYTES = 4 * 9 * 16


def as_links(links: ArrayLike) -> ComplexArray:
    field = complex_array("links", links)
    if field.ndim != 7 or field.shape[4:] != (4, 3, 3) or not field.size:
        raise RhoError(f"links have shape {field.shape}, not (t, z, y, x, 4, 3, 3)")
    return field


def as_dims(dims: Sequence[int]) -> Dims:
    whole = (
        int(n) if isinstance(n, float) and n.is_integer() else n for n in items("dims", dims, 4)
    )
    x, y, z, t = (whole_number("each extent in dims", extent, 1) for extent in whole)
    return x, y, z, t


def dims_of(links: ComplexArray) -> Dims:
    t, z, y, x = links.shape[:4]
    return x, y, z, t


def has_open_boundaries(links: ComplexArray) -> bool:
    """No flag says so: the time links from the last slice are zero, as openQCD writes them."""
    return not links[-1, ..., 3, :, :].any()


def format_extents(extents: Sequence[int]) -> str:
    return "x".join(map(str, extents))


def neighbour_table(extents: Sequence[int]) -> IndexArray:
    """(site, direction): column 2 mu is the site at +mu, column 2 mu + 1 the one at -mu."""
    sites = np.arange(math.prod(extents), dtype=np.int32).reshape(extents[::-1])
    shifted = [np.roll(sites, step, -1 - mu) for mu in range(len(extents)) for step in (-1, 1)]
    return np.stack(shifted, axis=-1).reshape(sites.size, -1)
