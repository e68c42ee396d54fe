"""Tables, for the terminal, the page and CSV files alike."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rhogpu.notation import with_error
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.atomic import write_bytes


@dataclass(frozen=True)
class Measured:
    """One cell on a page, and a column for the value and each of its errors in a CSV file."""

    value: float | None
    errors: tuple[float | None, ...]
    doubted: bool = False
    """It is shown with a question mark."""


@dataclass(frozen=True)
class Column:
    key: str
    title: str
    style: str = "g"
    """The format of a number that has no error."""
    errors: tuple[str, ...] = ()
    """The CSV names of a measured cell's errors."""
    prose: bool = False
    """Its cells may run over several lines."""
    optional: bool = False
    """The page leaves it out if it is empty."""


Cell = Measured | str | float | None


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    folded: bool = False
    """On the page it opens with a click."""

    @property
    def on_page(self) -> "Table":
        kept = [
            index
            for index, column in enumerate(self.columns)
            if not column.optional or any(row[index] for row in self.rows)
        ]
        rows = [[row[index] for index in kept] for row in self.rows]
        return replace(self, columns=[self.columns[index] for index in kept], rows=rows)

    def text(self) -> list[list[str]]:
        return [list(map(_text, row, self.columns)) for row in self.rows]

    def write_csv(self, path: Path) -> None:
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(name for c in self.columns for name in (c.key, *c.errors))
        for row in self.rows:
            writer.writerow(
                field
                for cell, column in zip(row, self.columns, strict=True)
                for field in _fields(cell, column)
            )
        write_bytes(path, text.getvalue().encode(errors="backslashreplace"))


def measured(quantity: Estimate, doubt: str | None = None) -> Measured | None:
    return Measured(quantity.value, (quantity.error,), bool(doubt)) if quantity else None


def measured_column(key: str, title: str, *errors: str) -> Column:
    return Column(key, title, errors=errors or (f"{key}_error",))


def _text(cell: Cell, column: Column) -> str:
    if isinstance(cell, Measured):
        return with_error(cell.value, *cell.errors) + " ?" * cell.doubted
    if cell is None:
        return "-"
    return cell if isinstance(cell, str) else format(cell, column.style)


def _fields(cell: Cell, column: Column) -> list[str | float | None]:
    if isinstance(cell, Measured):
        return [n if n is None or math.isfinite(n) else None for n in (cell.value, *cell.errors)]
    # A spreadsheet would run such text as a formula.
    if isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@"):
        cell = "'" + cell
    return [cell, *[None] * len(column.errors)]
