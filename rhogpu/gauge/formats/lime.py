"""ILDG and SciDAC files: LIME records of XML and big-endian links in standard order.

Real files hold malformed XML and unreliable message flags, so tags are picked out by pattern and
records by type alone.
"""

import math
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from rhogpu.gauge.formats.checksums import ScidacChecksum
from rhogpu.gauge.formats.layout import (
    Extents,
    GaugeFileError,
    Layout,
    Recorded,
    parse_integer,
)
from rhogpu.lattice.geometry import format_extents

_MAGIC = bytes.fromhex("456789ab")
_RECORD_HEADER = struct.Struct(">4s4xQ128s")
_BINARY_RECORDS = {"ildg-binary-data": "ildg", "scidac-binary-data": "scidac"}
_ILDG, _FILE, _RECORD = "ildg-format", "scidac-private-file-xml", "scidac-private-record-xml"
_CHECKSUM, _XLF = "scidac-checksum", "xlf-info"
_LONGEST_TEXT = 1 << 16
_REAL_BYTES = {"32": 4, "F": 4, "64": 8, "D": 8}


def recognises(start: bytes) -> bool:
    return start.startswith(_MAGIC)


def read_layout(stream: BinaryIO, size: int, given_dims: Extents | None) -> Layout:
    texts = dict.fromkeys((_ILDG, _FILE, _RECORD, _CHECKSUM, _XLF), "")
    fields = []
    for kind, offset, length in _records(stream, size):
        if kind in _BINARY_RECORDS:
            fields.append((_BINARY_RECORDS[kind], offset, length))
        elif kind in texts:
            texts[kind] = stream.read(min(length, _LONGEST_TEXT)).decode(errors="replace")
    if not fields:
        raise GaugeFileError("truncated, or not a gauge file: no LIME record in it holds links")
    if len(fields) > 1:
        raise GaugeFileError(f"it holds {len(fields)} binary fields, not one gauge field")
    _require_whole_su3_field(texts)
    name, offset, length = fields[0]
    recorded_dims = _recorded_dims(texts)
    dims = recorded_dims or given_dims
    if dims is None:
        raise GaugeFileError(
            "it records no extents. Give them with --lattice XxYxZxT, or as `lattice` under "
            "[gauge] in the run file."
        )
    rows = 2 if _tag(texts[_ILDG], "rows") == "2" else 3
    reals = math.prod(dims) * 24 * rows
    precision = _tag(texts[_ILDG], "precision") or _tag(texts[_RECORD], "precision")
    real_bytes = _REAL_BYTES.get(precision or "", 4 if length == 4 * reals else 8)
    if recorded_dims is None and length != real_bytes * reals:
        raise GaugeFileError(
            f"its {length} bytes of links do not make an SU(3) field on the {format_extents(dims)} "
            "lattice that was given"
        )
    checksum = None
    if text := texts[_CHECKSUM]:
        sums = tuple(parse_integer(tag, _tag(text, tag), 16) for tag in ("suma", "sumb"))
        checksum = (ScidacChecksum(), sums)
    plaquette = re.search(r"plaquette\s*=\s*([-+.\deE]+)", texts[_XLF])
    return Layout(
        name,
        dims,
        offset,
        length,
        np.dtype(f">f{real_bytes}"),
        rows,
        checksum=checksum,
        plaquette=Recorded.parse("plaquette", plaquette[1]) if plaquette else None,
        records_dims=recorded_dims is not None,
    )


def _records(stream: BinaryIO, size: int) -> Iterator[tuple[str, int, int]]:
    """(type, offset, length) of each record, with the stream at its data."""
    position = 0
    while position < size:
        stream.seek(position)
        header = stream.read(_RECORD_HEADER.size)
        if len(header) < _RECORD_HEADER.size:
            raise GaugeFileError("truncated: it ends within a LIME record's header. Copy it again.")
        magic, length, name = _RECORD_HEADER.unpack(header)
        if magic != _MAGIC:
            raise GaugeFileError(f"damaged: no LIME record starts at byte {position}")
        kind = name.partition(b"\0")[0].decode(errors="replace")
        position += _RECORD_HEADER.size
        if length > size - position:
            raise GaugeFileError(
                f"truncated: the record {kind!r} claims {length} bytes, and the file holds "
                f"{size - position}. Copy it again."
            )
        yield kind, position, length
        position += length + -length % 8


def _tag(xml: str, name: str) -> str | None:
    match = re.search(f"<{name}>([^<]*)<", xml)
    return match[1].strip() if match else None


def _require_whole_su3_field(texts: dict[str, str]) -> None:
    field = (_tag(texts[_ILDG], "field") or "su3gauge").lower()
    group = re.fullmatch(r"su(\d+)gauge", field)
    if group is None:
        raise GaugeFileError(f"it holds a {field!r} field, not an SU(3) gauge field")
    for colours in (group[1], _tag(texts[_RECORD], "colors") or ""):
        if colours.isdecimal() and int(colours[:9]) not in (0, 3):
            raise GaugeFileError(f"it holds an SU({colours}) field, and only SU(3) can be used")
    if _tag(texts[_FILE], "volfmt") not in (None, "0"):
        raise GaugeFileError("it is one part of a partitioned SciDAC field. Join the parts first.")


def _recorded_dims(texts: dict[str, str]) -> Extents | None:
    ildg = None
    if _tag(texts[_ILDG], "lx") is not None:
        ildg = tuple(parse_integer(f"l{axis}", _tag(texts[_ILDG], f"l{axis}")) for axis in "xyzt")
    words = (_tag(texts[_FILE], "dims") or "").split()
    scidac = tuple(parse_integer("dims", word) for word in words)
    if ildg and scidac and ildg != scidac:
        raise GaugeFileError(
            f"damaged: it records the extents both as {format_extents(ildg)} and as "
            f"{format_extents(scidac)}"
        )
    return ildg or scidac or None
