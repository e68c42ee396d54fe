"""Reading a gauge file of any format, one time slice at a time."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np

from rhogpu.arguments import file_path
from rhogpu.arrays import ComplexArray
from rhogpu.errors import read_error, warn
from rhogpu.gauge.formats.layout import Extents, GaugeFileError, Layout
from rhogpu.gauge.formats.recognition import possible_layouts
from rhogpu.gauge.formats.verification import (
    boundary_notes,
    check_data,
    check_given_dims,
    check_recorded,
)
from rhogpu.gauge.observables import (
    TEMPORAL,
    GaugeBoundary,
    boundary_of,
    existing_plaquettes,
    link_trace,
    plane_plaquettes,
)
from rhogpu.lattice.geometry import as_dims, format_extents

_ROUNDING = 1e-11


@dataclass(frozen=True)
class GaugeFile:
    #: (t, z, y, x, mu, 3, 3), as stored: not reunitarised.
    links: ComplexArray = field(repr=False)
    format: str
    #: (x, y, z, t)
    dims: Extents
    #: These two count what open boundaries lack as zero, as the files' headers do.
    plaquette: float
    link_trace: float
    #: Means over the plaquettes that exist.
    spatial_plaquette: float
    temporal_plaquette: float
    #: Bits in each stored real number.
    precision: int
    unitarity_violation: float
    #: What the file records and its links agree with: "checksum", "plaquette", "link_trace".
    verified: tuple[str, ...]
    #: In time. "open" if the time links from the last slice are zero.
    boundary: GaugeBoundary = "periodic"

    @property
    def mean_of_existing_plaquettes(self) -> float:
        return self.plaquette / float(existing_plaquettes(self.boundary, self.dims[3]).mean())


def read_gauge(path: str | os.PathLike[str], dims: Sequence[int] | None = None) -> GaugeFile:
    """Read and verify a gauge file.

    `dims` (x, y, z, t) is needed if the file records no extents, and must agree if it does.
    """
    with _opened(path, dims) as (stream, layouts):
        layout, gauge = _read_best(stream, layouts)
        check_recorded("plaquette", gauge.plaquette, layout.plaquette)
        check_recorded("link trace", gauge.link_trace, layout.link_trace)
    for note in (*boundary_notes(layout, gauge.boundary), *layout.notes):
        warn(f"{path}: {note.message}", note.kind)
    if surplus := layout.length - layout.needed_bytes:
        warn(f"{path}: {surplus} bytes after the links were ignored", "bytes after the links")
    return gauge


def peek_dims(path: str | os.PathLike[str], dims: Sequence[int] | None = None) -> Extents:
    """The extents (x, y, z, t), from the headers alone wherever those settle them."""
    with _opened(path, dims) as (_, layouts):
        possible = {layout.dims for layout in layouts}
    return possible.pop() if len(possible) == 1 else read_gauge(path, dims).dims


@contextmanager
def _opened(
    path: str | os.PathLike[str], dims: Sequence[int] | None
) -> Iterator[tuple[BinaryIO, list[Layout]]]:
    """The file and its possible layouts. Any fault within is reported with the file's name."""
    extents = None if dims is None else as_dims(dims)
    file_path("the gauge file's path", path)
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            raise GaugeFileError("not a regular file")
        with open(path, "rb") as stream:
            yield stream, possible_layouts(stream, extents)
    except OSError as fault:
        raise read_error(path, "gauge file", fault) from None
    except GaugeFileError as fault:
        raise GaugeFileError(f"{path}: {fault}") from None


def _read_best(stream: BinaryIO, layouts: list[Layout]) -> tuple[Layout, GaugeFile]:
    """The reading that comes closest to the recorded plaquette, with one field in memory."""
    first, last = layouts[0], layouts[-1]
    if first is last or first.plaquette is None:
        return first, _read(stream, first)
    recorded = first.plaquette.value
    gauge, first_miss = _attempt(stream, first, recorded)
    # A free field has the plaquette 1 in either order.
    is_telling = abs(recorded - 1) > _ROUNDING or first.dims == last.dims
    if gauge and first_miss < _ROUNDING and is_telling:
        return first, gauge
    del gauge
    gauge, last_miss = _attempt(stream, last, recorded)
    if max(first_miss, last_miss) < _ROUNDING:
        raise GaugeFileError(
            f"it could be {first.format} on {format_extents(first.dims)} or {last.format} on "
            f"{format_extents(last.dims)}. Give the extents with --lattice or in the run file."
        )
    if gauge and last_miss < first_miss:
        return last, gauge
    del gauge
    return first, _read(stream, first)


def _attempt(stream: BinaryIO, layout: Layout, recorded: float) -> tuple[GaugeFile | None, float]:
    """With its distance from the recorded plaquette. The wrong order misplaces absent links."""
    try:
        gauge = _read(stream, layout)
    except GaugeFileError:
        return None, math.inf
    return gauge, abs(gauge.plaquette - recorded)


def _read(stream: BinaryIO, layout: Layout) -> GaugeFile:
    links, checksum = _read_links(stream, layout)
    violation = check_data(layout, links, checksum)
    planes = plane_plaquettes(links)
    boundary = boundary_of(links)
    means = planes / existing_plaquettes(boundary, len(links))
    check_given_dims(layout, means)
    return GaugeFile(
        links,
        layout.format,
        layout.dims,
        float(planes.mean()),
        link_trace(links),
        float(means[~TEMPORAL].mean()),
        float(means[TEMPORAL].mean()),
        8 * layout.real.itemsize,
        violation,
        tuple(name for name in ("checksum", "plaquette", "link_trace") if getattr(layout, name)),
        boundary,
    )


def _read_links(stream: BinaryIO, layout: Layout) -> tuple[ComplexArray, tuple[int, ...] | None]:
    links = np.empty((*layout.dims[::-1], 4, 3, 3), np.complex128)
    stored = np.empty((math.prod(layout.dims[:3]), 24 * layout.rows), layout.real)
    pair = np.dtype(f"{layout.real.byteorder}c{2 * layout.real.itemsize}")
    checksum = layout.checksum[0]() if layout.checksum else None
    stream.seek(layout.offset)
    for t in range(len(links)):
        if stream.readinto(stored.view(np.uint8)) != stored.nbytes:  # type: ignore[attr-defined]
            raise GaugeFileError("truncated while it was being read")
        if checksum:
            checksum.add(stored)
        with np.errstate(invalid="ignore"):
            layout.place(links, t, stored.view(pair).reshape(-1, layout.rows, 3))
    return links, checksum.value if checksum else None
