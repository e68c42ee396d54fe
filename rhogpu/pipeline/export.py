"""Eigenvectors and perambulators as the .npy files of EasyDistillation.

Its gamma matrices are DeGrand-Rossi, like ours, and it folds none into the perambulator. Only the
time index differs: it counts sink times from the source, and has every slice of the lattice.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box
from rhogpu.operators.quarks import Flavour
from rhogpu.pipeline.inversions import Inversion
from rhogpu.pipeline.store import Store, unit_of
from rhogpu.storage.atomic import atomic_file
from rhogpu.storage.checkpoint import Header


def export_configuration(store: Store, folder: Path) -> Iterator[Path]:
    """Write what the configuration has, yielding each file. RhoError then names what it lacks."""
    remedy = f"Run `rho perambulate {store.run.path}`, with output.keep_perambulators = true."
    stem = folder / store.config.name
    if store.eigenvectors() is None:
        raise RhoError(f"{store.config.name} has no eigenvectors. {remedy}")
    with store.open_eigenvectors() as (basis, file):
        for name, outside in (("eigenvalue", np.nan), ("eigenvector", 0)):
            rows = _every_slice(file[f"{name}s"], store.box, outside)
            yield _write(Path(f"{stem}.{name}.npy"), store.box.slices, rows)
    if store.dilution is not None:
        raise RhoError(
            f"{store.config.name} has only its modes exported: a run with a [stochastic] table has "
            "no exact perambulators, and EasyDistillation's files hold no others."
        )
    times = store.source_times
    for flavour in store.run.actions:
        if absent := [t for t in times if store.perambulator(Inversion(t), flavour, basis) is None]:
            raise RhoError(
                f"{store.config.name} lacks the {unit_of('perambulators', flavour)} of "
                f"{len(absent)} source times. {remedy}"
            )
        suffix = "" if flavour == "light" else f".{flavour}"
        yield from _perambulators(store, flavour, basis, f"{stem}{suffix}")


def _perambulators(store: Store, flavour: Flavour, basis: Header, stem: str) -> Iterator[Path]:
    times = store.source_times
    if len(times) == store.box.slices:
        rows = (_from_source(store, t, flavour, basis) for t in times)
        yield _write(Path(f"{stem}.perambulator.npy"), len(times), rows)
        return
    for t in times:
        data = _from_source(store, t, flavour, basis)
        yield _write(Path(f"{stem}.t{t:03d}.perambulator.npy"), len(data), data)


def _from_source(store: Store, source: int, flavour: Flavour, basis: Header) -> NDArray[Any]:
    # Perambulators of either precision may lie side by side.
    single = store.run.output.perambulator_precision == "single"
    with store.open_perambulator(Inversion(source), flavour, basis) as (_, dataset):
        sinks = list(_every_slice(dataset, store.box, 0))
    return np.array(sinks[source:] + sinks[:source], "<c8" if single else "<c16")


def _every_slice(dataset: Any, box: Box, outside: float) -> Iterator[NDArray[Any]]:
    """A checkpoint holds only the bulk."""
    filling = np.broadcast_to(np.array(outside, dataset.dtype), dataset.shape[1:])
    for t in range(box.slices):
        yield dataset[box.bulk.index(t)] if t in box.bulk else filling


def _write(path: Path, length: int, rows: Iterable[NDArray[Any]]) -> Path:
    """One row at a time: the whole array need not fit in memory."""
    with atomic_file(path) as stream:
        for index, row in enumerate(rows):
            if index == 0:
                header = {"descr": row.dtype.str, "shape": (length, *row.shape)}
                np.lib.format.write_array_header_1_0(stream, header | {"fortran_order": False})
            stream.write(row.tobytes())
    return path
