"""The figures' common look, and saving them."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from rhogpu.arrays import RealArray

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = "osD^v<>PXh"
GREY = "#6b7280"
FREE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.9}
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "svg.hashsalt": "rhogpu",
}
_PANELS_IN_A_ROW = 3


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
            warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout not applied")
            figure = self.draw()
            figure.savefig(svg, format="svg", metadata={"Date": None})
            figure.set_layout_engine("none")  # laid out once is enough
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        return svg.getvalue()


def single(width: float = 5.0, height: float = 3.8) -> tuple[Figure, Axes]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.add_subplot()


def panels(titles: Sequence[str], height: float = 2.9) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(len(titles) / _PANELS_IN_A_ROW)
    figure = Figure((10, height * rows), layout="constrained")
    return figure, [
        figure.add_subplot(rows, _PANELS_IN_A_ROW, index, title=literal(title))
        for index, title in enumerate(titles, 1)
    ]


def literal(text: str) -> str:
    """Users' text, short enough for a figure and never read as mathematics."""
    text = "".join(char if char.isprintable() else " " for char in text)
    return (text if len(text) <= 36 else text[:35] + "…").replace("$", r"\$")


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def floats(values: Any) -> RealArray:
    """None becomes NaN."""
    return np.array(values, float)


def points(axes: Axes, index: int, x: ArrayLike, y: Any, error: Any, **options: Any) -> None:
    marker = _MARKERS[index % len(_MARKERS)]
    style = {"color": colour(index), "marker": marker, "linestyle": "none", "elinewidth": 1}
    axes.errorbar(x, floats(y), floats(error), **style | options)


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
