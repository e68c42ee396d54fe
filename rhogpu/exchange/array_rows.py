"""Correlators in NumPy's and HDF5 files: whole arrays, or an array for each configuration."""

import re
from collections import Counter
from functools import partial

import numpy as np

from rhogpu.errors import RhoError
from rhogpu.exchange.containers import Arrays
from rhogpu.exchange.correlator_rows import Catalogue, CorrelatorRows, check_size
from rhogpu.storage.correlator_file import KIND

_NUMBER = re.compile(r"\d{1,15}")
# Each costs a copy of the name.
_NUMBERS_TRIED = 8


def array_correlators(arrays: Arrays, wanted: str) -> Catalogue:
    """A series of configurations goes by its arrays' name, with * in place of their number."""
    if arrays.format == "npy":
        return {"": partial(_whole, arrays, "")}
    if wanted in arrays.names:
        return {wanted: partial(_whole, arrays, wanted)}
    # Without a name, an array and a link to it are no choice of two.
    names = [name for name in arrays.names if wanted or arrays.original(name) == name]
    axes = {name: len(arrays.declared(name)[0]) for name in names}
    catalogue = {name: partial(_whole, arrays, name) for name in names if axes[name] in (2, 4)}
    series = _series([name for name in names if axes[name] in (1, 3)])
    if catalogue and not wanted:
        return catalogue
    catalogue |= {name: partial(_stacked, arrays, members) for name, members in series.items()}
    inside = [name for name in series if wanted and name.startswith(f"{wanted}/")]
    if len(inside) == 1:  # the group's name is enough
        return {wanted: catalogue[inside[0]]}
    return catalogue or {name: partial(_whole, arrays, name) for name in names}


def _series(names: list[str]) -> dict[str, dict[str, int]]:
    """Of the numbers in a name, the configuration's is the one that the most arrays differ in."""
    patterns = {
        name: {
            f"{name[: number.start()]}*{name[number.end() :]}": int(number[0])
            for number in list(_NUMBER.finditer(name))[-_NUMBERS_TRIED:]
        }
        for name in names
    }
    sizes = Counter(pattern for own in patterns.values() for pattern in own)
    series: dict[str, dict[str, int]] = {}
    for name, own in patterns.items():
        if own and sizes[pattern := max(own, key=sizes.__getitem__)] > 1:
            series.setdefault(pattern, {})[name] = own[pattern]
    return series


def _whole(arrays: Arrays, name: str) -> CorrelatorRows:
    check_size(arrays.path, arrays.declared(name)[0])
    ours = "configs" in arrays.names and arrays.attribute("/", "kind") == [KIND]
    names = arrays.text("configs") if ours else None
    return CorrelatorRows(arrays.read(name), _operators(arrays, name), names=names)


def _stacked(arrays: Arrays, numbers: dict[str, int]) -> CorrelatorRows:
    """In the order of their numbers, which binning and the autocorrelation rely on."""
    names = sorted(numbers, key=numbers.__getitem__)
    shape = arrays.declared(names[0])[0]
    check_size(arrays.path, (len(names), *shape))
    for name in names:
        if (other := arrays.declared(name)[0]) != shape:
            raise RhoError(f"{arrays.where(name)} has the shape {other}, and {names[0]} {shape}")
    data = np.array([arrays.read(name) for name in names])
    return CorrelatorRows(data, _operators(arrays, names[0]), numbers=sorted(numbers.values()))


def _operators(arrays: Arrays, name: str) -> tuple[str, ...] | None:
    return tuple(arrays.attribute(name, "operators")) or None
