"""What a report is made of, and the files that go with it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from rhogpu.report.drawing import Plot
from rhogpu.report.tables import Table


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    items: Sequence[Plot | Table]
    notes: Sequence[str] = ()

    @property
    def shown(self) -> list[Plot | Table]:
        return [item for item in self.items if _has_content(item)]


def save_items(items: Iterable[Plot | Table], figures: Path, tables: Path) -> dict[Path, bytes]:
    """Writes each item's file, and returns those paths, a figure's with its SVG.

    An item without content removes its file, so that no earlier run's numbers are left behind.
    """
    saved = {}
    for item in items:
        is_plot = isinstance(item, Plot)
        path = figures / f"{item.name}.pdf" if is_plot else tables / f"{item.name}.csv"
        if not _has_content(item):
            path.unlink(missing_ok=True)
            continue
        if isinstance(item, Plot):
            saved[path] = item.save(path)
        else:
            item.write_csv(path)
            saved[path] = b""
    return saved


def _has_content(item: Plot | Table) -> bool:
    return item.draw is not None if isinstance(item, Plot) else bool(item.rows)
