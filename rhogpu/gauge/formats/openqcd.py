"""The formats of openQCD and DDalphaAMG. They share a header, and differ in the links' order."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import ComplexArray
from rhogpu.gauge.formats.layout import Layout, Recorded

_HEADER = struct.Struct("<4id")
_LONGEST_EXTENT = 4096


def recognises(start: bytes) -> bool:
    """There is no magic number, but few other files start with four small positive integers."""
    return len(start) >= _HEADER.size and all(
        0 < extent <= _LONGEST_EXTENT for extent in _HEADER.unpack_from(start)[:4]
    )


def read_layouts(start: bytes, size: int) -> list[Layout]:
    """Both readings. Only the plaquette can tell which is right."""
    t, a, y, b, trace = _HEADER.unpack_from(start)
    readings = [("ddalphaamg", (b, y, a, t), _place_ddalphaamg)]
    if not any(extent % 2 for extent in (t, a, y, b)):
        readings.insert(0, ("openqcd", (a, y, b, t), _place_openqcd))
    length, real, plaquette = size - _HEADER.size, np.dtype("<f8"), Recorded(trace / 3)
    return [
        Layout(name, dims, _HEADER.size, length, real, place=place, plaquette=plaquette)
        for name, dims, place in readings
    ]


def _place_ddalphaamg(
    links: ComplexArray, earlier: ComplexArray, t: int, matrices: NDArray[Any]
) -> None:
    """From [z][y][x][mu = t, z, y, x]."""
    links[:] = matrices.reshape(links.shape)[..., ::-1, :, :]


def _place_openqcd(
    links: ComplexArray, earlier: ComplexArray, t: int, matrices: NDArray[Any]
) -> None:
    """From the odd sites of [x][y][z], each with U_mu(x) and U_mu(x - mu) for mu = t, x, y, z."""
    x, y, z = np.nonzero((t + np.indices(links.shape[2::-1]).sum(axis=0)) % 2)
    pairs = matrices.reshape(-1, 4, 2, 3, 3)
    behind = ((z, y, x), (z, y, x - 1), (z, y - 1, x), (z - 1, y, x))
    for stored, mu in enumerate((3, 0, 1, 2)):
        links[z, y, x, mu] = pairs[:, stored, 0]
        (earlier if mu == 3 else links)[(*behind[stored], mu)] = pairs[:, stored, 1]
