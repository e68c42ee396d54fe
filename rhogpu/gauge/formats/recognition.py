"""Which format a file has, from its first bytes."""

import os
from typing import BinaryIO

from rhogpu.gauge.formats import lime, milc, nersc, openqcd
from rhogpu.gauge.formats.layout import Extents, GaugeFileError, Layout
from rhogpu.lattice.geometry import format_extents

_OTHER_FILES = {
    b"\x1f\x8b": "it is compressed with gzip. Unpack it first.",
    b"BZh": "it is compressed with bzip2. Unpack it first.",
    b"\xfd7zXZ": "it is compressed with xz. Unpack it first.",
    b"\x28\xb5\x2f\xfd": "it is compressed with zstd. Unpack it first.",
    b"version https://git-lfs": "it is only a Git LFS pointer. Run `git lfs pull`.",
}


def possible_layouts(stream: BinaryIO, dims: Extents | None) -> list[Layout]:
    """The readings that the headers allow. Each fits in the file, and agrees with `dims`."""
    layouts = _by_content(stream, dims)
    agreeing = [layout for layout in layouts if dims in (None, layout.dims)]
    if dims is not None and not agreeing:
        raise GaugeFileError(
            f"it records the extents {format_extents(layouts[0].dims)}, not the "
            f"{format_extents(dims)} that were given"
        )
    return agreeing


def _by_content(stream: BinaryIO, dims: Extents | None) -> list[Layout]:
    size = os.fstat(stream.fileno()).st_size
    start = stream.read(256)
    if not start:
        raise GaugeFileError("the file is empty")
    if nersc.recognises(start):
        return [nersc.read_layout(stream, size)]
    if lime.recognises(start):
        return [lime.read_layout(stream, size, dims)]
    if milc.recognises(start):
        return [milc.read_layout(start, size)]
    if openqcd.recognises(start):
        return openqcd.read_layouts(start, size)
    for magic, cause in _OTHER_FILES.items():
        if start.startswith(magic):
            raise GaugeFileError(cause)
    if size < 24:
        raise GaugeFileError(f"truncated: its {size} bytes are fewer than any gauge file's header")
    raise GaugeFileError(
        "not a gauge file in a known format (NERSC, MILC, ILDG, SciDAC, openQCD or DDalphaAMG)"
    )
