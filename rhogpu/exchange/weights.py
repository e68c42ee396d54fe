"""Each configuration's reweighting factor, from openQCD's files or from tables."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError, read_error
from rhogpu.exchange.openqcd_weights import is_openqcd, openqcd_factors
from rhogpu.exchange.weight_table import WHAT, table_factors
from rhogpu.notation import name_some

LARGEST_FILE = 2**28
#: One file, or a file for each pattern of configurations' names.
WeightFiles = str | Mapping[str, str]


@dataclass(frozen=True)
class WeightFile:
    path: Path
    #: Numbers, or a table's names.
    configurations: Sequence[int | str]
    #: The product of the chosen factors.
    weights: RealArray


def read_weights(path: Path, factors: Sequence[int] | None = None) -> WeightFile:
    """The content tells the format. `factors` count from 0."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(LARGEST_FILE + 1) if is_openqcd(stream.peek(8)) else None
    except OSError as fault:
        raise read_error(path, WHAT, fault) from None
    if raw and len(raw) > LARGEST_FILE:
        raise RhoError(f"{path} is larger than {LARGEST_FILE >> 20} MiB, the limit for a {WHAT}")
    configurations, values = openqcd_factors(path, raw) if raw else table_factors(path)
    count = values.shape[1]
    if factors is None and count > 1 and not raw:
        raise RhoError(
            f"{path} has {count} columns beside the configuration's. Title one 'weight', or say "
            "which to multiply with --weight-factors (analysis.weight_factors), counting from 0."
        )
    if factors and max(factors) >= count:
        has = "only factor 0" if count == 1 else f"the factors 0 to {count - 1}"
        raise RhoError(f"{path} has {has}, and no factor {max(factors)}")
    with np.errstate(all="ignore"):
        weights = values[:, list(factors or range(count))].prod(axis=1)
    return WeightFile(path, configurations, weights)


def configuration_number(name: str) -> int | None:
    """The last integer in the file's own name."""
    digits = re.findall(r"[0-9]+", name.rpartition("/")[2])
    return int(digits[-1][-18:]) if digits else None


def configuration_weights(
    files: WeightFiles, factors: Sequence[int] | None, names: Sequence[str]
) -> RealArray:
    """One for each name. A configuration with no weight, or with several, is refused by name."""
    patterns = {"*": files} if isinstance(files, str) else files
    streams: dict[str, list[str]] = {}
    for name in names:
        streams.setdefault(_file_of(name, patterns), []).append(name)
    found: dict[str, float] = {}
    for file, members in streams.items():
        found |= _matched(read_weights(Path(file), factors), members)
    return np.array([found[name] for name in names])


def _file_of(name: str, patterns: Mapping[str, str]) -> str:
    matching = [pattern for pattern in patterns if fnmatchcase(name, pattern)]
    if not matching:
        listed = name_some([repr(pattern) for pattern in patterns])
        raise RhoError(f"configuration {name} has no weight: it matches none of {listed}")
    if len({patterns[pattern] for pattern in matching}) > 1:
        listed = " and ".join(repr(pattern) for pattern in matching)
        raise RhoError(f"the weight of configuration {name} is ambiguous: it matches {listed}")
    return patterns[matching[0]]


def _matched(file: WeightFile, names: Sequence[str]) -> dict[str, float]:
    rows: dict[int | str | None, list[int]] = {}
    for row, entry in enumerate(file.configurations):
        rows.setdefault(entry if isinstance(entry, int) else _base(entry), []).append(row)
    owners: dict[int, str] = {}
    lacking = []
    for name in dict.fromkeys(names):
        own = [r for r in rows.get(_base(name), ()) if _same_path(file.configurations[r], name)]
        own = own or rows.get(configuration_number(name), [])
        if len(own) > 1:
            raise RhoError(
                f"the weight of configuration {name} is ambiguous: {file.path} has {len(own)} "
                "entries for it"
            )
        if not own:
            lacking.append(name)
        elif (other := owners.setdefault(own[0], name)) != name:
            raise RhoError(
                f"the weights of configurations {other} and {name} are ambiguous: both match the "
                f"entry {file.configurations[own[0]]} of {file.path}. Give each replica its own "
                "file, or a table of whole names."
            )
    if lacking:
        entries = [str(entry)[:60] for entry in file.configurations]
        listed = ", ".join(entries if len(entries) < 5 else [*entries[:2], "...", entries[-1]])
        raise RhoError(f"{file.path} has no weight for {_some(lacking)}. It lists {listed}.")
    if broken := [name for row, name in owners.items() if not np.isfinite(file.weights[row])]:
        raise RhoError(f"{file.path} has no finite weight for {_some(broken)}")
    return {name: float(file.weights[row]) for row, name in owners.items()}


def _base(name: str) -> str:
    return name.rpartition("/")[2]


def _same_path(entry: int | str, name: str) -> bool:
    """Either may have more of its folders in front."""
    return f"/{entry}".endswith(f"/{name}") or f"/{name}".endswith(f"/{entry}")


def _some(names: Sequence[str]) -> str:
    return f"configuration{'s' * (len(names) > 1)} {name_some(names)}"
