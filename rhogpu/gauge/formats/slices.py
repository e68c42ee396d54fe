"""Reading some of a file's time slices, and what each adds to the checks on the whole."""

import math
import zlib
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.gauge.formats.checksums import Sums
from rhogpu.gauge.formats.layout import GaugeFileError, Layout
from rhogpu.gauge.observables import link_trace, slice_plaquettes, slice_violations

_SAMPLED_LINKS = 8


@dataclass(frozen=True)
class SliceSummary:
    #: Its part of the format's checksum, and the CRC-32 of its bytes.
    checksum: Sums
    crc: int
    #: In each of PLANES.
    plaquettes: RealArray
    link_trace: float
    #: Of unitarity, in each direction.
    violations: RealArray
    is_finite: bool
    has_time_links: bool
    #: Whether a site lacks its time link, but none a spatial one: a hole in a file takes those too.
    is_cut: bool
    #: (link, 3, 3): its share of a few links that are spread evenly over the field.
    sample: ComplexArray


def read_slices(
    stream: BinaryIO, layout: Layout, times: range, kept: ComplexArray | None
) -> list[SliceSummary]:
    """The slices go into `kept`, if that is given.

    The slice after the last is read as well. It closes the plaquettes, and openQCD stores half of
    a slice's time links with the next.
    """
    shape, slices = (*layout.dims[2::-1], 4, 3, 3), layout.dims[3]
    spare = [np.empty(shape, np.complex128) for _ in range(2 if kept is None else 1)]
    stored = np.empty((math.prod(layout.dims[:3]), 24 * layout.rows), layout.real)
    pair = np.dtype(f"{layout.real.byteorder}c{2 * layout.real.itemsize}")

    def target(t: int) -> ComplexArray:
        return kept[t - times.start] if kept is not None and t in times else spare[t % len(spare)]

    def read(t: int) -> None:
        stream.seek(layout.offset + t % slices * stored.nbytes)
        if stream.readinto(stored.view(np.uint8)) != stored.nbytes:  # type: ignore[attr-defined]
            raise GaugeFileError("truncated while it was being read")
        layout.place(target(t), target(t - 1), t, stored.view(pair).reshape(-1, layout.rows, 3))

    summaries = []
    with np.errstate(over="ignore", invalid="ignore"):
        read(times.start)
        for t in times:
            checksum = layout.checksum[0].of_slice(stored, t) if layout.checksum else ()
            crc = zlib.crc32(stored.view(np.uint8).data)
            read(t + 1)
            summaries.append(_summary(target(t), target(t + 1), t, slices, checksum, crc))
    return summaries


def _summary(
    links: ComplexArray, later: ComplexArray, t: int, slices: int, checksum: Sums, crc: int
) -> SliceSummary:
    violations, matrices = slice_violations(links), links.reshape(-1, 3, 3)
    places = np.linspace(0, slices * len(matrices) - 1, _SAMPLED_LINKS, dtype=int)
    # An absent link violates unitarity by 1, so most slices need no second look.
    is_whole = violations.max() < 1
    present = np.ones(4, bool) if is_whole else np.asarray(links.any(axis=(-2, -1)))
    return SliceSummary(
        checksum,
        crc,
        slice_plaquettes(links, later),
        link_trace(links),
        violations,
        bool(is_whole or np.isfinite(links).all()),
        bool(present[..., 3].any()),
        bool(present[..., :3].all() and not present[..., 3].all()),
        matrices[places[places // len(matrices) == t] % len(matrices)],
    )
