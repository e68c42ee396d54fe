"""The figures' common look, and saving them."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypedDict

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from rhogpu.arrays import RealArray
from rhogpu.storage.atomic import atomic_file


class LineStyle(TypedDict):
    color: str
    linestyle: Literal["--", ":"]
    linewidth: float


# Okabe and Ito's colours, which colour-blind readers can tell apart, and three more.
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"),
    *("#882255", "#999933", "#332288"),
)
_MARKERS = "osD^v<>PXh"
GREY = "#6b7280"
FREE = LineStyle(color=GREY, linestyle="--", linewidth=0.9)
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "legend.fontsize": 8,
    "lines.markersize": 4,
    "svg.hashsalt": "rhogpu",
}
_LEFT, _BOTTOM = 0.74, 0.5


@dataclass(frozen=True)
class Plot:
    """`draw` is None when there is nothing to show."""

    name: str
    caption: str
    draw: Callable[[], Figure] | None
    wide: bool = True

    def save(self, pdf: Path) -> bytes:
        """Writes the PDF, and returns the same figure as SVG."""
        assert self.draw is not None
        svg = io.BytesIO()
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = self.draw()
            figure.savefig(svg, format="svg", metadata={"Date": None})
            with atomic_file(pdf) as stream:
                figure.savefig(stream, format="pdf", metadata={"CreationDate": None})
        return svg.getvalue()


def single(width: float = 5.0, height: float = 3.8, right: float = 0.1) -> tuple[Figure, Axes]:
    figure = Figure((width, height))
    place = (_LEFT, _BOTTOM, width - _LEFT - right, height - _BOTTOM - 0.1)
    return figure, _add_axes(figure, place)


def panels(
    titles: Sequence[str], height: float = 2.1, bottom: float = _BOTTOM, columns: int = 3
) -> tuple[Figure, list[Axes]]:
    """Margins are fixed, in inches: Matplotlib's layout engines take longer than the analysis."""
    rows = math.ceil(len(titles) / columns)
    width, pitch = 10 / columns, bottom + height + 0.3
    figure, all_axes = Figure((10, pitch * rows)), []
    for index, title in enumerate(titles):
        row, column = divmod(index, columns)
        corner = (column * width + _LEFT, (rows - 1 - row) * pitch + bottom)
        axes = _add_axes(figure, (*corner, width - _LEFT - 0.08, height))
        axes.set_title(literal(title), y=1)
        all_axes.append(axes)
    return figure, all_axes


def _add_axes(figure: Figure, inches: tuple[float, float, float, float]) -> Axes:
    left, bottom, width, height = np.divide(inches, np.tile(figure.get_size_inches(), 2))
    axes = figure.add_axes((left, bottom, width, height))
    axes.locator_params(nbins=6)
    axes.xaxis.set_label_coords(0.5, -0.27 / inches[3])
    axes.yaxis.set_label_coords(-(_LEFT - 0.22) / inches[2], 0.5)
    return axes


def literal(text: str, longest: int = 36) -> str:
    """Users' text, short enough for a figure and never read as mathematics."""
    text = "".join(char if char.isprintable() else " " for char in text)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def floats(values: Any) -> RealArray:
    """None becomes NaN."""
    return np.array(values, float)


def points(axes: Axes, index: int, x: ArrayLike, y: Any, error: Any, **options: Any) -> None:
    marker = _MARKERS[index % len(_MARKERS)]
    options.setdefault("color", colour(index))
    options.setdefault("marker", marker)
    axes.errorbar(x, floats(y), floats(error), linestyle="none", elinewidth=1, **options)


def band(axes: Axes, x: ArrayLike, y: Any, error: Any, shade: str) -> None:
    y, error = (np.broadcast_to(floats(values), np.shape(x)) for values in (y, error))
    axes.fill_between(x, y - error, y + error, color=shade, alpha=0.2, linewidth=0)
    axes.plot(x, y, color=shade, linewidth=1)


def limit_to(axes: Axes, values: Any, margin: float) -> None:
    """Shows `values`, so that a few huge error bars do not flatten the rest."""
    values = floats(values)[np.isfinite(floats(values))]
    if values.size:
        room = margin * max(np.ptp(values), 0.3 * np.abs(values).max(), 1e-9)
        axes.set_ylim(values.min() - room, values.max() + room)
