"""Figures in one style, drawn without a display and without touching Matplotlib's global state."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import matplotlib.rcsetup
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ibi.core.arrays import Floats

Z95 = 1.96
COLOURS = [
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#7f3c8d",
    "#8c6d31",
]  # safe for colour blindness
TARGET: dict[str, Any] = {"color": "black", "linestyle": (0, (3, 2)), "linewidth": 1.1, "zorder": 3}

STYLE: Any = {
    "text.parse_math": False,  # names are the user's text
    "text.usetex": False,
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "axes.titlesize": 10,
    "axes.xmargin": 0.0,
    "lines.linewidth": 1.5,
    "legend.frameon": False,
}


@dataclass
class Canvas:
    axes: list[Any]
    image: bytes = b""  # set when the drawing ends


@contextmanager
def canvas(
    columns: int = 1,
    heights: tuple[float, ...] = (1,),
    size: tuple[float, float] = (5.4, 3.7),
    kind: str = "png",
    margins: Mapping[str, float] | None = None,
    **subplot: Any,
) -> Iterator[Canvas]:
    """Panels side by side, or stacked on one x axis with the given relative `heights`.

    Without `margins` they are fitted to the labels, which takes as long again as drawing.
    """
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=size, dpi=140, layout=None if margins else "constrained")
        if margins:
            figure.subplots_adjust(**margins)
        axes = figure.subplots(
            len(heights), columns, sharex="col", height_ratios=heights, squeeze=False, subplot_kw=subplot
        )
        drawing = Canvas(list(axes.ravel()))
        yield drawing
        content = io.BytesIO()
        figure.savefig(content, format=kind)
        drawing.image = content.getvalue()


def label_log_axis(axis: Any) -> None:
    """Plain numbers, since mathematical text is switched off."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def line_with_band(
    axes: Any, x: Floats, y: Floats, error: Floats | None, label: str | None = None, **style: Any
) -> None:
    """A curve with its 95% band."""
    (line,) = axes.plot(x, y, label=label and label.lstrip("_"), **style)
    if error is not None:
        axes.fill_between(x, y - Z95 * error, y + Z95 * error, color=line.get_color(), alpha=0.25, linewidth=0)
