"""Reading HDF5 through a stream, which takes no lock and keeps one kind of damage from the library.

HDF5 keeps strings in global heaps, which have no checksum. It walks a heap by the sizes of its
objects, and never returns if one of those is zero.
"""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

_SIGNATURE = b"GCOL\x01"
_HEADER = 16  # of a heap and of each object, whose last 8 bytes are a size


@contextlib.contextmanager
def read_hdf5(path: Path) -> Iterator[h5py.File]:
    """A damaged heap raises ValueError."""
    with CheckedHeaps(io.FileIO(path)) as stream, h5py.File(stream, "r") as file:
        yield file


class CheckedHeaps(io.BufferedReader):
    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        if self.read(len(_SIGNATURE)) == _SIGNATURE:
            self._check_heap(start)
        self.seek(start)
        return super().readinto(buffer)

    def _check_heap(self, start: int) -> None:
        place, end = start + _HEADER, start + self._header(start)[1]
        while place + _HEADER <= end:
            index, size = self._header(place)
            # Object 0 is the free space, whose size includes its header. Others are padded to 8.
            step = _HEADER + size + -size % 8 if index else size
            if not _HEADER <= step <= end - place:
                raise ValueError(f"the heap of strings at byte {start} is damaged")
            place += step

    def _header(self, place: int) -> tuple[int, int]:
        self.seek(place)
        header = self.read(_HEADER)
        return int.from_bytes(header[:2], "little"), int.from_bytes(header[8:], "little")
