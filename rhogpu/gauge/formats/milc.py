"""MILC's own formats, version 5 and the one before it: single precision, either byte order."""

import struct

import numpy as np

from rhogpu.gauge.formats.checksums import MilcChecksum
from rhogpu.gauge.formats.layout import GaugeFileError, Layout

_VERSION_5, _OLD = 20103, 59354
_HEADER_BYTES = {_VERSION_5: 96, _OLD: 28}
_MAGIC = {struct.pack(f"{order}i", n): (order, n) for order in "<>" for n in _HEADER_BYTES}


def recognises(start: bytes) -> bool:
    return start[:4] in _MAGIC


def read_layout(start: bytes, size: int) -> Layout:
    order, magic = _MAGIC[start[:4]]
    offset = _HEADER_BYTES[magic]
    if size < offset:
        raise GaugeFileError("truncated: it ends within its MILC header. Copy it again.")
    checksum = None
    if magic == _VERSION_5:
        site_order, *sums = struct.unpack_from(f"{order}iII", start, 84)
        if site_order != 0:
            raise GaugeFileError(
                "its sites are not in the natural order. Have MILC write it with save_serial."
            )
        checksum = (MilcChecksum(), tuple(sums))
    dims = struct.unpack_from(f"{order}4i", start, 4)
    return Layout("milc", dims, offset, size - offset, np.dtype(f"{order}f4"), checksum=checksum)
