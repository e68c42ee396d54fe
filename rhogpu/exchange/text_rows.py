"""Correlators as text: a row for each configuration, which may begin with a tag, as in gvar.

gvar's own reader evaluates such lines as Python, so it is no tool for other people's files.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rhogpu.errors import RhoError
from rhogpu.exchange.correlator_rows import MOST_TEXT, WHAT, Catalogue, CorrelatorRows
from rhogpu.text_input import read_text

MOST_LINES = 10**6
LONGEST_LINE = 2**22
_MOST_HEADINGS = 100
_FEWEST_TIMES = 3
_SPELLING = str.maketrans({"\N{MINUS SIGN}": "-"} | dict.fromkeys("\"'\ufeff\u200b\x1a", ""))
# What spreadsheets write for no number. It must not pass for a comment.
_ABSENT = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)|\bn/a\b", re.IGNORECASE)
_NUMBERED_NAME = re.compile(r"(\D{1,20})(\d{1,6})\)?")
_FIRST_CELL = re.compile(r"([^\s,;]*)\s*(?:[=:]\s|[,;])?\s*")
# As in gvar, a tag that a space ends may hold commas within brackets.
_BRACKETED_TAG = re.compile(r"([^\s,;(\[]+[(\[]\S*[)\]]\S*)\s+(?:[=:]\s+)?")


@dataclass(frozen=True)
class _Row:
    line: int
    tag: str
    #: (t) or (t, i, j)
    values: NDArray[Any]


def text_correlators(path: Path) -> Catalogue:
    """By their tags. Rows without tags, or with a different one each, go by the name ""."""
    tags: dict[str, list[_Row]] = {}
    for row in _rows(path):
        tags.setdefault(row.tag, []).append(row)
    # gvar's datasets may hold single numbers beside the correlators, and a title may end in one.
    tags = {tag: rows for tag, rows in tags.items() if not tag or rows[0].values.size > 1}
    first_time = None
    if tags and (times := _times((first := next(iter(tags.values()))[0]).values)):
        first_time = times.start or None
        tags[first.tag].pop(0)
        tags = {tag: rows for tag, rows in tags.items() if rows}
    if not tags:
        raise RhoError(f"{path} has no rows of numbers, and is no .npy, .npz, HDF5 or JSON file")
    if "" in tags and len(tags) > 1:
        odd = next(rows[0] for tag, rows in tags.items() if tag)
        raise RhoError(f"{path}, line {odd.line}: {odd.tag[:40]!r} is no number, as in other rows")
    if len(tags) > 1 and all(len(rows) == 1 for rows in tags.values()):
        tags = {"": [rows[0] for rows in tags.values()]}
    return {tag: partial(_table, path, rows, first_time) for tag, rows in tags.items()}


def _rows(path: Path) -> Iterator[_Row]:
    text = read_text(path, WHAT, MOST_TEXT, lenient=True)
    if text.count("\n") > MOST_LINES:
        raise RhoError(f"{path} has more than {MOST_LINES} lines, which is the limit")
    begun, headings = False, 0
    for number, whole in enumerate(text.split("\n"), 1):
        if len(whole) > LONGEST_LINE:
            raise RhoError(f"{path}, line {number}: longer than {LONGEST_LINE} characters")
        line = _ABSENT.sub("nan", whole) if "#" in whole or "/" in whole else whole
        line = line.partition("#")[0].translate(_SPELLING).strip().rstrip(",; \t")
        if not line or line.startswith(("```", "%")):
            continue
        try:
            row = _row(number, line)
        except ValueError as fault:
            headings += 1
            if begun or headings > _MOST_HEADINGS or not _is_heading(line):
                raise RhoError(f"{path}, line {number}: {fault}") from None
            _check_order(path, number, line)
            continue
        begun = begun or row.values.size > 1
        yield row


def _row(number: int, line: str) -> _Row:
    tag = _BRACKETED_TAG.match(line) or _FIRST_CELL.match(line)
    if tag and line[0] not in "[(" and not _is_number(tag[1]):
        return _Row(number, tag[1].removesuffix(":"), _values(line[tag.end() :]))
    return _Row(number, "", _values(line))


def _values(text: str) -> NDArray[Any]:
    if text.startswith("["):
        return _nested(text)
    if text.startswith("(") and text.count("(") == 1:
        text = text.strip("()")
    cells = _cells(text)
    if not cells:
        raise ValueError("it has no numbers")
    try:
        return np.array(list(map(float, cells)))
    except ValueError:
        return np.array(list(map(_number, cells)))


def _cells(text: str) -> list[str]:
    """An empty cell is kept, as the times after it must not move up."""
    if delimiter := next((mark for mark in ";\t" if mark in text), None):
        cells = [cell.strip() for cell in text.split(delimiter)]
        if all(" " not in cell and not cell.endswith(",") for cell in cells):
            return [cell if "." in cell else cell.replace(",", ".") for cell in cells]
    words = text.split()
    if "," not in text:
        return words
    if "." not in text and len(words) > 1 and not any(word.strip(",") != word for word in words):
        return [word.replace(",", ".") for word in words]
    return [cell.strip() for cell in text.split(",")]


def _number(cell: str) -> complex:
    """Also with Fortran's exponent, or complex as NumPy writes it. An empty cell is NaN."""
    spelt = cell.lower().replace("d", "e").replace("+-", "-") or "nan"
    try:
        return complex(spelt) if "j" in spelt else float(spelt)
    except ValueError:
        raise ValueError(f"{cell[:40]!r} is not a number") from None


