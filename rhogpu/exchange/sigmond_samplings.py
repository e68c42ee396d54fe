"""The energies of a level table among the observables of sigmond's samplings."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.exchange.containers import Arrays
from rhogpu.exchange.level_rows import Row
from rhogpu.exchange.samples import (
    Samples,
    Typed,
    check_size,
    column_with,
    some_names,
    typed_column,
)
from rhogpu.exchange.sigmond import element, sigmond_groups, sigmond_resampling
from rhogpu.scattering.anisotropy import Anisotropy
from rhogpu.scattering.levels import SecondMass
from rhogpu.statistics.resampling import Method


def sigmond_samples(arrays: Arrays, rows: Sequence[Row], typed: Typed) -> Samples:
    """Each row takes the observable that it names, or else the one that has its energy."""
    path, groups = arrays.path, sigmond_groups(arrays)
    if len({group.header for group in groups}) > 1:
        raise RhoError(f"{path} holds several ensembles or resamplings. Give it only one.")
    method, bins = sigmond_resampling(arrays, groups[0].header)
    observables = [pair for group in groups for pair in group.observables.items()]
    names = [" ".join((element(xml, "Info") or xml).split()) for xml, _ in observables]
    shapes = {arrays.declared(array)[0] for _, array in observables}
    if len(shapes) > 1 or len(shape := shapes.pop()) != 1:
        raise RhoError(f"{path}: its observables are not vectors of one length")
    check_size(str(path), shape[0], len(rows))
    data = np.column_stack([arrays.read(array) for _, array in observables]).real.astype(float)
    # Other observables, such as a phase below threshold, may well be NaN.
    sound = np.isfinite(data).all(axis=0)
    names, data = [name for name, kept in zip(names, sound, strict=True) if kept], data[:, sound]
    columns = [_observable(row, names, data, method, path) for row in rows]
    guessed = [
        f"{row.energy:g} is {names[c]!r}"
        for row, c in zip(rows, columns, strict=True)
        if not row.observable
    ]
    pion, other, anisotropy = (
        typed_column(value, data, method) for value in (typed.m_pi, typed.m_other, typed.anisotropy)
    )
    for name, column in (("m_pi", pion), ("m_other", other), ("the anisotropy", anisotropy)):
        if column is not None:
            guessed.append(f"{name} is {names[column]!r}")
    return Samples(
        str(path),
        data[:, columns],
        None if pion is None else data[:, pion],
        method,
        bins,
        notes=[f"{path}: matched by value, {', '.join(guessed)}"] if guessed else [],
        anisotropy=None if anisotropy is None else Anisotropy(data[:, anisotropy]),
        m_other=None if other is None else SecondMass(data[:, other]),
    )


def _observable(row: Row, names: list[str], data: RealArray, method: Method, path: Path) -> int:
    """A name may leave out its last words: 'E_lab 3' is 'E_lab 3 n re'."""
    wanted = " ".join((row.observable or "").split())
    own = [i for i, name in enumerate(names) if not wanted or f"{name} ".startswith(f"{wanted} ")]
    if not own and wanted:
        raise RhoError(f"{row.place}: {path} has no finite {wanted!r}, but {some_names(names)}")
    nearest = 0 if wanted and len(own) == 1 else column_with(row.energy, data[:, own], method)
    if nearest is None:
        raise RhoError(
            f"{row.place}: no single observable of {path} has the value {row.energy:g}. Give "
            f"more digits, or name it in a column 'observable', from {some_names(names)}"
        )
    return own[nearest]
