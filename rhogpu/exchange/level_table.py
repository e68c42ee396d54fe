"""Tables of levels, with the columns dx, dy, dz, irrep, energy and error."""

import csv
import difflib
import re
import reprlib
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from rhogpu.errors import RhoError
from rhogpu.notation import parse_measurement
from rhogpu.scattering.inputs import check_level, checked_entries, checked_frame, checked_number
from rhogpu.scattering.kinematics import Frame, Kinematics
from rhogpu.scattering.levels import Levels
from rhogpu.statistics.estimate import Estimate
from rhogpu.text_input import read_text

MOST_ROWS = 500
_REQUIRED = ("dx", "dy", "dz", "irrep", "energy")
_COLUMNS = (*_REQUIRED, "error")
_DELIMITERS = (",", ";", "\t", "|", " ")
_LONGEST_LINE = 10_000


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    names: list[str]


def read_levels(path: Path | str, m_pi: Estimate, box: Kinematics, wave: int = 1) -> Levels:
    """The levels in file order, as independent measurements that share the pion mass's error."""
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
        if number > header.line and not re.match(r'[\s"]*#|```|[\s,;|"\x1a]*$', line)
    ]
    if not body:
        raise RhoError(f"{path} has no levels below its header on line {header.line}")
    if len(body) > MOST_ROWS:
        raise RhoError(f"{path} has {len(body)} rows, and the limit is {MOST_ROWS}")
    rows = []
    for number, line in body:
        try:
            frame, energy, error = _level(_cells(line, header), wave)
            check_level(frame, energy, error, m_pi.value, box)
        except RhoError as fault:
            raise RhoError(f"{path}, line {number}: {fault}") from None
        rows.append((frame, energy, error))
    return _independent(rows, m_pi, box)


def given_levels(given: object, m_pi: Estimate, box: Kinematics, wave: int = 1) -> Levels:
    """The same, from a program's rows (d, irrep, energy, error)."""
    if not isinstance(given, Iterable) or isinstance(given, str | bytes):
        raise RhoError(f"levels must be rows (d, irrep, energy, error), not {reprlib.repr(given)}")
    rows = []
    for number, row in enumerate(given, 1):
        if number > MOST_ROWS:
            raise RhoError(f"there are too many levels: the limit is {MOST_ROWS}")
        try:
            d, irrep, *measured = checked_entries(row, "a row", "d", "irrep", "energy", "error")
            energy, error = map(checked_number, measured, ("the energy", "the error"))
            rows.append((checked_frame(d, irrep, wave), energy, error))
            check_level(*rows[-1], m_pi.value, box)
        except RhoError as fault:
            raise RhoError(f"level {number}: {fault}") from None
    if not rows:
        raise RhoError("there are no levels")
    return _independent(rows, m_pi, box)


def _independent(rows: list[tuple[Frame, float, float]], m_pi: Estimate, box: Kinematics) -> Levels:
    frames, energies, errors = zip(*rows, strict=True)
    return Levels.independent(frames, energies, errors, (m_pi.value, m_pi.error), box.extent)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        joined = re.sub(r"\s+(?=\()|\s*(\+/?-|±)\s*", r"\1", " ".join(line.split()))
        try:
            return shlex.split(joined, comments=True)
        except ValueError:
            return joined.split()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    for index, cell in enumerate(cells):
        if comment := re.search(r"(^|\s)#", cell):
            cells = [*cells[:index], cell[: comment.start()]]
            break
    return [cell.strip() for cell in cells]


def _names(line: str, delimiter: str) -> list[str]:
    cells = _split(line.lstrip().removeprefix("#"), delimiter)
    return [re.sub(r"[\s_\ufeff]", "", cell).lower() for cell in cells]


def _find_header(path: Path | str, lines: list[tuple[int, str]]) -> _Header:
    """The line that names the most columns. It may be a comment, as numpy.savetxt writes it."""

    def merit(header: _Header) -> tuple[int, bool]:
        commented = by_number[header.line].lstrip().startswith("#")
        return len(set(header.names) & set(_REQUIRED)), not commented

    by_number = dict(lines[:MOST_ROWS])
    candidates = [
        _Header(number, delimiter, _names(line, delimiter))
        for number, line in by_number.items()
        for delimiter in _DELIMITERS
    ]
    header = max(candidates, key=merit, default=None)
    if header is None or merit(header)[0] < 2:
        raise RhoError(f"{path} has no header. Add the line {','.join(_COLUMNS)} above the levels.")
    where = f"{path}, line {header.line}"
    unknown = [name for name in header.names if name not in _COLUMNS]
    for column in _COLUMNS:
        if header.names.count(column) > 1:
            raise RhoError(f"{where}: the column {column!r} is there twice")
        similar = difflib.get_close_matches(column, unknown, n=1)
        if column not in header.names and (similar or column in _REQUIRED):
            hint = f"Should {similar[0]!r} be that?" if similar else f"Use {','.join(_COLUMNS)}."
            raise RhoError(f"{where}: there is no column {column!r}. {hint}")
    return header


def _cells(line: str, header: _Header) -> dict[str, str]:
    cells, names = _split(line, header.delimiter), header.names
    if header.delimiter == "\t" and len(cells) != len(names) and all(names):
        aligned = [cell for cell in cells if cell]  # several tabs that line the columns up
        cells = aligned if len(aligned) == len(names) else cells
    if any(cells[len(names) :]) or set(names[len(cells) :]) & set(_REQUIRED):
        raise RhoError(
            f"{len(cells)} values under {len(names)} column names. Separate values as the header "
            f"does (by {header.delimiter!r}), and decimal commas by semicolons."
        )
    return dict(zip(names, cells, strict=False))


def _is_level(line: str, header: _Header, wave: int) -> bool:
    try:
        _level(_cells(line, header), wave)
    except RhoError:
        return False
    return True


def _number(cells: dict[str, str], column: str) -> tuple[float, float | None]:
    if not cells.get(column):
        raise RhoError(f"the {column} is missing")
    try:
        return parse_measurement(cells[column])
    except RhoError as fault:
        raise RhoError(f"{column}: {fault}") from None


def _level(cells: dict[str, str], wave: int) -> tuple[Frame, float, float]:
    d = []
    for column in ("dx", "dy", "dz"):
        value, error = _number(cells, column)
        if error is not None:
            raise RhoError(f"{column} must be a small whole number, not {cells[column]!r}")
        d.append(value)
    frame = checked_frame(d, cells["irrep"], wave)
    energy, error = _number(cells, "energy")
    if error is None or cells.get("error"):
        if not cells.get("error"):
            raise RhoError("the energy has no error. Fill the column 'error', or write 0.5107(40).")
        separate, nested = _number(cells, "error")
        if nested is not None or (error is not None and abs(separate - error) > 1e-9 * error):
            raise RhoError(f"two errors, in {cells['energy']!r} and {cells['error']!r}: keep one")
        error = separate
    return frame, energy, error
