"""What every reader of other programs' correlators gives, and the limits that they share."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.notation import name_some
from rhogpu.statistics.resampling import Method

#: The analysis holds several complex copies, of 2 GiB each at this size.
MOST_NUMBERS = 2**27
#: Text and JSON take about ten times their size while they are parsed.
MOST_TEXT = 2**28
WHAT = "correlator file"
_NAMES_SHOWN = 30


@dataclass(frozen=True)
class CorrelatorRows:
    """The rest is None where the file does not say."""

    #: (row, t) or (row, t, i, j)
    data: NDArray[Any]
    operators: tuple[str, ...] | None = None
    first_time: int | None = None
    #: Each row's configuration number, and the name of its Markov chain.
    numbers: Sequence[int] | None = None
    chains: Sequence[str] | None = None
    #: If the rows are resampled means: how, and from how many independent measurements.
    resampled: Method | None = None
    ensemble_size: int | None = None
    #: What the user should know about the reading.
    notes: tuple[str, ...] = ()
    #: The names of the rows' gauge files, in a correlators.h5.
    names: Sequence[str] | None = None
    #: Each row's, if a caller has them at hand.
    weights: RealArray | None = None


#: A file's correlators by name. Each is read when it is called.
Catalogue = Mapping[str, Callable[[], CorrelatorRows]]


def check_size(path: Path, shape: Sequence[int]) -> None:
    if math.prod(shape) > MOST_NUMBERS:
        raise RhoError(
            f"{path} gives an array of shape {tuple(shape)}. The limit is {MOST_NUMBERS} numbers."
        )


def choose(path: Path, name: str, names: Collection[str]) -> str:
    """The correlator that FILE:NAME asks for, or the only one."""
    if name in names:
        return name
    if not name and len(names) == 1:
        return next(iter(names))
    problem = f"has no correlator {name!r}" if name else f"holds {len(names)} arrays"
    listed = name_some([one[:200] for one in names], _NAMES_SHOWN)
    raise RhoError(f"{path} {problem}. Name one as {path}:NAME, from: {listed or '(none)'}")


def as_matrix(path: Path, entries: Sequence[CorrelatorRows]) -> CorrelatorRows:
    """From its n^2 entries, row by row."""
    size, first = math.isqrt(len(entries)), entries[0]
    if size**2 != len(entries):
        raise RhoError(f"{path}: {len(entries)} correlators make no square matrix")
    if any(one.data.shape != first.data.shape[:2] for one in entries):
        raise RhoError(f"{path}: a matrix's entries must be arrays (config, t) of one shape")
    if any(one.numbers != first.numbers for one in entries):
        raise RhoError(f"{path}: a matrix's entries must come from the same configurations")
    check_size(path, (*first.data.shape, size, size))
    data = np.stack([one.data for one in entries], axis=-1).reshape(*first.data.shape, size, size)
    return replace(first, data=data, operators=None)
