"""Eigenvectors and perambulators as the .npy files of EasyDistillation.

Its gamma matrices are DeGrand-Rossi, like ours, and it folds none into the perambulator. Only the
time index differs: it counts sink times from the source.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rhogpu.errors import RhoError
from rhogpu.pipeline.store import Store
from rhogpu.storage.atomic import atomic_file
from rhogpu.storage.checkpoint import Header


def export_configuration(store: Store, folder: Path) -> Iterator[Path]:
    """Write what the configuration has, yielding each file. RhoError then names what it lacks."""
    remedy = f"Run `rho perambulate {store.run.path}`, with output.keep_perambulators = true."
    stem = folder / store.config.name
    if store.eigenvectors() is None:
        raise RhoError(f"{store.config.name} has no eigenvectors. {remedy}")
    with store.open_eigenvectors() as (basis, file):
        for name in ("eigenvalue", "eigenvector"):
            dataset = file[f"{name}s"]
            rows = (dataset[t] for t in range(len(dataset)))
            yield _write(Path(f"{stem}.{name}.npy"), len(dataset), rows)
    times = store.source_times
    if absent := [t for t in times if store.perambulator(t, basis) is None]:
        raise RhoError(
            f"{store.config.name} lacks the perambulators of {len(absent)} source times. {remedy}"
        )
    if len(times) == store.config.dims[3]:
        rows = (_from_source(store, t, basis) for t in times)
        yield _write(Path(f"{stem}.perambulator.npy"), len(times), rows)
        return
    for t in times:
        data = _from_source(store, t, basis)
        yield _write(Path(f"{stem}.t{t:03d}.perambulator.npy"), len(data), data)


def _from_source(store: Store, source: int, basis: Header) -> NDArray[Any]:
    # Perambulators of either precision may lie side by side.
    single = store.run.output.perambulator_precision == "single"
    with store.open_perambulator(source, basis) as (_, dataset):
        return np.roll(np.asarray(dataset[()], "<c8" if single else "<c16"), -source, axis=0)


def _write(path: Path, length: int, rows: Iterable[NDArray[Any]]) -> Path:
    """One row at a time: the whole array need not fit in memory."""
    with atomic_file(path) as stream:
        for index, row in enumerate(rows):
            if index == 0:
                header = {"descr": row.dtype.str, "shape": (length, *row.shape)}
                np.lib.format.write_array_header_1_0(stream, header | {"fortran_order": False})
            stream.write(row.tobytes())
    return path
