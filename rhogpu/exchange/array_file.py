"""Other programs' correlators: an array in a .npy, .npz or HDF5 file."""

import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from rhogpu.errors import RhoError

_DAMAGED = (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile, zlib.error, TokenError)


def read_array(source: str) -> tuple[NDArray[Any], tuple[str, ...] | None]:
    """The array named by FILE or FILE:DATASET, and its `operators` attribute if it has one."""
    path, name = _split(source)
    try:
        with path.open("rb") as stream:
            magic = stream.read(6)
        if magic == b"\x93NUMPY":
            if name:
                raise RhoError(f"{path} holds one array and no datasets: leave out ':{name}'")
            # Mapped, so that a header that claims too much fails before any allocation.
            return np.array(np.load(path, mmap_mode="r")), None
        if magic.startswith(b"PK"):
            with path.open("rb") as stream, np.load(stream) as archive:
                return np.asarray(archive[_choose(path, name, archive.files)]), None
        if h5py.is_hdf5(path):
            return _read_hdf5(path, name)
    except _DAMAGED as fault:
        raise RhoError(f"cannot read an array of numbers from {path}: {fault}") from None
    raise RhoError(f"{path} is not a .npy, .npz or HDF5 file. Save the array with numpy.save.")


def _split(source: str) -> tuple[Path, str]:
    """A file's own name may contain colons."""
    ends = [len(source), *(i for i in reversed(range(len(source))) if source[i] == ":")]
    for end in ends:
        if Path(source[:end]).is_file():
            return Path(source[:end]), source[end + 1 :]
    raise RhoError(f"there is no file {source[: ends[-1]]}")


def _choose(path: Path, name: str, names: Sequence[str]) -> str:
    wanted = name.strip("/")
    if wanted in names:
        return wanted
    if not wanted and len(names) == 1:
        return names[0]
    problem = f"has no correlator {name!r}" if name else f"holds {len(names)} arrays"
    listed = ", ".join(names[:30]) + ", ..." * (len(names) > 30)
    raise RhoError(f"{path} {problem}. Name one as {path}:NAME, from: {listed or '(none)'}")


def _read_hdf5(path: Path, name: str) -> tuple[NDArray[Any], tuple[str, ...] | None]:
    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        arrays = [n for n in names if getattr(file[n], "ndim", 0) in (2, 4) or n == name.strip("/")]
        dataset = file[_choose(path, name, [n for n in arrays if hasattr(file[n], "shape")])]
        operators = tuple(
            label.decode(errors="replace") if isinstance(label, bytes) else str(label)
            for label in np.atleast_1d(dataset.attrs.get("operators", []))
        )
        return np.asarray(dataset[()]), operators or None
