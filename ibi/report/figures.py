"""The figures of a run's report."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from ibi.core.arrays import Floats
from ibi.core.formatting import Axis, UnitNames
from ibi.protocols.comparison import Comparison
from ibi.protocols.interaction import EnergyFunction
from ibi.report.canvas import COLOURS, TARGET, Z95, canvas, label_log_axis, line_with_band
from ibi.runs.fit_summary import IterationRow
from ibi.structure.landmarks import find_landmarks
from ibi.system.coordinates import SampledRange

_FILE = "0.55"  # the grey of a target's own points
_SIZE, _MARGINS = (5.4, 4.3), {"left": 0.15, "right": 0.97, "bottom": 0.11, "top": 0.93, "hspace": 0.1}
_MOST_POINTS = 250  # more would run together


def _against_target(
    curves: Mapping[str, tuple[Floats, Floats, Floats, Floats]],
    labels: tuple[str, str],
    title: str,
    span: tuple[float, float] | None,
    window: tuple[float, float] | None,
    points: tuple[Floats, Floats] | None = None,
    raw: Floats | None = None,
) -> bytes:
    with canvas(heights=(2.6, 1), size=_SIZE, margins=_MARGINS) as drawing:
        top, bottom = drawing.axes
        for name, (x, y, error, target) in curves.items():
            line_with_band(top, x, y, error, name)
            shown = np.isfinite(target) & (x >= (window[0] if window else -np.inf))
            line_with_band(bottom, x[shown], (y - target)[shown], error[shown], linewidth=1.1)
        x, _, _, target = max(curves.values(), key=lambda curve: np.isfinite(curve[3]).sum())
        top.plot(x, target, label="target", **TARGET)
        if points and span:
            kept = np.flatnonzero((points[0] >= span[0]) & (points[0] <= span[1]))
            kept = kept[:: len(kept) // _MOST_POINTS + 1]
            top.plot(points[0][kept], points[1][kept], "o", color=_FILE, markersize=2.6, zorder=1, label="file")
        if raw is not None and window:
            bottom.plot(x[x >= window[0]], (raw - target)[x >= window[0]], color=_FILE, linewidth=1.1, zorder=1)
        bottom.axhline(0, color="black", linewidth=0.6)
        if window:
            bottom.axvspan(*window, color="0.94", zorder=0)
        top.set(ylabel=labels[1], title=title)
        top.legend()
        bottom.set(xlabel=labels[0], ylabel="− target", xlim=span)
        bottom.ticklabel_format(axis="y", scilimits=(-3, 4))  # longer numbers would push the label out
    return drawing.image


def distribution(
    comparisons: Mapping[str, Comparison],
    title: str,
    axis: Axis,
    quantity: str,
    units: UnitNames,
    points: tuple[Floats, Floats] | None = None,
) -> bytes:
    first = next(iter(comparisons.values()))
    label, scale = axis.labelled(units), axis.scale
    low, high = (scale * edge for edge in first.window)
    margin = 0.1 * (high - low)
    end = scale * first.x[np.isfinite(first.target)][-1]
    span = (max(low - margin, scale * first.x[0]), end if first.overlap is None else min(high + margin, end))
    curves = {
        name: (c.x * scale, c.values / scale, c.error / scale, c.target / scale) for name, c in comparisons.items()
    }
    return _against_target(curves, (label, quantity), title, span, (low, high), points, first.raw)


def total(comparisons: Mapping[str, Comparison], title: str, units: UnitNames) -> bytes:
    """Each model with its scale and background, on the measured total; and the first one's background alone."""
    first = next(iter(comparisons.values()))
    with canvas(heights=(2.6, 1), size=_SIZE, margins=_MARGINS) as drawing:
        top, bottom = drawing.axes
        for order, (name, measured) in enumerate(comparisons.items()):
            scored, style = measured.x >= measured.window[0], {"linewidth": 1.2, "zorder": 2 - order / len(comparisons)}
            label = f"{' '.join(name.split())[:30]}, R = {measured.rmse**2:.1e}"
            line_with_band(top, measured.x[scored], measured.values[scored], None, label, **style)
            line_with_band(
                bottom,
                measured.x[scored],
                (measured.values - measured.target)[scored],
                measured.error[scored],
                None,
                **style,
            )
        top.plot(first.x, first.target, label="measured", **TARGET)
        top.plot(first.x, first.columns["background"], color=_FILE, linewidth=1.1, zorder=1, label="background")
        bottom.axhline(0, color="black", linewidth=0.6)
        top.set(ylabel="total, less its self term", title=title)
        top.legend()
        bottom.set(xlabel=f"q (1/{units.length})", ylabel="− measured")
    return drawing.image


