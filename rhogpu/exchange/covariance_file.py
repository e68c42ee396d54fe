"""The covariance of a level table's energies: a square table of text, or an array."""

import math
import re
from pathlib import Path

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.exchange.containers import container_format, open_arrays
from rhogpu.text_input import read_text

# The square of the most rows that a level table may have, at 32 bytes an entry.
LARGEST_FILE = 2**23
_WHAT = "covariance"
_DELIMITERS = (";", "\t", "|", ",", None)
# Entries that were rounded to three digits can differ by this much of a correlation.
_ROUNDING = 2e-3


def read_covariance(path: Path, count: int) -> RealArray:
    """(count, count). A header, and a first column of names or row numbers, are skipped."""
    if container_format(path, _WHAT):
        with open_arrays(path, _WHAT, LARGEST_FILE) as arrays:
            name = _WHAT if len(arrays.names) != 1 else arrays.names[0]
            if name not in arrays.names:
                raise RhoError(f"{path} holds {len(arrays.names)} arrays, and none is {name!r}")
            return real_array(arrays.read(name), str(path))
    text = read_text(path, _WHAT, LARGEST_FILE, lenient=True)
    lines = [
        (number, content)
        for number, line in enumerate(text.split("\n", 4 * count + 100), 1)
        if re.search(r"[^\s,;|\"`\x1a]", content := re.sub(r"#.*|[\[\]]", "", line))
    ]
    readings = [_read(lines, delimiter, count) for delimiter in _DELIMITERS]
    rows, problem = max(
        readings, key=lambda reading: (reading[1] is None, sum(map(len, reading[0])))
    )
    if problem:
        raise RhoError(f"{path}{problem}. The covariance of {count} levels is {count} x {count}.")
    return np.array(rows)


def real_array(array: np.ndarray, name: str) -> RealArray:
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise RhoError(f"{name} must hold finite, real numbers only")
    return array.astype(float)


def _read(
    lines: list[tuple[int, str]], delimiter: str | None, count: int
) -> tuple[list[list[float]], str | None]:
    """The rows up to the first problem, and that problem."""
    rows: list[list[float]] = []
    for number, line in lines:
        cells = [cell.strip(" \t\"'") for cell in line.split(delimiter, 3 * count + 10)]
        values = [_number(cell) for cell in cells if cell]
        if not rows and _is_header(values, count):
            continue
        if len(values) == count + 1 and (math.isnan(values[0]) or values[0] - len(rows) in (0, 1)):
            values = values[1:]
        if any(map(math.isnan, values)):
            return [*rows, values[:1]], f", line {number}: not every entry is a finite number"
        if len(values) != count:
            return [*rows, values], f", line {number}: there are {len(values)} numbers"
        rows.append(values)
    return rows, None if len(rows) == count else f" has {len(rows)} rows of numbers"


def _is_header(values: list[float], count: int) -> bool:
    counting = count > 1 and values[-count:] in (list(range(count)), list(range(1, count + 1)))
    return counting or all(map(math.isnan, values[1:] or values))


def _number(cell: str) -> float:
    """NaN for what is none."""
    spelt = cell.lower().replace(",", ".").replace("d", "e").replace("\N{MINUS SIGN}", "-")
    try:
        number = float(spelt)
    except ValueError:
        return math.nan
    return number if math.isfinite(number) and "_" not in spelt else math.nan


def covariance_root(covariance: RealArray, count: int, name: str) -> RealArray:
    """d with d^T d the covariance. Raises RhoError for what can be none."""
    if covariance.shape != (count, count):
        raise RhoError(f"{name} has the shape {covariance.shape}, but there are {count} levels")
    if (np.diag(covariance) < 0).any():
        raise RhoError(f"{name} has a negative variance on its diagonal")
    errors = np.sqrt(np.diag(covariance))
    scale = np.where(errors > 0, errors, 1)
    with np.errstate(all="ignore"):
        correlation = covariance / scale / scale[:, None]
    if not np.abs(correlation).max() < 1 + _ROUNDING:
        raise RhoError(f"{name} implies a correlation beyond 1")
    if (asymmetry := np.abs(correlation - correlation.T)).max() > _ROUNDING:
        row, column = divmod(int(asymmetry.argmax()), count)
        raise RhoError(
            f"{name} is not symmetric in row {row + 1}, column {column + 1}. Fill both triangles."
        )
    values, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
    if values[0] < -1e-10:
        raise RhoError(
            f"{name} is not positive: its correlations have the eigenvalue {values[0]:.2g}. "
            "Give more digits, or the samples themselves."
        )
    return np.asarray((vectors * np.sqrt(values.clip(0))).T * errors)
