"""Levels as a user states them, in a table or from Python, before a box and m_pi are known."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from rhogpu.arguments import refusal
from rhogpu.errors import RhoError
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.inputs import checked_entries, checked_extent, checked_frame, checked_number

MOST_ROWS = 500


@dataclass(frozen=True)
class Row:
    """None stands for what was not stated."""

    #: For messages: the file and line, or the row's number.
    place: str
    frame: Frame
    energy: float
    error: float | None
    systematic: float | None = None
    extent: float | None = None
    use: bool | None = None
    #: The name of its samples in a file of sigmond's.
    observable: str | None = None
    #: Why it is no level of two pions in the table's wave.
    needs_second_mass: str | None = None


@dataclass(frozen=True)
class LevelTable:
    rows: list[Row]
    notes: list[str]
    wave: int = 1


def given_table(
    levels: object, wave: int, extent: object, systematic: object, use: object
) -> LevelTable:
    """From rows (d, irrep, energy, error). The others hold for all rows, or have one entry each."""
    if not _is_list(levels):
        raise refusal("levels", "rows (d, irrep, energy, error)", levels)
    assert isinstance(levels, Iterable)
    given = list(islice(levels, MOST_ROWS + 1))
    if not given:
        raise RhoError("there are no levels")
    if len(given) > MOST_ROWS:
        raise RhoError(f"there are too many levels: the limit is {MOST_ROWS}")
    named = {"the extent L": extent, "systematic": systematic, "use": use}
    columns = [_column(name, column, len(given)) for name, column in named.items()]
    rows = []
    for number, (row, *further) in enumerate(zip(given, *columns, strict=True), 1):
        try:
            rows.append(_row(f"level {number}", wave, row, *further))
        except RhoError as fault:
            raise RhoError(f"level {number}: {fault}") from None
    return LevelTable(rows, [], wave)


def _is_list(given: object) -> bool:
    is_text = isinstance(given, str | bytes)
    return isinstance(given, Iterable) and not is_text and getattr(given, "ndim", 1) > 0


def _column(name: str, given: object, count: int) -> list[object]:
    if not _is_list(given):
        return [given] * count
    assert isinstance(given, Iterable)
    entries = list(islice(given, count + 1))
    if len(entries) != count:
        raise refusal(name, f"one value, or one for each of the {count} levels", given)
    return entries


def _row(
    place: str, wave: int, row: object, extent: object, systematic: object, use: object
) -> Row:
    d, irrep, energy, error = checked_entries(row, "a row", "d", "irrep", "energy", "error")
    if use is not None and (_is_list(use) or use not in (True, False)):
        raise refusal("use", "True, False or None", use)
    frame, needs_second_mass = checked_frame(d, irrep, wave)
    return Row(
        place,
        frame,
        checked_number(energy, "the energy"),
        None if error is None else checked_number(error, "the error"),
        None if systematic is None else checked_number(systematic, "systematic"),
        checked_extent(extent),
        None if use is None else bool(use),
        needs_second_mass=needs_second_mass,
    )
