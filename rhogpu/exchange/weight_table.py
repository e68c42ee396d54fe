"""A table of configurations and their weights, as text. docs/reweighting.md gives its forms."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.notation import parse_measurement
from rhogpu.text_input import read_text

WHAT = "file of weights"
LARGEST_TABLE, MOST_COLUMNS = 2**24, 65
_LONGEST_LINE, _MOST_HEADINGS = 10_000, 100
_CONFIGURATION = re.compile(r"(cfg|cnfg|conf(ig(uration)?)?)s?(no|nr|id|number|name)?|name|number")
_WEIGHT = re.compile(r"w|weights?")
# What programs and spreadsheets write for no number. It must not pass for a comment.
_ABSENT = r"#N/A|#[A-Z/0]+[!?]|[-+]?(?:nan|inf(?:inity)?)|n/?a|null|none|-"
_COMMENT = re.compile(rf"(?:^|\s)(?!{_ABSENT})#.*|^\s*(?:%|```).*")


def table_factors(path: Path) -> tuple[list[int | str], RealArray]:
    """Each row's configuration, by number or by name, and its factors. A missing one is NaN."""
    lines = list(_lines(path))
    start, titles = _heading(lines)
    if start is None:
        raise RhoError(
            f"{path} is no ms1.dat of openQCD, and has no rows of a configuration and its weight"
        )
    if (width := len(titles)) > MOST_COLUMNS:
        raise RhoError(f"{path} has {width} columns, and the limit is {MOST_COLUMNS}")
    key, columns = _columns(titles)
    configurations, factors = [], []
    for number, line, cells in lines[start:]:
        if not cells:
            continue
        try:
            # Only commas and semicolons show that the missing cells are the last ones.
            ends_empty = len(cells) < width and line.rstrip().endswith((",", ";"))
            if not (len(cells) in (width, 1) or ends_empty) or not "".join(cells[key : key + 1]):
                first = lines[start - _names_both(titles)][0]
                raise RhoError(f"{line[:60]!r} does not have the {width} columns of line {first}")
            cells = cells + [""] * (width - len(cells))
            configurations.append(_configuration(cells[key]))
            factors.append([_number(cells[column]) for column in columns])
        except RhoError as fault:
            raise RhoError(f"{path}, line {number}: {fault}") from None
    return configurations, np.array(factors)


def _lines(path: Path) -> Iterator[tuple[int, str, list[str]]]:
    """The number, text and cells of each that is not empty. A comment has no cells."""
    for number, line in enumerate(
        read_text(path, WHAT, LARGEST_TABLE, lenient=True).split("\n"), 1
    ):
        if len(line) > _LONGEST_LINE:
            raise RhoError(f"{path}, line {number}: longer than {_LONGEST_LINE} characters")
        if (line := re.sub("[\ufeff\u200b\x1a]", "", line)).strip(' \t,;"'):
            yield number, line, _cells(_COMMENT.sub("", line))


def _cells(line: str) -> list[str]:
    """A comma separates cells only where nothing else does, and is otherwise a decimal one."""
    line = line.replace("\xa0", " ").strip(" ")
    bare = re.sub(r'"[^"]*"', "x", line)
    spaced = re.search(r"[^\s,] +[^\s,]", bare) and re.fullmatch(
        r"\S+( +[-+]?[\d.,eEdD+-]+)+", bare
    )
    delimiter = next((mark for mark in ";\t" if mark in bare), None)
    delimiter = delimiter or ("," if "," in bare and not spaced else " ")
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return [cell for cell in cells if cell] if delimiter == "\t" and len(cells) > 2 else cells


def _heading(lines: list[tuple[int, str, list[str]]]) -> tuple[int | None, list[str]]:
    """Where the rows start, and each column's title or nothing."""
    for start, (_, _, cells) in enumerate(lines[: _MOST_HEADINGS + 1]):
        above = _cells(lines[start - 1][1].lstrip("#% ")) if start else []
        titles = [re.sub(r"[\W_]", "", title).lower() for title in above]
        # Words between spaces may be a sentence, so they are titles only above as many cells.
        titled = _names_both(titles) and (
            len(titles) == len(cells) or _is_delimited(lines[start - 1][1])
        )
        if titled and any(map(_is_number, filter(None, cells))):
            return start, titles
        if _is_row(cells):
            return start, titles if len(titles) == len(cells) else [""] * len(cells)
    return None, []


def _is_delimited(line: str) -> bool:
    return not _COMMENT.match(line) and any(mark in line for mark in ",;\t")


def _names_both(titles: list[str]) -> bool:
    return all(any(map(pattern.fullmatch, titles)) for pattern in (_CONFIGURATION, _WEIGHT))


def _is_row(cells: list[str]) -> bool:
    """A title may end in a number, but has more words than a row."""
    numeric = [_is_number(cell) for cell in cells if cell]
    return len(numeric) > 1 and numeric.count(False) <= 1


def _columns(titles: list[str]) -> tuple[int, list[int]]:
    """The configuration's, and the factors'. Without titles that say so, the former is first."""
    key = next((i for i, title in enumerate(titles) if _CONFIGURATION.fullmatch(title)), 0)
    others = [index for index in range(len(titles)) if index != key]
    return key, [index for index in others if _WEIGHT.fullmatch(titles[index])] or others


def _configuration(cell: str) -> int | str:
    if not _is_number(cell):
        return cell
    if not (0 <= (value := _number(cell)) < 1e15 and value.is_integer()):
        raise RhoError(f"{cell[:40]!r} is neither a configuration's number nor its name")
    return int(value)


def _number(cell: str) -> float:
    if not cell or re.fullmatch(_ABSENT, cell, re.IGNORECASE):
        return math.nan
    return parse_measurement(cell)[0]


def _is_number(cell: str) -> bool:
    try:
        _number(cell)
    except RhoError:
        return False
    return True
