"""The HDF5 envelope that all checkpoints share. docs/files.md specifies it.

Each dataset carries the SHA-256 of its data, and the root a checksum of all attributes, so a
header can be trusted without reading the gigabytes behind it.
"""

import contextlib
import copy
import errno
import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from rhogpu import __version__
from rhogpu.errors import RhoError
from rhogpu.storage.atomic import atomic_file
from rhogpu.storage.hdf5_stream import CheckedHeaps
from rhogpu.storage.retry import patiently

#: The newest version of each kind that has changed since version 1.
FORMAT_VERSIONS = {"correlators": 3, "eigenvectors": 2, "perambulator": 3}
#: A reader of version 2 would overlook these parameters. Only a file that has one is of version 3.
VERSION_3_PARAMETERS = frozenset({"strange_kappa", "mode_interlace"})
HASHED_AT_ONCE = 1 << 25
# What h5py raises depends on which structure of the file the damage has hit.
_SYMPTOMS = (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError)

#: The files whose data this process has hashed, in writing or in reading them, each as the file
#: system described it then. One that is still so is not hashed again.
SoundFiles: TypeAlias = set[tuple[int, ...]]


class DamagedError(RhoError):
    """A file's bytes were read, and are not those of a sound checkpoint."""

    def __init__(self, path: Path, message: str) -> None:
        super().__init__(path, message)
        self.path, self.message = path, message

    def __str__(self) -> str:
        return self.message


class StaleError(RhoError):
    """A sound checkpoint does not belong to this run or to this release. It is left alone."""


@dataclass(frozen=True)
class Header:
    path: Path
    kind: str
    format_version: int
    program_version: str
    #: The settings that determine the content.
    parameters: dict[str, Any]
    #: Hashes of the data that it was made from.
    inputs: dict[str, Any]
    #: How it was made: backend and timings.
    record: dict[str, Any]
    fingerprint: str
    #: SHA-256 by dataset name.
    hashes: dict[str, str]


class CheckpointWriter:
    def __init__(self, file: h5py.File, check: Callable[[], None]) -> None:
        """`check` raises any fault that writing has met."""
        self._file, self._check = file, check
        self.record: dict[str, Any] = {}

    def add(self, name: str, data: NDArray[Any] | list[str], **attributes: Any) -> None:
        if isinstance(data, list):
            data = np.array(data, dtype=h5py.string_dtype())
        dataset = self._file.create_dataset(name, data=data, track_times=False)
        dataset.attrs.update(attributes, sha256=data_hash(data))

    def add_rows(
        self, name: str, shape: tuple[int, ...], dtype: DTypeLike, rows: Iterable[NDArray[Any]]
    ) -> None:
        """As `add`, for an array that is never held whole."""
        dataset = self._file.create_dataset(name, shape, dtype, track_times=False)

        def written() -> Iterator[NDArray[Any]]:
            for index, row in zip(range(shape[0]), rows, strict=True):
                dataset[index] = row = np.asarray(row, dtype).reshape(shape[1:])
                self._check()
                yield row[None]

        dataset.attrs["sha256"] = numbers_hash(written())


@contextlib.contextmanager
def new_checkpoint(
    path: Path,
    kind: str,
    parameters: Mapping[str, Any],
    inputs: Mapping[str, Any],
    *,
    replace: bool = True,
    version: int | None = None,
    sound: SoundFiles | None = None,
) -> Iterator[CheckpointWriter]:
    """`version` is the kind's newest, unless an earlier one can say all that the file does."""
    with atomic_file(path, replace=replace) as stream:
        guarded = _DeferredFaults(stream)
        # From the 1.8 format on, HDF5 checksums its own structures.
        with h5py.File(guarded, "w", libver=("v108", "v108")) as file:
            writer = CheckpointWriter(file, guarded.raise_fault)
            yield writer
            guarded.raise_fault()
            file.attrs.update(
                kind=kind,
                format_version=version or FORMAT_VERSIONS.get(kind, 1),
                program_version=__version__,
                parameters=json.dumps(parameters),
                inputs=json.dumps(inputs),
                record=json.dumps(writer.record),
                fingerprint=json_hash([kind, parameters, inputs]),
            )
            file.attrs["checksum"] = _attribute_hash(file)
        guarded.raise_fault()
        written = os.fstat(stream.fileno())
    # Naming a file changes its state, and the name may have gone to another writer's.
    with contextlib.suppress(OSError):
        if sound is not None and os.path.samestat(named := path.stat(), written):
            sound.add(_state(named))


@contextlib.contextmanager
def open_checkpoint(
    path: Path, kind: str | None = None, sound: SoundFiles | None = None
) -> Iterator[tuple[Header, h5py.File]]:
    """With its header and data verified."""
    header, file = patiently(lambda: _open(path, kind, sound), path, _name(kind))
    with file:
        yield header, file


@contextlib.contextmanager
def open_vouched(header: Header) -> Iterator[h5py.File]:
    """The file of a `header` whose data another process has verified, and still has open.

    A network file system may show this process an older state for a while. That is no damage.
    """
    path = header.path
    try:
        found, file = _open(path, header.kind, None, verify=False)
    except (FileNotFoundError, DamagedError):
        raise OSError(errno.ESTALE, os.strerror(errno.ESTALE), str(path)) from None
    with file:
        if (found.fingerprint, found.hashes) != (header.fingerprint, header.hashes):
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE), str(path))
        yield file


def read_header(
    path: Path, kind: str | None = None, *, verify: bool = False, sound: SoundFiles | None = None
) -> Header:
    """The header is always checked; `verify` reads and checks the data too."""
    return patiently(lambda: _examine(path, kind, verify, sound), path, _name(kind))


def _name(kind: str | None) -> str:
    return "correlator file" if kind == "correlators" else "checkpoint"


