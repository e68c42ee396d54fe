"""Files of resampled energies: plain arrays, our own energies.h5, or sigmond's samplings."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from rhogpu.errors import RhoError
from rhogpu.exchange.containers import Arrays, open_arrays
from rhogpu.exchange.covariance_file import real_array
from rhogpu.exchange.energy_file import KIND, SampledLevel, read_energies
from rhogpu.exchange.level_rows import Row
from rhogpu.exchange.samples import (
    Samples,
    Typed,
    check_size,
    column_with,
    some_names,
    typed_column,
)
from rhogpu.exchange.sigmond import sigmond_kind
from rhogpu.exchange.sigmond_samplings import sigmond_samples
from rhogpu.scattering.anisotropy import Anisotropy
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.levels import SecondMass

LARGEST_FILE = 2**28
_PION = "pion/000 level 1"
_KNOWN = ("energy", "m_pi", "m_other", "anisotropy")


def read_samples(path: Path, rows: Sequence[Row], typed: Typed) -> Samples:
    with open_arrays(path, "file of samples", LARGEST_FILE) as arrays:
        if kind := sigmond_kind(arrays):
            if kind == "bins":
                raise RhoError(
                    f"{path} holds sigmond's bins, not samplings. Fit its energies first."
                )
            return sigmond_samples(arrays, rows, typed)
        if arrays.attribute("/", "kind") == [KIND]:
            return _own_samples(arrays, rows, typed)
        names = {name or "energy": name for name in arrays.names}
        known = {key: arrays.read(name) for key, name in names.items() if key in _KNOWN}
        return plain_samples(str(path), known, list(names), len(rows))


def plain_samples(
    source: str, arrays: Mapping[str, np.ndarray], names: Sequence[str], count: int
) -> Samples:
    """`names` are those of all the source's arrays, of which the unknown ones need not be read."""
    if "energy" not in arrays:
        raise RhoError(f"{source} has no array 'energy', but {some_names(names) or 'none'}")
    found = {
        name: real_array(arrays[name], f"{source}: {name}") for name in _KNOWN if name in arrays
    }
    if (shape := found["energy"].shape)[1:] != (count,):
        raise RhoError(
            f"{source}: energy has the shape {shape}, but must be (1 + samples, {count}), with a "
            "column for each level of the table"
        )
    unused = [name for name in names if name not in _KNOWN]
    notes = [f"{source}: these arrays are not used: {some_names(unused)}"] if unused else []
    xi = Anisotropy(found["anisotropy"]) if "anisotropy" in found else None
    other = SecondMass(found["m_other"]) if "m_other" in found else None
    return Samples(
        source, found["energy"], found.get("m_pi"), notes=notes, anisotropy=xi, m_other=other
    )


def _own_samples(arrays: Arrays, rows: Sequence[Row], typed: Typed) -> Samples:
    """Each row takes the level that has its energy, among those of its d and irrep."""
    path = arrays.path
    if sum(math.prod(arrays.declared(name)[0]) for name in arrays.names) > LARGEST_FILE / 8:
        raise RhoError(f"{path} unpacks to more than {LARGEST_FILE / 2**20:g} MiB, the limit")
    found = read_energies(path)
    if found.lacks_anisotropy and not typed.anisotropy:
        raise RhoError(
            f"{path} is of an anisotropic lattice, whose xi was not found. Give it with "
            "--anisotropy."
        )
    data, method = real_array(found.energies, str(path)), found.method
    check_size(str(path), len(data), len(rows))
    frames = None  # `rho spectrum` knows none
    if "momentum" in arrays.names:
        frames = list(zip(arrays.read("momentum").tolist(), arrays.text("irrep"), strict=True))
    columns = []
    for row in rows:
        own = [i for i in range(data.shape[1]) if not frames or _same_frame(row.frame, *frames[i])]
        if (nearest := column_with(row.energy, data[:, own], method)) is None:
            has = ", ".join(f"{energy:.5g}" for energy in data[0, own]) or "none"
            raise RhoError(
                f"{row.place}: {path} has no level of {row.frame.label} at {row.energy:g}, "
                f"but {has}"
            )
        columns.append(own[nearest])
    labels = [level.label for level in found.levels]
    pion = labels.index(_PION) if _PION in labels else typed_column(typed.m_pi, data, method)
    other = _partner(path, found.levels, columns)
    other = typed_column(typed.m_other, data, method) if other is None else other
    systematics = np.array([level.systematic for level in found.levels])
    # A bootstrap's variance_factor is bins / (bins - 1) / (samples - 1).
    factor = found.variance_factor * (len(data) - 2)
    notes = [
        f"every phase shift rests on {name} with a doubt: {found.levels[column].doubt}"
        for name, column in (("a pion mass", pion), ("a second mass", other))
        if column is not None and found.levels[column].doubt
    ]
    return Samples(
        str(path),
        data[:, columns],
        None if pion is None else data[:, pion],
        method,
        round(factor / (factor - 1)) if method == "bootstrap" and factor > 1 + 1e-9 else None,
        np.append(systematics[columns], 0 if pion is None else systematics[pion]),
        doubts=[found.levels[column].doubt for column in columns],
        notes=notes,
        anisotropy=found.anisotropy,
        effective_bins=found.effective_bins,
        m_other=None if other is None else SecondMass(data[:, other], systematics[other]),
        lean_together=found.levels[columns[0]].partner is not None,
    )


def _partner(path: Path, levels: Sequence[SampledLevel], columns: list[int]) -> int | None:
    """The column of the second mass that the file records for these levels."""
    partners = {levels[column].partner: levels[column].label for column in columns}
    if len(partners) > 1:
        raise RhoError(
            f"{path}: {some_names(list(partners.values()))} are levels of different pairs of "
            "mesons. Give each pair a table of its own."
        )
    (partner,) = partners
    labels = [level.label for level in levels]
    if partner is not None and partner not in labels:
        raise RhoError(f"{path} lacks {partner!r}, the second mass of these levels")
    return None if partner is None else labels.index(partner)


def _same_frame(frame: Frame, d: list[int], irrep: str) -> bool:
    try:
        return frame == Frame((d[0], d[1], d[2]), irrep, frame.wave)
    except RhoError:
        return False
