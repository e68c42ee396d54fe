"""Batches of spinor fields: real device arrays (position, spin x colour, re/im, lane)."""

import numpy as np
from numpy.typing import DTypeLike

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.lattice.ordering import Ordering


def field_shape(sites: int, lanes: int) -> tuple[int, int, int, int]:
    return sites, 12, 2, lanes


def to_field(
    backend: Backend, ordering: Ordering, spinors: ComplexArray, lanes: int, real: DTypeLike
) -> DeviceArray:
    """From (lane, t, z, y, x, spin, colour), padded with zero lanes."""
    count = len(spinors)
    ordered = spinors.reshape(count, -1, 12).transpose(1, 2, 0)[ordering.sites]
    host = np.zeros(field_shape(ordering.volume, lanes), real)
    host[:, :, 0, :count], host[:, :, 1, :count] = ordered.real, ordered.imag
    field = backend.empty(host.shape, real)
    backend.upload_into(field, host)
    return field


def from_field(backend: Backend, ordering: Ordering, field: DeviceArray) -> ComplexArray:
    """To (lane, t, z, y, x, spin, colour) on the host."""
    parts = backend.download(field)[ordering.positions].transpose(3, 0, 1, 2)
    spinors = np.ascontiguousarray(parts, dtype=np.float64).view(np.complex128)
    return spinors.reshape(-1, len(ordering.slices), *ordering.dims[2::-1], 4, 3)