def predicted_pair(comparisons: Mapping[str, Comparison], title: str, units: UnitNames) -> bytes:
    """g(r) and its running coordination number. Only the first has a band."""
    first = next(iter(comparisons.values()))
    minima = find_landmarks(first.x, first.values).minima
    with canvas(heights=(2, 1), size=_SIZE, margins=_MARGINS) as drawing:
        top, bottom = drawing.axes
        for name, measured in comparisons.items():
            errors = (measured.error, measured.columns["coordination_error"]) if measured is first else (None, None)
            style = {"linewidth": 1.5, "zorder": 2} if measured is first else {"linewidth": 1.0, "zorder": 1}
            line_with_band(
                top, measured.x, measured.values, errors[0], name + ", with 95% band" * (measured is first), **style
            )
            line_with_band(bottom, measured.x, measured.columns["coordination"], errors[1], None, **style)
        shell = minima[0].r if minima else first.x[-1]
        top.set(ylabel="g(r)", title=title, ylim=(0, None))
        top.legend()
        bottom.axvline(shell, color=_FILE, linewidth=0.8)
        highest = 2 * np.interp(shell, first.x, first.columns["coordination"]) or 1.0
        bottom.set(
            xlabel=f"r ({units.length})", ylabel="neighbours", ylim=(0, highest), xlim=(0.8 * first.window[0], None)
        )
    return drawing.image


def structure_factor(comparisons: Mapping[str, Comparison], title: str, units: UnitNames) -> bytes:
    curves = {name: (s.q, s.s, s.error, s.target) for name, c in comparisons.items() if (s := c.spectrum)}
    return _against_target(curves, (f"q (1/{units.length})", "S(q)"), title, None, None)


def potential(
    tables: Sequence[EnergyFunction], error: Floats, sampled: SampledRange, kt: float, title: str, units: UnitNames
) -> bytes:
    """The last table with its band, over the earlier ones."""
    final = tables[-1]
    label, scale, window = final.axis.labelled(units), final.axis.scale, sampled.x[[0, -1]]
    inside = (final.x >= window[0]) & (final.x <= window[1])
    with canvas(heights=(2.6, 1), size=_SIZE, margins=_MARGINS) as drawing:
        top, bottom = drawing.axes
        for number, table in enumerate(tables[:-1]):
            name = "start" if number == 0 else "later iterations" if number == len(tables) - 2 else None
            shade = colormaps["Oranges"](0.75 - 0.45 * number / len(tables))
            top.plot(table.x * scale, table.at_nodes, color=shade, linewidth=0.9, label=name)
            bottom.plot(table.x[inside] * scale, (table.at_nodes - final.at_nodes)[inside], color=shade, linewidth=0.9)
        line_with_band(
            top,
            final.x * scale,
            final.at_nodes,
            np.where(inside, error, 0),
            "delivered, with 95% band",
            color=COLOURS[0],
        )
        line_with_band(
            bottom,
            final.x[inside] * scale,
            np.zeros(inside.sum()),
            error[inside],
            color=COLOURS[0],
            linewidth=0.8,
        )
        low = min(table.at_nodes[inside].min() for table in (tables[0], final))
        high = max(
            final.at_nodes[inside].max(),
            tables[0].at_nodes[inside].max() if sampled.level is not None else low,
            low + 0.1 * kt,
            float(np.quantile((final.at_nodes + Z95 * error)[inside], 0.85)),  # the band, but for the core
        )
        margin = 0.08 * (window[1] - window[0])
        reach = max(5 * float(np.median(error[inside])), 2 * float(np.quantile(error[inside], 0.85)), 5e-4 * kt)
        if reach > high - low:  # a correction may be small beside its band
            low, high = low - reach, high + reach
        top.axhline(0, color="black", linewidth=0.6)
        top.set(
            ylabel=f"{final.symbol} ({units.energy})",
            title=title,
            ylim=(low - 0.08 * (high - low), high + 0.1 * (high - low)),
        )
        top.legend()
        span = max(window[0] - margin, final.x[0]) * scale, min(window[1] + margin, final.x[-1]) * scale
        bottom.set(xlabel=label, ylabel=f"{final.symbol} − delivered", xlim=span, ylim=(-1.5 * reach, 1.5 * reach))
    return drawing.image


def convergence(history: Sequence[IterationRow], rmse_g: float | None, rmse_sq: float | None) -> bytes:
    numbers = [row.iteration for row in history]
    series = {
        "RMSE(g)": ([i.rmse_g for i in history], rmse_g),
        "RMSE(S)": ([i.rmse_sq for i in history], rmse_sq),
        "next step of u (kT)": ([i.potential_step_kt for i in history], None),
    }
    if not history[0].rmse_g:
        series = dict([series.popitem()])
        if history[0].overlap is not None:
            series = {"missed overlap": ([1 - (i.overlap or 0.0) for i in history], None), **series}
    if history[0].r_factor is not None:
        series = {"√R": ([(i.r_factor or 0.0) ** 0.5 for i in history], None), **series}
    with canvas(size=_SIZE, margins=_MARGINS) as drawing:
        (axes,) = drawing.axes
        for colour, (name, (values, limit)) in zip(COLOURS, series.items(), strict=False):
            axes.semilogy(numbers, np.maximum(values, 1e-8), "o-", color=colour, markersize=3.5, label=name)
            if limit:
                axes.axhline(limit, color=colour, linewidth=0.9, linestyle=":")
        if rejected := [i for i in history if not i.accepted]:
            axes.plot(
                [i.iteration for i in rejected],
                [next(iter(series.values()))[0][i.iteration - 1] for i in rejected],
                "kx",
                markersize=9,
                label="rolled back",
            )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        label_log_axis(axes.yaxis)
        axes.set(xlabel="iteration", xlim=(0.5, numbers[-1] + 0.5), title="Convergence (dotted: tolerances)")
        axes.legend()
    return drawing.image
