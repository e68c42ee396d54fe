"""What a gauge file's headers say about the links that it holds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import ComplexArray
from rhogpu.errors import Notice, RhoError
from rhogpu.gauge.formats.checksums import Checksum, Sums
from rhogpu.lattice.geometry import format_extents

Extents: TypeAlias = tuple[int, ...]

# Writers compute the plaquette before they round the links to single precision, or sum in it.
FINEST_TOLERANCE = 5e-6
_COARSEST_TOLERANCE = 1e-3


class GaugeFileError(RhoError):
    """A gauge file is missing, damaged or of a kind that cannot be used."""


@dataclass(frozen=True)
class Recorded:
    """A plaquette or link trace from a header, and the absolute precision that it has there."""

    value: float
    tolerance: float = FINEST_TOLERANCE

    @classmethod
    def parse(cls, name: str, text: str) -> "Recorded":
        try:
            number = Decimal(text)
        except InvalidOperation:
            number = Decimal("nan")
        exponent = number.as_tuple().exponent
        if not isinstance(exponent, int):
            raise GaugeFileError(f"the header's {name} is {text!r}, which is not a number")
        last_digit = 10.0 ** min(exponent, 0)
        return cls(float(number), min(max(last_digit, FINEST_TOLERANCE), _COARSEST_TOLERANCE))


def place_in_standard_order(
    links: ComplexArray, earlier: ComplexArray, t: int, matrices: NDArray[Any]
) -> None:
    """From [z][y][x][mu = x, y, z, t]. A missing third row is conj(row 1 x row 2)."""
    target = links.reshape(-1, 3, 3)
    rows = matrices.shape[-2]
    target[:, :rows] = matrices
    if rows == 2:
        target[:, 2] = np.cross(target[:, 0], target[:, 1]).conj()


@dataclass(frozen=True)
class Layout:
    format: str
    dims: Extents
    #: Where the links start, and the bytes that there are for them.
    offset: int
    length: int
    real: np.dtype[Any]
    rows: int = 3
    #: Puts the matrices stored for time slice t into that slice and the one before it.
    place: Callable[[ComplexArray, ComplexArray, int, NDArray[Any]], None] = place_in_standard_order
    checksum: tuple[Checksum, Sums] | None = None
    plaquette: Recorded | None = None
    link_trace: Recorded | None = None
    records_dims: bool = True
    #: The header's entries about boundaries, as (key, value).
    boundaries: tuple[tuple[str, str], ...] = ()
    #: Oddities to warn of, if the file proves sound.
    notes: tuple[Notice, ...] = ()

    def __post_init__(self) -> None:
        extents = format_extents(self.dims)
        if len(self.dims) != 4 or min(self.dims) < 1:
            raise GaugeFileError(f"the extents {extents} are not those of a 4-dimensional lattice")
        needed = self.needed_bytes
        if self.rows == 3 and 9 * self.length == 4 * needed:
            raise GaugeFileError(f"it has the size of an SU(2) field on {extents}, not of SU(3)")
        if self.length < needed:
            raise GaugeFileError(
                f"truncated: a {extents} lattice needs {needed} bytes of links, and the file "
                f"holds {max(self.length, 0)}. Copy it again."
            )
        if self.length > needed and self.checksum is None:
            raise GaugeFileError(
                f"too long: a {extents} lattice needs {needed} bytes of links, and the file "
                f"holds {self.length}"
            )

    @property
    def needed_bytes(self) -> int:
        return math.prod(self.dims) * 4 * self.rows * 6 * self.real.itemsize


def parse_integer(name: str, text: str | None, base: int = 10) -> int:
    if text is None:
        raise GaugeFileError(f"the header lacks {name}")
    try:
        return int(text[:40], base)
    except ValueError:
        raise GaugeFileError(f"the header's {name} is {text!r}, which is not an integer") from None
