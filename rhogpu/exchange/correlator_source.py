"""Other programs' correlators, from FILE or FILE:NAME. The content tells the format."""

import errno
import os
from pathlib import Path

from rhogpu.errors import MissingFileError, RhoError
from rhogpu.exchange.array_rows import array_correlators
from rhogpu.exchange.containers import container_format, open_arrays
from rhogpu.exchange.correlator_rows import (
    MOST_NUMBERS,
    WHAT,
    Catalogue,
    CorrelatorRows,
    as_matrix,
    choose,
)
from rhogpu.exchange.pyerrors_json import is_pyerrors, pyerrors_correlators
from rhogpu.exchange.sigmond import sigmond_kind
from rhogpu.exchange.sigmond_rows import sigmond_correlators
from rhogpu.exchange.text_rows import text_correlators

_MOST_LINKS = 8


def read_correlator_rows(source: str, links: int = _MOST_LINKS) -> CorrelatorRows:
    """NAME may also list the n^2 entries of a matrix, row by row and with commas."""
    path, name = _split(source)
    if container_format(path, WHAT) is None:
        reader = pyerrors_correlators if is_pyerrors(path) else text_correlators
        return _selected(path, name, reader(path))
    with open_arrays(path, WHAT, 16 * MOST_NUMBERS) as arrays:
        name = name.strip("/")
        for link, target in arrays.elsewhere.items():
            if links and (
                f"{name}/".startswith(f"{link}/")
                or not (name or arrays.names or len(arrays.elsewhere) > 1)
            ):
                return read_correlator_rows(target + name[len(link) :], links - 1)
        if kind := sigmond_kind(arrays):
            return _selected(path, name, sigmond_correlators(arrays, kind))
        return _selected(path, name, array_correlators(arrays, name))


def _selected(path: Path, name: str, catalogue: Catalogue) -> CorrelatorRows:
    if name and list(catalogue) == [""]:
        raise RhoError(f"{path} holds one array and no datasets: leave out ':{name}'")
    if name in catalogue or "," not in name:
        return catalogue[choose(path, name, catalogue)]()
    entries = [choose(path, part.strip(" /"), catalogue) for part in name.split(",")]
    return as_matrix(path, [catalogue[entry]() for entry in entries])


def _split(source: str) -> tuple[Path, str]:
    """A file's own name may contain colons."""
    ends = [len(source), *(i for i in reversed(range(len(source))) if source[i] == ":")]
    for end in ends:
        if os.path.isfile(source[:end]):
            return Path(source[:end]), source[end + 1 :]
    path = source[: ends[-1]]
    if os.path.exists(path):
        raise RhoError(f"{path} is not a regular file")
    raise MissingFileError(f"there is no file {path}", OSError(errno.ENOENT, "", path))
