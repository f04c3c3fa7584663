"""Plots described as data, so that a measurement can name its picture without importing Matplotlib."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ibi.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Line:
    x: Floats
    y: Floats
    error: Floats | None = None
    label: str | None = None
    style: str = "line"  # line, reference or points


@dataclass(frozen=True, eq=False)
class Image:
    """`values` is shaped (len(y), len(x))."""

    x: Floats
    y: Floats
    values: Floats
    label: str
    square: bool = False


@dataclass(frozen=True, eq=False)
class Panel:
    x_label: str
    y_label: str
    lines: Sequence[Line] = ()
    image: Image | None = None
    title: str = ""
    level: float | None = None  # a horizontal rule
    marks: Mapping[str, float] = field(default_factory=dict)  # labelled vertical rules
    shaded: tuple[float, float] | None = None
    scales: tuple[str, str] = ("linear", "linear")
    height: float = 1.0


def draw(panels: Sequence[Panel], kind: str = "png", size: tuple[float, float] | None = None) -> bytes:
    """Panels with one abscissa are stacked; others stand side by side. `size` is the whole picture's, in inches."""
    from ibi.report.canvas import canvas

    stacked = len({panel.x_label for panel in panels}) == 1 and not any(p.image and p.image.square for p in panels)
    heights = tuple(panel.height for panel in panels) if stacked else (1,)
    if size is None:
        size = (6.4, 2.0 + 2.0 * sum(heights)) if stacked else (4.6 * len(panels), 4.0)
    with canvas(1 if stacked else len(panels), heights, size, kind) as drawing:
        for panel, axes in zip(panels, drawing.axes, strict=True):
            fill(axes, panel)
            axes.set_xlabel(panel.x_label if not stacked or panel is panels[-1] else "")
    return drawing.image


def fill(axes: Any, panel: Panel) -> None:
    from ibi.report.canvas import TARGET, label_log_axis, line_with_band

    axes.set(ylabel=panel.y_label, title=panel.title, xscale=panel.scales[0], yscale=panel.scales[1])
    styles: dict[str, Any] = {
        "line": {},
        "reference": TARGET,
        "points": {"linestyle": "", "marker": "o", "markersize": 4.5},
    }
    for line in panel.lines:
        shown = np.isfinite(line.y)
        error = None if line.error is None else np.nan_to_num(line.error[shown])
        line_with_band(axes, line.x[shown], line.y[shown], error, line.label, **styles[line.style])
    if any(line.style == "points" for line in panel.lines):
        axes.margins(x=0.03)
    for axis, scale in zip((axes.xaxis, axes.yaxis), panel.scales, strict=True):
        if scale == "log":
            label_log_axis(axis)
    if image := panel.image:
        mesh = axes.pcolormesh(image.x, image.y, image.values, shading="nearest", rasterized=True)
        axes.figure.colorbar(mesh, ax=axes, label=image.label, shrink=0.8 if image.square else 1.0)
        axes.set_aspect("equal" if image.square else "auto")
    if panel.level is not None:
        axes.axhline(panel.level, color="0.5", linewidth=0.6, zorder=0)
    if panel.shaded:
        axes.axvspan(*panel.shaded, color="0.94", zorder=-1)
    for label, x in panel.marks.items():
        axes.axvline(x, color="0.3", linewidth=0.8, linestyle=":", label=label)
    if axes.get_legend_handles_labels()[1]:
        axes.legend(ncols=1 + len(panel.lines) // 8)
