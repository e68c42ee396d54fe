"""Named arrays in .npy, .npz and HDF5 files, which are told apart by their content.

An array's declared size is checked before any of it is unpacked.
"""

import bisect
import contextlib
import io
import math
import posixpath
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, Literal

import h5py
import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from rhogpu.errors import RhoError, read_error
from rhogpu.storage.hdf5_stream import read_hdf5

MOST_NAMES = 200_000
_MOST_TEXTS = 100_000
_LONGEST_CHAIN_OF_LINKS = 8
_LONGEST_HEADER = 2**14
# What the libraries raise depends on which structure of the file the damage has hit.
_SYMPTOMS = (
    *(OSError, ValueError, EOFError, TypeError, KeyError, RuntimeError, OverflowError, SyntaxError),
    *(zipfile.BadZipFile, zlib.error, TokenError),
)
Format = Literal["npy", "npz", "hdf5"]


class Arrays(ABC):
    """The one array of a .npy file has the name ""."""

    format: Format

    def __init__(self, path: Path, names: list[str], limit: int) -> None:
        _check_count(path, len(names))
        self.path, self.names, self._limit, self._left = path, names, limit, limit
        #: Links to other files, each with its target as FILE:NAME.
        self.elsewhere: dict[str, str] = {}

    @abstractmethod
    def declared(self, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
        """The shape and type, without reading the array."""

    @abstractmethod
    def _load(self, name: str) -> NDArray[Any]: ...

    def original(self, name: str) -> str:
        """The name that it has without any link."""
        return name

    def attribute(self, name: str, key: str) -> list[str]:
        """An HDF5 attribute's entries as text. The file's own have the name "/"."""
        return []

    def read(self, name: str) -> NDArray[Any]:
        """An array of numbers. All that is read from one file counts towards its limit."""
        shape, dtype = self.declared(name)
        if not holds_numbers(dtype):
            raise RhoError(f"{self.where(name)} holds no plain numbers, but the type {dtype}")
        self._spend(name, math.prod(shape) * max(dtype.itemsize, 8))
        return plain_numbers(self._load(name))

    def text(self, name: str) -> list[str]:
        """The entries of a small array of strings."""
        shape, dtype = self.declared(name)
        if math.prod(shape) > _MOST_TEXTS:
            raise RhoError(f"{self.where(name)} has more than {_MOST_TEXTS} texts, the limit")
        self._spend(name, math.prod(shape) * dtype.itemsize)
        return _texts(self._load(name))

    def where(self, name: str) -> str:
        return f"{self.path}:{name}" if name else str(self.path)

    def _spend(self, name: str, size: int) -> None:
        if not 0 <= size <= self._left:
            raise RhoError(
                f"{self.where(name)} takes the unpacked data beyond {self._limit / 2**20:g} MiB, "
                "which is the limit"
            )
        self._left -= size


def holds_numbers(dtype: np.dtype[Any]) -> bool:
    """Plain ones, or HDF5's usual pairs (re, im)."""
    parts = [dtype[name].kind for name in dtype.names or ()]
    return dtype.kind in "iufc" or (len(parts) == 2 and set(parts) <= set("iuf"))


def plain_numbers(array: NDArray[Any]) -> NDArray[Any]:
    if not array.dtype.names:
        return array
    real, imaginary = sorted(array.dtype.names, key=lambda name: name.lower().startswith("i"))
    with np.errstate(invalid="ignore"):
        return np.asarray(array[real] + 1j * array[imaginary])


def container_format(path: Path, what: str) -> Format | None:
    try:
        with path.open("rb") as stream:
            magic = stream.read(6)
        if magic == b"\x93NUMPY":
            return "npy"
        if magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return "npz"
        return "hdf5" if h5py.is_hdf5(path) else None
    except OSError as fault:
        raise read_error(path, what, fault) from None


@contextlib.contextmanager
def open_arrays(path: Path, what: str, limit: int) -> Iterator[Arrays]:
    """`limit` is in bytes. Damage that shows within the block becomes a RhoError."""
    found = container_format(path, what)
    if found is None:
        raise RhoError(f"the {what} {path} is not a .npy, .npz or HDF5 file")
    try:
        if found == "hdf5":
            with read_hdf5(path) as file:
                yield _Hdf5(path, file, limit)
        elif found == "npz":
            with zipfile.ZipFile(path) as archive:
                yield _Numpy(path, archive, limit)
        else:
            yield _Numpy(path, None, limit)
    except RhoError:
        raise
    except _SYMPTOMS as fault:
        raise RhoError(f"cannot read the {what} {path}: {fault}") from None


class _Numpy(Arrays):
    def __init__(self, path: Path, archive: zipfile.ZipFile | None, limit: int) -> None:
        members = archive.namelist() if archive else [".npy"]
        super().__init__(path, [name[:-4] for name in members if name.endswith(".npy")], limit)
        self.format, self._archive = "npz" if archive else "npy", archive

    def _open(self, name: str) -> IO[bytes]:
        if self._archive is None:
            return self.path.open("rb")
        # zipfile unpacks the other methods with no bound on the result.
        member = self._archive.getinfo(f"{name}.npy")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise RhoError(f"{self.where(name)} is not packed as numpy.savez_compressed does it")
        return self._archive.open(member)

    def declared(self, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
        with self._open(name) as stream:
            start = io.BytesIO(stream.read(_LONGEST_HEADER))
        first_version = npy.read_magic(start) == (1, 0)
        read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = read(start)
        return shape, dtype

    def _load(self, name: str) -> NDArray[Any]:
        with self._open(name) as stream:
            return npy.read_array(stream, allow_pickle=False)


class _Hdf5(Arrays):
    """Soft links are followed. Those to other files are in `elsewhere`."""

    format = "hdf5"

    def __init__(self, path: Path, file: h5py.File, limit: int) -> None:
        links: list[str] = []

        def visit(name: str) -> bool | None:
            links.append(name)
            return len(links) > MOST_NAMES or None  # anything but None ends the walk

        file.visit_links(visit)
        _check_count(path, len(links))
        targets, soft, elsewhere = {}, {}, {}
        for name in links:
            link = file.get(name, getlink=True)
            if isinstance(link, h5py.SoftLink):
                target = posixpath.join("/", posixpath.dirname(name), link.path)
                soft[name] = posixpath.normpath(target).strip("/")
            elif isinstance(link, h5py.ExternalLink):
                elsewhere[name] = f"{path.parent / link.filename}:{link.path}"
            elif isinstance(link, h5py.HardLink) and file.get(name, getclass=True) is h5py.Dataset:
                targets[name] = name
        datasets = sorted(targets)
        for name, target in soft.items():
            for _ in range(_LONGEST_CHAIN_OF_LINKS):
                target = soft.get(target, target)
            # The names in a group sort between GROUP/ and GROUP0.
            first, last = (bisect.bisect_left(datasets, target + end) for end in "/0")
            targets |= {name + inner[len(target) :]: inner for inner in datasets[first:last]}
            if target in targets:
                targets[name] = targets[target]
            _check_count(path, len(targets))
        super().__init__(path, sorted(targets), limit)
        self._file, self._targets, self.elsewhere = file, targets, elsewhere

    def declared(self, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
        dataset = self._file[self._targets[name]]
        return (0,) if dataset.shape is None else dataset.shape, dataset.dtype

    def _load(self, name: str) -> NDArray[Any]:
        dataset = self._file[self._targets[name]]
        # HDF5 would wait for ever on a pipe, and fill in zeros for a file that is absent.
        others = [Path(file) for file, *_ in dataset.external or ()]
        sources = dataset.virtual_sources() if dataset.is_virtual else ()
        for file in {source.file_name for source in sources} - {"."}:
            beside = self.path.parent / file
            others.append(beside if beside.exists() else Path(file))
        for other in others:
            if not other.is_file():
                raise RhoError(f"{self.where(name)} keeps its data in {other}, which is no file")
        if math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > self._limit:
            self._spend(name, self._limit + 1)
        if dataset.is_virtual:  # its sources cannot be found from a stream
            with h5py.File(self.path, "r", locking=False) as file:
                return np.asarray(file[dataset.name][()])
        return np.empty(0) if dataset.shape is None else np.asarray(dataset[()])

    def original(self, name: str) -> str:
        return self._targets[name]

    def attribute(self, name: str, key: str) -> list[str]:
        item = self._file if name == "/" else self._file[self._targets[name]]
        return _texts(item.attrs.get(key, []))


def _check_count(path: Path, count: int) -> None:
    if count > MOST_NAMES:
        raise RhoError(f"{path} holds more than {MOST_NAMES} arrays, which is the limit")


def _texts(entries: object) -> list[str]:
    return [
        entry.decode(errors="replace") if isinstance(entry, bytes) else str(entry)
        for entry in np.asarray(entries).ravel()
    ]