def _is_number(cell: str) -> bool:
    try:
        _number(cell)
    except ValueError:
        return False
    return True


def _nested(text: str) -> NDArray[Any]:
    """Python's lists: [t] or [t][i][j]."""
    cells = re.findall(r"[^\s\[\],]+", text)
    brackets = re.sub(r"[\s,]", "", re.sub(r"[^\s\[\],]+", "x", text))
    size = brackets.find("]") - 3
    if brackets == f"[{'x' * len(cells)}]" and cells:
        return np.array(list(map(_number, cells)))
    if size > 0 and (slices := len(cells) // size**2):
        matrix = f"[{('[' + 'x' * size + ']') * size}]"
        if brackets == f"[{matrix * slices}]":
            return np.array(list(map(_number, cells))).reshape(slices, size, size)
    raise ValueError("its brackets hold neither a list of times nor one of square matrices")


def _is_heading(line: str) -> bool:
    """A first row with a typing error must not pass for one."""
    words = re.split(r"[\s,;\[\]]+", line)
    count = sum(_is_number(word) for word in words if word)
    return count < _FEWEST_TIMES or 2 * count < len(words)


def _check_order(path: Path, number: int, heading: str) -> None:
    """Of columns with names such as t0, t1, t2."""
    names = [m for word in re.split(r"[\s,;]+", heading) if (m := _NUMBERED_NAME.fullmatch(word))]
    times = [int(name[2]) for name in names if name[1] == names[-1][1]]
    if len(times) >= _FEWEST_TIMES and np.any(np.diff(times) != 1):
        raise RhoError(f"{path}, line {number}: the columns must be consecutive times, in order")


def _times(values: NDArray[Any]) -> range | None:
    """Those of a header of consecutive times, which may have an empty corner."""
    values = values[1:] if values.ndim == 1 and np.isnan(values[0]) else values
    if values.ndim > 1 or len(values) < _FEWEST_TIMES or not _whole(values):
        return None
    times = range(int(values[0].real), int(values[0].real) + len(values))
    return times if times.start >= 0 and np.array_equal(values, times) else None


def _whole(values: NDArray[Any]) -> bool:
    return bool(np.all(np.abs(values) < 1e9) and np.all(values == np.round(values.real)))


def _table(path: Path, rows: list[_Row], first_time: int | None) -> CorrelatorRows:
    for row, following in itertools.pairwise(rows):
        if row.values.shape != following.values.shape:
            raise RhoError(
                f"{path}: line {row.line} has {row.values.size} numbers, and line "
                f"{following.line} {following.values.size}. Every row needs the same times."
            )
    data = np.array([row.values for row in rows])
    table = CorrelatorRows(data, first_time=first_time)
    if data.ndim > 2 or data.shape[1] < 2 or not _whole(data[:, 0]) or _whole(data[:, 1]):
        return table
    numbers = data[:, 0].real.astype(int)
    if np.all(np.diff(numbers) > 0):
        note = "the first column was taken for the configurations' numbers"
        return replace(table, data=data[:, 1:], numbers=numbers.tolist(), notes=(note,))
    note = "the first column has whole numbers, but was taken for a time slice"
    return replace(table, notes=(note,)) if np.ptp(numbers) else table
