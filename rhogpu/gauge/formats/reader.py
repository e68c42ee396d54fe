"""Reading a gauge file of any format, one time slice at a time, on one rank or on several."""

import hashlib
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import BinaryIO, TypeVar

import numpy as np

from rhogpu.arguments import file_path
from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.errors import read_error, warn
from rhogpu.gauge.formats.layout import Extents, GaugeFileError, Layout
from rhogpu.gauge.formats.recognition import possible_layouts
from rhogpu.gauge.formats.slices import read_slices
from rhogpu.gauge.formats.verification import (
    boundary_notes,
    check_data,
    check_given_dims,
    check_recorded,
)
from rhogpu.gauge.observables import TEMPORAL, GaugeBoundary, existing_plaquettes
from rhogpu.lattice.geometry import as_dims, format_extents
from rhogpu.parallel.group import ALONE, Group
from rhogpu.parallel.split import Split, whole

T = TypeVar("T")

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


@dataclass(frozen=True)
class GaugeScan:
    """A verified file. All but the links is of the whole field, and the same on any split."""

    #: Its links are the slices that were kept.
    gauge: GaugeFile
    #: (t, plane)
    slice_plaquettes: RealArray
    #: (link, 3, 3): a few links, spread evenly from the first to the last.
    sample: ComplexArray
    #: Changes with the stored links. Unlike the file's SHA-256, it is combined from parts.
    fingerprint: str


def read_gauge(path: str | os.PathLike[str], dims: Sequence[int] | None = None) -> GaugeFile:
    """Read and verify a gauge file.

    `dims` (x, y, z, t) is needed if the file records no extents, and must agree if it does.
    """
    return scan_gauge(path, dims, keep=True).gauge


def scan_gauge(
    path: str | os.PathLike[str],
    dims: Sequence[int] | None = None,
    split: Split | None = None,
    *,
    keep: bool = False,
) -> GaugeScan:
    """Verify a file, of which each rank reads its own slices and may `keep` them.

    A fault of the file, or of one rank's reading, is raised on all ranks.
    """
    group = split.group if split else ALONE
    with _opened(path, dims, group) as (stream, layouts):
        layout, scan = _read_best(partial(_read, stream, split, keep), layouts)
        check_recorded("plaquette", scan.gauge.plaquette, layout.plaquette)
        check_recorded("link trace", scan.gauge.link_trace, layout.link_trace)
    if group.leads:
        for note in (*boundary_notes(layout, scan.gauge.boundary), *layout.notes):
            warn(f"{path}: {note.message}", note.kind)
        if surplus := layout.length - layout.needed_bytes:
            warn(f"{path}: {surplus} bytes after the links were ignored", "bytes after the links")
    return scan


def peek_dims(path: str | os.PathLike[str], dims: Sequence[int] | None = None) -> Extents:
    """The extents (x, y, z, t), from the headers alone wherever those settle them."""
    with _opened(path, dims) as (_, layouts):
        possible = {layout.dims for layout in layouts}
    return possible.pop() if len(possible) == 1 else scan_gauge(path, dims).gauge.dims


@contextmanager
def _opened(
    path: str | os.PathLike[str], dims: Sequence[int] | None, group: Group = ALONE
) -> Iterator[tuple[BinaryIO, list[Layout]]]:
    """The file and its possible layouts. Any fault within is reported with the file's name."""
    extents = None if dims is None else as_dims(dims)
    file_path("the gauge file's path", path)
    streams: list[BinaryIO] = []

    def read_headers(stack: ExitStack) -> list[Layout]:
        if os.path.exists(path) and not os.path.isfile(path):
            raise GaugeFileError("not a regular file")
        streams.append(stack.enter_context(open(path, "rb")))  # noqa: SIM115
        return possible_layouts(streams[0], extents)

    try:
        with ExitStack() as stack:
            layouts = _from_all(group, partial(read_headers, stack))[0]
            yield streams[0], layouts
    except OSError as fault:
        raise read_error(path, "gauge file", fault) from None
    except GaugeFileError as fault:
        raise GaugeFileError(f"{path}: {fault}") from None


def _from_all(group: Group, read: Callable[[], T]) -> list[T]:
    """What each rank has read. All raise the first fault, so that all can try again in step."""
    try:
        outcome: T | Exception = read()
    except (OSError, GaugeFileError) as fault:
        outcome = fault.with_traceback(None)  # which would hold on to the links
    found = []
    for each in group.gather(outcome):
        if isinstance(each, Exception):
            raise each
        found.append(each)
    return found


def _read_best(
    read: Callable[[Layout], GaugeScan], layouts: list[Layout]
) -> tuple[Layout, GaugeScan]:
    """The reading that comes closest to the recorded plaquette, with one reading in memory."""
    first, last = layouts[0], layouts[-1]
    if first is last or first.plaquette is None:
        return first, read(first)
    recorded = first.plaquette.value
    scan, first_miss = _attempt(read, first, recorded)
    # A free field has the plaquette 1 in either order.
    is_telling = abs(recorded - 1) > _ROUNDING or first.dims == last.dims
    if scan and first_miss < _ROUNDING and is_telling:
        return first, scan
    del scan
    scan, last_miss = _attempt(read, last, recorded)
    if max(first_miss, last_miss) < _ROUNDING:
        raise GaugeFileError(
            f"it could be {first.format} on {format_extents(first.dims)} or {last.format} on "
            f"{format_extents(last.dims)}. Give the extents with --lattice or in the run file."
        )
    if scan and last_miss < first_miss:
        return last, scan
    del scan
    return first, read(first)


def _attempt(
    read: Callable[[Layout], GaugeScan], layout: Layout, recorded: float
) -> tuple[GaugeScan | None, float]:
    """With its distance from the recorded plaquette. The wrong order misplaces absent links."""
    try:
        scan = read(layout)
    except GaugeFileError:
        return None, math.inf
    return scan, abs(scan.gauge.plaquette - recorded)


def _read(stream: BinaryIO, split: Split | None, keep: bool, layout: Layout) -> GaugeScan:
    count = layout.dims[3]
    split = split or whole(count)
    if split.bounds[-1] != count:
        raise GaugeFileError(f"it has {count} time slices, not the {split.bounds[-1]} of the split")
    links = np.empty((keep * len(split.slices), *layout.dims[2::-1], 4, 3, 3), np.complex128)
    mine = partial(read_slices, stream, layout, split.slices, links if keep else None)
    slices = [summary for part in _from_all(split.group, mine) for summary in part]
    boundary: GaugeBoundary = "periodic" if slices[-1].has_time_links or count == 1 else "open"
    violation = check_data(layout, slices, boundary)
    plaquettes = np.array([summary.plaquettes for summary in slices])
    means = plaquettes.mean(axis=0) / existing_plaquettes(boundary, count)
    check_given_dims(layout, means)
    gauge = GaugeFile(
        links,
        layout.format,
        layout.dims,
        float(plaquettes.mean(axis=0).mean()),
        float(np.mean([summary.link_trace for summary in slices])),
        float(means[~TEMPORAL].mean()),
        float(means[TEMPORAL].mean()),
        8 * layout.real.itemsize,
        violation,
        tuple(name for name in ("checksum", "plaquette", "link_trace") if getattr(layout, name)),
        boundary,
    )
    stored = repr((layout.format, layout.dims, [summary.crc for summary in slices]))
    sample = np.concatenate([summary.sample for summary in slices])
    return GaugeScan(gauge, plaquettes, sample, hashlib.sha256(stored.encode()).hexdigest())
