"""Tables of levels as text. docs/phase-shifts.md gives their columns and forms."""

import csv
import difflib
import math
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

from rhogpu.errors import RhoError
from rhogpu.exchange.level_rows import MOST_ROWS, LevelTable, Row
from rhogpu.notation import parse_measurement
from rhogpu.scattering.inputs import checked_extent, checked_frame
from rhogpu.text_input import read_text

_COMPONENTS = ("dx", "dy", "dz")
#: Names of one column that holds all three.
_VECTORS = ("d", "p", "momentum", "frame", "dx:dy:dz")
_REQUIRED = (*_COMPONENTS, "irrep", "energy")
_COLUMNS = (*_REQUIRED, "error")
_OPTIONAL = ("systematic", "use", "l", "observable")
# A spreadsheet's #N/A or #REF! is a bad value, and no comment.
_COMMENT = r"#(?!N/A\b|[A-Z/0]+[!?])"
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}
_WORD = r"\s*([-+\N{MINUS SIGN}]?\w+(?:\.0*)?)"
_TRIPLE = re.compile(rf"[(\[]{_WORD}(?:\s*[,;]|\s){_WORD}(?:\s*[,;]|\s){_WORD}\s*[)\]]")
_DELIMITERS = (",", ";", "\t", "|", " ")
_LONGEST_LINE = 10_000


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    #: As they were typed, and then in lower case without spaces or underscores.
    titles: list[str]
    names: list[str]

    @property
    def momentum(self) -> tuple[str, ...]:
        """The columns that give d."""
        vectors = [name for name in _VECTORS if name in self.names]
        return (vectors[0],) if vectors and not set(_COMPONENTS) & set(self.names) else _COMPONENTS

    @property
    def required(self) -> tuple[str, ...]:
        return (*self.momentum, "irrep", "energy")


def read_table(path: Path | str, wave: int = 1) -> LevelTable:
    text = read_text(path, "level table", lenient=True)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    for number, line in lines:
        if len(line) > _LONGEST_LINE:
            raise RhoError(f"{path}, line {number}: longer than {_LONGEST_LINE} characters")
    header = _find_header(path, lines)
    for number, line in lines:
        if number < header.line and _is_level(line, header, wave):
            raise RhoError(f"{path}, line {number}: a level above the header on line {header.line}")
    body = [
        (number, line)
        for number, line in lines
        if number > header.line and not re.match(rf'[\s"]*{_COMMENT}|```|[\s,;|"\x1a]*$', line)
    ]
    if not body:
        raise RhoError(f"{path} has no levels below its header on line {header.line}")
    if len(body) > MOST_ROWS:
        raise RhoError(f"{path} has {len(body)} rows, and the limit is {MOST_ROWS}")
    rows, filled = [], set[int]()
    for number, line in body:
        try:
            rows.append(_row(f"{path}, line {number}", _cells(line, header), header, wave))
        except RhoError as fault:
            raise RhoError(f"{path}, line {number}: {fault}") from None
        filled |= {index for index, cell in enumerate(_aligned(line, header)) if cell}
    used = {*header.required, "error", *_OPTIONAL} - {"l"} | {"l" for row in rows if row.extent}
    unused = [index for index in sorted(filled) if header.names[index] not in used]
    return LevelTable(rows, [_unused(path, header, unused)] if unused else [], wave)


def _unused(path: Path | str, header: _Header, columns: list[int]) -> str:
    titles = [
        repr(header.titles[i][:40]) if header.titles[i] else f"column {i + 1}" for i in columns
    ]
    names = [header.names[index] for index in columns]
    hint = ""
    if any(name.startswith(("cov", "corr")) for name in names):
        hint = ". Give correlations with --covariance or --samples"
    elif any(name.startswith("sys") for name in names):
        hint = ". A systematic error stands in the column 'systematic'"
    return f"{path}: these columns are not used: {', '.join(titles)}{hint}"


def _split(line: str, delimiter: str) -> list[str]:
    line = _TRIPLE.sub(r"\1:\2:\3", line) if ")" in line or "]" in line else line
    if delimiter == " ":
        joined = re.sub(r"\s+(?=\()|\s*(\+/?-|±)\s*", r"\1", " ".join(line.split()))
        try:
            return shlex.split(joined, comments=True)
        except ValueError:
            return joined.split()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    for index, cell in enumerate(cells):
        if comment := re.search(rf"(^|\s){_COMMENT}", cell):
            cells = [*cells[:index], cell[: comment.start()]]
            break
    return [cell.strip() for cell in cells]


def _header(number: int, line: str, delimiter: str) -> _Header:
    titles = _split(line.lstrip().removeprefix("#"), delimiter)
    names = [re.sub(r"[\s_\ufeff]", "", title).lower() for title in titles]
    return _Header(number, delimiter, titles, names)


