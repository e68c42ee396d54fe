"""The NERSC archive format: `KEY = VALUE` lines, then the links in standard order."""

import os
import re
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from rhogpu.arguments import file_path, named
from rhogpu.arrays import ComplexArray
from rhogpu.errors import Notice
from rhogpu.gauge.formats.checksums import NerscChecksum
from rhogpu.gauge.formats.layout import GaugeFileError, Layout, Recorded, parse_integer
from rhogpu.gauge.observables import boundary_of, link_trace, plaquette
from rhogpu.lattice.geometry import as_links
from rhogpu.storage.atomic import atomic_file

_LONGEST_HEADER = 1 << 16
_ROWS = {"4D_SU3_GAUGE": 2, "4D_SU3_GAUGE_3X3": 3}
_PLACEHOLDER_CHECKSUM = 0x1234567


class _EntryError(GaugeFileError, ValueError):
    """An entry would make the header unreadable, or say something false."""


def recognises(start: bytes) -> bool:
    return start.lstrip().startswith(b"BEGIN_HEADER")


def read_header(stream: BinaryIO) -> tuple[dict[str, str], int]:
    """The header's entries, and the offset of the links."""
    stream.seek(0)
    start = stream.read(_LONGEST_HEADER)
    end = re.search(rb"^[ \t]*END_HEADER[ \t\r]*\n", start, re.MULTILINE)
    if end is None:
        raise GaugeFileError("truncated or damaged: the NERSC header has no END_HEADER line")
    lines = start[: end.start()].decode(errors="replace").split("\n")
    entries = (line.split("=", 1) for line in lines if "=" in line)
    return {key.strip().upper(): value.strip() for key, value in entries}, end.end()


def read_layout(stream: BinaryIO, size: int) -> Layout:
    header, offset = read_header(stream)
    datatype = header.get("DATATYPE", "").upper()
    if datatype not in _ROWS:
        group = re.search(r"SU(\d+)", datatype)
        kind = (
            f"an SU({group[1]}) field" if group and group[1] != "3" else "an unknown kind of field"
        )
        raise GaugeFileError(f"it holds {kind} (DATATYPE {datatype!r}), and only SU(3) can be used")
    notes = []
    checksum = parse_integer("CHECKSUM", header["CHECKSUM"], 16) if header.get("CHECKSUM") else None
    if checksum == _PLACEHOLDER_CHECKSUM:
        checksum = None
        unchecked = "its CHECKSUM is the placeholder 1234567, so it was not checked"
        notes.append(Notice("placeholder checksum", unchecked))
    plaquette, trace = (
        Recorded.parse(key, header[key]) if header.get(key) else None
        for key in ("PLAQUETTE", "LINK_TRACE")
    )
    keys = [f"DIMENSION_{axis}" for axis in (1, 2, 3, 4)]
    stream.seek(offset)
    return Layout(
        "nersc",
        tuple(parse_integer(key, header.get(key)) for key in keys),
        offset,
        size - offset,
        _real_type(header.get("FLOATING_POINT", "IEEE32").upper(), stream),
        _ROWS[datatype],
        checksum=None if checksum is None else (NerscChecksum(), (checksum,)),
        plaquette=plaquette,
        link_trace=trace,
        boundaries=tuple(entry for entry in header.items() if entry[0].startswith("BOUNDARY_")),
        notes=tuple(notes),
    )


def _real_type(name: str, links: BinaryIO) -> np.dtype[Any]:
    match = re.fullmatch(r"IEEE(32|64)(BIG|LITTLE|)", name)
    if match is None:
        raise GaugeFileError(f"FLOATING_POINT is {name!r}, not one of IEEE(32|64)(BIG|LITTLE)")
    big, little = (np.dtype(f"{order}f{int(match[1]) // 8}") for order in "><")
    if match[2]:
        return big if match[2] == "BIG" else little
    # Writers differ on what a bare IEEE32 means. In the right order, the first row has norm 1.
    row = np.frombuffer(links.read(6 * big.itemsize).ljust(6 * big.itemsize, b"\0"), little)
    with np.errstate(all="ignore"):
        return little if abs(row @ row - 1) < 1e-4 else big


def write_nersc(
    path: str | os.PathLike[str], links: ComplexArray, header: Mapping[str, str] | None = None
) -> None:
    """Write all three rows in double precision, atomically. `header` adds entries."""
    target, links = file_path("path", path), as_links(links)
    if not target.name or not os.path.isdir(target.parent):
        raise GaugeFileError(f"cannot write {target}: it must be a file in a folder that exists")
    checksum = NerscChecksum()
    stored = (np.ascontiguousarray(time_slice, ">c16").view(">f8") for time_slice in links)
    (total,) = checksum.combined(checksum.of_slice(part, t) for t, part in enumerate(stored))
    entries = {
        "HDR_VERSION": "1.0",
        "DATATYPE": "4D_SU3_GAUGE_3x3",
        "STORAGE_FORMAT": "1.0",
        **{f"DIMENSION_{axis}": str(links.shape[4 - axis]) for axis in (1, 2, 3, 4)},
        **{f"BOUNDARY_{axis}": "PERIODIC" for axis in (1, 2, 3)},
        "BOUNDARY_4": boundary_of(links).upper(),
        "LINK_TRACE": f"{link_trace(links):.12f}",
        "PLAQUETTE": f"{plaquette(links):.12f}",
        "CHECKSUM": f"{total:08x}",
        "FLOATING_POINT": "IEEE64BIG",
    }
    for key, value in named("header", {} if header is None else header, str).items():
        if key in entries or not re.fullmatch(r"(?!END_HEADER)[A-Z0-9_]+", key) or "\n" in value:
            raise _EntryError(f"cannot add {key!r} = {value!r} to a NERSC header")
        entries[key] = value
    lines = [
        "BEGIN_HEADER",
        *(f"{key} = {value}" for key, value in entries.items()),
        "END_HEADER\n",
    ]
    with atomic_file(target) as stream:
        stream.write("\n".join(lines).encode())
        for time_slice in links:
            stream.write(np.ascontiguousarray(time_slice, ">c16").data)
