"""Correlators in sigmond's bins and samplings: a vector for each entry, time and part.

An observable's CorrT reads `GI{sink} GI{source} time=t`, with BL for LapH operators, and may end in
HermMat and SubVEV. Its Arg is Re or Im.
"""

import re
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from rhogpu.errors import RhoError
from rhogpu.exchange.containers import Arrays
from rhogpu.exchange.correlator_rows import Catalogue, CorrelatorRows, check_size
from rhogpu.exchange.sigmond import Group, SigmondKind, element, sigmond_groups, sigmond_resampling

_CORRELATOR = re.compile(
    r"(?:GI|BL)\{([^{}]*)\}\s*(?:GI|BL)\{([^{}]*)\}\s*time=(\d{1,6})((?:\s+(?:HermMat|SubVEV))*)"
)


class _Entry(NamedTuple):
    sink: str
    source: str
    time: int
    imaginary: bool
    hermitian: bool
    subtracted: bool
    array: str


def sigmond_correlators(arrays: Arrays, kind: SigmondKind) -> Catalogue:
    """Operators that share no entry are different matrices: GROUP/1, GROUP/2 and so on."""
    catalogue = {}
    for group in sigmond_groups(arrays):
        matrices = _matrices(_entries(arrays, group))
        for number, entries in enumerate(matrices, 1):
            name = group.name if len(matrices) == 1 else f"{group.name}/{number}"
            catalogue[name] = partial(_read, arrays, kind, group.header, entries)
    if not catalogue:
        raise RhoError(
            f"sigmond's file {arrays.path} holds no correlators. "
            "Resampled energies go to `rho phase-shift --samples`."
        )
    return catalogue


def _entries(arrays: Arrays, group: Group) -> list[_Entry]:
    entries = []
    for xml, array in group.observables.items():
        if (text := element(xml, "CorrT")) is None:
            continue
        parts, arg = _CORRELATOR.fullmatch(text), element(xml, "Arg") or "Re"
        if parts is None or arg not in ("Re", "Im"):
            raise RhoError(f"{arrays.path}: cannot read sigmond's observable {xml[:200]!r}")
        flags = "HermMat" in parts[4], "SubVEV" in parts[4]
        entries.append(_Entry(parts[1], parts[2], int(parts[3]), arg == "Im", *flags, array))
    subtracted = [entry for entry in entries if entry.subtracted]
    replaced = {(entry.sink, entry.source) for entry in subtracted}
    return subtracted + [entry for entry in entries if (entry.sink, entry.source) not in replaced]


def _operators(entries: list[_Entry]) -> dict[str, int]:
    """Their positions, with ROT 2 before ROT 10."""
    names = {name for entry in entries for name in (entry.sink, entry.source)}
    ordered = sorted(names, key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(9), name), name))
    return {name: index for index, name in enumerate(ordered)}


def _matrices(entries: list[_Entry]) -> list[list[_Entry]]:
    if not entries:
        return []
    index = _operators(entries)
    ends = [index[e.sink] for e in entries], [index[e.source] for e in entries]
    links = coo_array((np.ones(len(entries)), ends), shape=(len(index), len(index)))
    count, labels = connected_components(links, directed=False)
    matrices: list[list[_Entry]] = [[] for _ in range(count)]
    for entry in entries:
        matrices[labels[index[entry.sink]]].append(entry)
    return matrices


def _read(arrays: Arrays, kind: SigmondKind, header: str, entries: list[_Entry]) -> CorrelatorRows:
    index, times = _operators(entries), [entry.time for entry in entries]
    length, first = arrays.declared(entries[0].array)[0], min(times)
    shape = (*length, max(times) - first + 1, len(index), len(index))
    check_size(arrays.path, shape)
    for entry in entries:
        if len(length) != 1 or arrays.declared(entry.array)[0] != length:
            raise RhoError(f"{arrays.where(entry.array)} is no vector as long as the others")
    data = np.full(shape, np.nan, complex)
    for entry in entries:
        part = data.imag if entry.imaginary else data.real
        values = arrays.read(entry.array).real
        part[:, entry.time - first, index[entry.sink], index[entry.source]] = values
    if all(entry.hermitian for entry in entries):  # only one triangle is stored
        data = np.where(np.isnan(data), data.conj().mT, data)
    if kind == "bins":
        return CorrelatorRows(data, tuple(index), first)
    method, bins = sigmond_resampling(arrays, header)
    return CorrelatorRows(data, tuple(index), first, resampled=method, ensemble_size=bins)