def _find_header(path: Path | str, lines: list[tuple[int, str]]) -> _Header:
    """The line that names the most columns. It may be a comment, as numpy.savetxt writes it."""

    def merit(header: _Header) -> tuple[int, bool]:
        commented = by_number[header.line].lstrip().startswith("#")
        return len(set(header.names) & set(header.required)), not commented

    by_number = dict(lines[:MOST_ROWS])
    candidates = [
        _header(number, line, delimiter)
        for number, line in by_number.items()
        for delimiter in _DELIMITERS
    ]
    header = max(candidates, key=merit, default=None)
    if header is None or merit(header)[0] < 2:
        raise RhoError(f"{path} has no header. Add the line {','.join(_COLUMNS)} above the levels.")
    where = f"{path}, line {header.line}"
    unknown = [name for name in header.names if name not in (*_COLUMNS, *_OPTIONAL)]
    for column in (*header.required, "error", *_OPTIONAL):
        if header.names.count(column) > 1:
            raise RhoError(f"{where}: the column {column!r} is there twice")
        similar = difflib.get_close_matches(column, unknown, n=1)
        needed = column in header.required or (column == "error" and similar)
        if column not in header.names and needed:
            hint = f"Should {similar[0]!r} be that?" if similar else f"Use {','.join(_COLUMNS)}."
            raise RhoError(f"{where}: there is no column {column!r}. {hint}")
    return header


def _aligned(line: str, header: _Header) -> list[str]:
    cells, names = _split(line, header.delimiter), header.names
    if header.delimiter == "\t" and len(cells) != len(names) and all(names):
        aligned = [cell for cell in cells if cell]  # several tabs that line the columns up
        cells = aligned if len(aligned) == len(names) else cells
    if any(cells[len(names) :]) or set(names[len(cells) :]) & set(header.required):
        raise RhoError(
            f"{len(cells)} values under {len(names)} column names. Separate values as the header "
            f"does (by {header.delimiter!r}), and decimal commas by semicolons."
        )
    return cells


def _cells(line: str, header: _Header) -> dict[str, str]:
    return dict(zip(header.names, _aligned(line, header), strict=False))


def _is_level(line: str, header: _Header, wave: int) -> bool:
    try:
        _row("", _cells(line, header), header, wave)
    except RhoError:
        return False
    return True


def _measurement(text: str, column: str) -> tuple[float, list[float]]:
    """A value and its errors, of which there may be several, as in 0.5107(40)(20)."""
    if not text:
        raise RhoError(f"the {column} is missing")
    forms = [text]
    if match := re.fullmatch(r"([^()]+)((?:\([^()]+\) ?){2,9})([^()]*)", text):
        forms = [match[1] + error + match[3] for error in re.findall(r"\(.*?\)", match[2])]
    try:
        parsed = [parse_measurement(form) for form in forms]
    except RhoError as fault:
        raise RhoError(f"{column}: {fault}") from None
    return parsed[0][0], [error for _, error in parsed if error is not None]


def _plain(text: str, column: str) -> float:
    value, errors = _measurement(text, column)
    if errors:
        raise RhoError(f"{column} must be a number with no error, not {text!r}")
    return value


def _error(cells: dict[str, str], column: str, bracketed: float | None) -> float | None:
    if not cells.get(column):
        return bracketed
    value, nested = _measurement(cells[column], column)
    if nested or (bracketed is not None and abs(value - bracketed) > 1e-9 * bracketed):
        raise RhoError(f"two errors, in {cells['energy']!r} and {cells[column]!r}: keep one")
    return value


def _momentum(cells: dict[str, str], columns: tuple[str, ...]) -> list[float]:
    parts = [cells[column] for column in columns]
    if len(parts) == 1:
        digits = re.fullmatch(r"[(\[]?(-?\d)(-?\d)(-?\d)[)\]]?", parts[0])
        parts = list(digits.groups()) if digits else re.split(r"[:,;\s]+", parts[0])
        if len(parts) != 3:
            raise RhoError(f"d must be written as (0,0,1), not {cells[columns[0]][:40]!r}")
    return list(map(_plain, parts, _COMPONENTS))


def _use(text: str) -> bool | None:
    if not text or text.lower() in _TRUTHS:
        return _TRUTHS.get(text.lower())
    if (number := _plain(text, "use")) not in (0, 1):
        raise RhoError(f"use must be 1, 0 or empty, not {text!r}")
    return bool(number)


def _row(place: str, cells: dict[str, str], header: _Header, wave: int) -> Row:
    d = _momentum(cells, header.momentum)
    frame, needs_second_mass = checked_frame(d, cells["irrep"], wave)
    energy, errors = _measurement(cells["energy"], "energy")
    extent = _plain(cells["l"], "L") if cells.get("l") else None
    # A column l that holds the partial wave is no box.
    if extent in (0, wave) and "l" in header.titles:
        needs_second_mass = needs_second_mass or (None if extent == wave else "its l is 0")
        extent = None
    return Row(
        place,
        frame,
        energy,
        _error(cells, "error", errors[0] if errors else None),
        _error(cells, "systematic", math.hypot(*errors[1:]) if errors[1:] else None),
        None if extent is None else checked_extent(extent),
        _use(cells.get("use", "")),
        cells.get("observable") or None,
        needs_second_mass,
    )