def _state(stat: os.stat_result) -> tuple[int, ...]:
    return stat.st_dev, stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


def _open(
    path: Path, kind: str | None, sound: SoundFiles | None, verify: bool = True
) -> tuple[Header, h5py.File]:
    """HDF5 reads the data by itself, once its heaps are known to be safe."""
    _examine(path, kind, verify=False)
    with contextlib.suppress(DamagedError, *_SYMPTOMS):
        return _checked(path, path, kind, verify, sound)
    _examine(path, kind, verify)
    raise OSError(errno.EIO, "HDF5 failed to read a sound file")


def _examine(path: Path, kind: str | None, verify: bool, sound: SoundFiles | None = None) -> Header:
    """The only judge of damage. HDF5 reports a failed read much as it does a wrong byte, so this
    reads through a stream that sees every fault of the system."""
    with CheckedHeaps(path.open("rb", buffering=0)) as stream:
        watched = _DeferredFaults(stream)
        try:
            header, file = _checked(path, watched, kind, verify, sound)
            file.close()
        except (DamagedError, *_SYMPTOMS) as fault:
            watched.raise_fault()
            if isinstance(fault, DamagedError) or getattr(fault, "errno", None):
                raise
            raise DamagedError(path, f"{path} is damaged, or not a checkpoint ({fault})") from None
    watched.raise_fault()
    return header


def _checked(
    path: Path,
    source: "Path | _DeferredFaults",
    kind: str | None,
    verify: bool,
    sound: SoundFiles | None,
) -> tuple[Header, h5py.File]:
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(h5py.File(source, "r", locking=False))
        header = _header(path, file, kind)
        # Of the open file, since another job may have put a new one in its place.
        descriptor = file.id.get_vfd_handle() if isinstance(source, Path) else source.fileno()
        state = _state(os.fstat(descriptor))
        verify = verify and state not in (sound or ())
        for name, sha256 in header.hashes.items():
            if (verify or file[name].dtype.kind == "O") and data_hash(file[name]) != sha256:
                raise DamagedError(path, f"{path} is damaged: {name} fails its checksum")
        if verify and sound is not None:
            sound.add(state)
        stack.pop_all()
    return header, file


def describe_checkpoint(path: Path) -> dict[str, Any]:
    """Verify a checkpoint, and describe it in terms that JSON can hold."""
    with open_checkpoint(path) as (header, file):
        return {
            "format": "checkpoint",
            "kind": header.kind,
            "format_version": header.format_version,
            "program_version": header.program_version,
            "fingerprint": header.fingerprint,
            "parameters": header.parameters,
            "inputs": header.inputs,
            "record": header.record,
            "datasets": {name: list(file[name].shape) for name in header.hashes},
        }


def data_hash(data: Any) -> str:
    """SHA-256 of an array or dataset: its numbers, little-endian in C order, or its strings."""
    if data.dtype.kind == "O":
        return json_hash([s.decode() if isinstance(s, bytes) else s for s in data[()]])
    rows = max(1, HASHED_AT_ONCE * len(data) // max(1, data.nbytes))
    return numbers_hash(data[start : start + rows] for start in range(0, len(data), rows))


def numbers_hash(parts: Iterable[NDArray[Any]]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        part = np.ascontiguousarray(part, part.dtype.newbyteorder("<"))
        digest.update(part.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def json_hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _header(path: Path, file: h5py.File, kind: str | None) -> Header:
    root = file.attrs
    if "format_version" not in root:
        raise DamagedError(path, f"{path} is not a rhogpu checkpoint: it has no format_version")
    # Before the checksum, which a later format may define otherwise.
    newest = FORMAT_VERSIONS.get(str(root.get("kind")), 1)
    if (version := int(root["format_version"])) > newest:
        raise StaleError(
            f"{path} has format version {version}, which is newer than rhogpu {__version__} "
            f"can read (up to {newest}). Upgrade rhogpu."
        )
    if root["checksum"] != _attribute_hash(file):
        raise DamagedError(path, f"{path} is damaged: its attributes fail their checksum")
    if kind not in (None, root["kind"]):
        raise DamagedError(path, f"{path} is a file of {root['kind']}, not of {kind}")
    return Header(
        path,
        root["kind"],
        version,
        root["program_version"],
        json.loads(root["parameters"]),
        json.loads(root["inputs"]),
        json.loads(root["record"]),
        root["fingerprint"],
        {name: dataset.attrs["sha256"] for name, dataset in _datasets(file).items()},
    )


def _datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    names: list[str] = []
    file.visit(names.append)
    return {name: item for name in names if isinstance(item := file[name], h5py.Dataset)}


def _attribute_hash(file: h5py.File) -> str:
    def plain(item: Any) -> dict[str, Any]:
        return {k: np.asarray(item.attrs[k]).tolist() for k in item.attrs if k != "checksum"}

    datasets = {name: [item.shape, plain(item)] for name, item in _datasets(file).items()}
    return json_hash([plain(file), datasets])


class _DeferredFaults:
    """A stream that keeps its failures until asked. HDF5 would blur their cause, and cannot
    close a file after a failed write.

    The fault that is kept has no traceback. That would lead to HDF5's own reference to this stream,
    in a cycle that Python cannot collect and that crashes the process as it exits.
    """

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._fault: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: Any) -> Any:
            if self._fault is None:
                try:
                    return getattr(self._stream, name)(*arguments)
                except OSError as fault:
                    # Only a wrong address in the file makes HDF5 seek beyond what can exist.
                    if (name, fault.errno) != ("seek", errno.EINVAL):
                        self._fault = copy.copy(fault)
            return 0

        return call

    def raise_fault(self) -> None:
        if self._fault is not None:
            raise copy.copy(self._fault)
