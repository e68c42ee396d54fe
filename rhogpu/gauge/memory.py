"""The memory that reading, measuring and smearing take on a rank with `slices` of a lattice."""

import math

from rhogpu.backend.footprint import Footprint
from rhogpu.gauge.smearing import HYP_FIELDS, Smearing
from rhogpu.lattice.geometry import LINK_BYTES, Dims

# Two slices with their matrices first, two shifted directions, and products of them.
_PLAQUETTE_SLICES = 4
# A site's eight neighbours. The host has them twice, and the sites' numbers, as it lists them.
_TABLE_BYTES, _LISTING_BYTES = 32, 68
# For each slice of the lattice: its summary, and that on its way between ranks.
_SUMMARY_BYTES = 4000


def plaquette_bytes(dims: Dims) -> int:
    """On the host, beside the links. Two of the slices are the neighbours'."""
    return (_PLAQUETTE_SLICES + 2) * _slice_bytes(dims)


def reading_bytes(dims: Dims, slices: int) -> int:
    """On the host, with the slices that are kept. A survey keeps none."""
    held = max(slices + 1, 2) + 1  # the last is as the file stores it
    return (held + _PLAQUETTE_SLICES) * _slice_bytes(dims) + _SUMMARY_BYTES * dims[3]


def smearing_footprint(smearing: Smearing, dims: Dims, slices: int) -> Footprint:
    """With the result, and beside the thin links.

    The device's is the least that will do: HYP takes up to a quarter of what is free.
    """
    sites, one = math.prod(dims[:3]), _slice_bytes(dims)
    if smearing.kind == "none":
        return Footprint(one // 8)
    if smearing.kind == "stout":
        # Before there is a result, two slices go to the neighbours and two come from them.
        padded = slices + 2
        host = max(slices, 4) * one + sites * _LISTING_BYTES
        return Footprint(host, (2 * padded + 1) * one + padded * sites * _TABLE_BYTES)
    # Beside the result are the two ghosts, and a slice on its way or a slab's neighbours.
    host = (slices + 3) * one + (slices + 2) * sites * _LISTING_BYTES
    return Footprint(host, 3 * (HYP_FIELDS * one + sites * _TABLE_BYTES))


def _slice_bytes(dims: Dims) -> int:
    return LINK_BYTES * math.prod(dims[:3])
