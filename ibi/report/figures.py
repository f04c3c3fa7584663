"""The figures of a run's report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from ibi.core.arrays import Floats
from ibi.inversion.problem import Tolerances
from ibi.inversion.records import Comparison, Iteration
from ibi.potentials.table import Table
from ibi.report.canvas import COLOURS, TARGET, canvas, label_log_axis, line_with_band


@dataclass(frozen=True)
class Units:
    length: str = "nm"
    energy: str = "kJ/mol"

    def axis(self, kind: str) -> tuple[str, float]:
        """The label of a term's abscissa, and the factor from internal units."""
        return {"angle": ("θ (°)", 180 / np.pi), "dihedral": ("φ (°)", 180 / np.pi)}.get(
            kind, (f"r ({self.length})", 1.0)
        )


def _against_target(
    curves: Mapping[str, tuple[Floats, Floats, Floats, Floats]],
    labels: tuple[str, str],
    title: str,
    span: tuple[float, float] | None,
    window: tuple[float, float] | None,
    kind: str = "png",
) -> bytes:
    with canvas(heights=(2.6, 1), size=(5.4, 4.3), kind=kind) as drawing:
        top, bottom = drawing.axes
        for name, (x, y, error, target) in curves.items():
            line_with_band(top, x, y, error, name)
            shown = np.isfinite(target) & (x >= (window[0] if window else -np.inf))
            line_with_band(bottom, x[shown], (y - target)[shown], error[shown], linewidth=1.1)
        x, _, _, target = max(curves.values(), key=lambda curve: np.isfinite(curve[3]).sum())
        top.plot(x, target, label="target", **TARGET)
        bottom.axhline(0, color="black", linewidth=0.6)
        if window:
            bottom.axvspan(*window, color="0.94", zorder=0)
        top.set(ylabel=labels[1], title=title)
        top.legend()
        bottom.set(xlabel=labels[0], ylabel="residual", xlim=span)
    return drawing.image


def distribution(comparisons: Mapping[str, Comparison], title: str, units: Units, kind: str = "png") -> bytes:
    first = next(iter(comparisons.values()))
    label, scale = units.axis(first.kind)
    low, high = (scale * edge for edge in first.window)
    pair, margin = first.kind == "pair", 0.1 * (high - low)
    end = scale * first.x[np.isfinite(first.target)][-1]
    span = (max(low - margin, scale * first.x[0]), end if pair else min(high + margin, end))
    curves = {
        name: (c.x * scale, c.values / scale, c.error / scale, c.target / scale) for name, c in comparisons.items()
    }
    return _against_target(curves, (label, "g(r)" if pair else "probability density"), title, span, (low, high), kind)


def structure_factor(comparisons: Mapping[str, Comparison], title: str, units: Units) -> bytes:
    curves = {name: (s.q, s.s, s.error, s.target) for name, c in comparisons.items() if (s := c.spectrum)}
    return _against_target(curves, (f"q (1/{units.length})", "S(q)"), title, None, None)


def potential(
    tables: Sequence[Table], error: Floats, window: tuple[float, float], kt: float, title: str, units: Units
) -> bytes:
    """The last table with its band, over the earlier ones."""
    final = tables[-1]
    label, scale = units.axis(final.kind)
    inside = (final.x >= window[0]) & (final.x <= window[1])
    with canvas(heights=(2.6, 1), size=(5.4, 4.3)) as drawing:
        top, bottom = drawing.axes
        for number, table in enumerate(tables[:-1]):
            name = "start" if number == 0 else "later iterations" if number == len(tables) - 2 else None
            shade = colormaps["Oranges"](0.75 - 0.45 * number / len(tables))
            top.plot(table.x * scale, table.u, color=shade, linewidth=0.9, label=name)
            bottom.plot(table.x[inside] * scale, (table.u - final.u)[inside], color=shade, linewidth=0.9)
        line_with_band(
            top, final.x * scale, final.u, np.where(inside, error, 0), "delivered, with 95% band", color=COLOURS[0]
        )
        line_with_band(
            bottom,
            final.x[inside] * scale,
            np.zeros(inside.sum()),
            error[inside],
            color=COLOURS[0],
            linewidth=0.8,
        )
        low = min(table.u[inside].min() for table in (tables[0], final))
        high = max(final.u[inside].max(), tables[0].u[inside].max() if final.kind != "pair" else low, low + 0.1 * kt)
        margin, reach = 0.08 * (window[1] - window[0]), 5 * max(float(np.median(error[inside])), 1e-4 * kt)
        top.axhline(0, color="black", linewidth=0.6)
        top.set(
            ylabel=f"u ({units.energy})",
            title=title,
            ylim=(low - 0.08 * (high - low), high + 0.1 * (high - low)),
        )
        top.legend()
        span = max(window[0] - margin, final.x[0]) * scale, min(window[1] + margin, final.x[-1]) * scale
        bottom.set(xlabel=label, ylabel="u − delivered", xlim=span, ylim=(-1.5 * reach, 1.5 * reach))
    return drawing.image


def convergence(history: Sequence[Iteration], limits: Tolerances) -> bytes:
    numbers = [iteration.number for iteration in history]
    series = {
        "RMSE(g)": ([i.rmse_g for i in history], limits.rmse_g),
        "RMSE(S)": ([i.rmse_sq for i in history], limits.rmse_sq),
        "next step of u (kT)": ([max(a.step for a in i.accuracy.values()) for i in history], None),
    }
    with canvas(size=(5.4, 4.3)) as drawing:
        (axes,) = drawing.axes
        for colour, (name, (values, limit)) in zip(COLOURS, series.items(), strict=False):
            axes.semilogy(numbers, np.maximum(values, 1e-8), "o-", color=colour, markersize=3.5, label=name)
            if limit:
                axes.axhline(limit, color=colour, linewidth=0.9, linestyle=":")
        if rejected := [i for i in history if not i.accepted]:
            axes.plot(
                [i.number for i in rejected],
                [i.rmse_g for i in rejected],
                "kx",
                markersize=9,
                label="rolled back",
            )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        label_log_axis(axes.yaxis)
        axes.set(xlabel="iteration", xlim=(0.5, numbers[-1] + 0.5), title="Convergence (dotted: tolerances)")
        axes.legend()
    return drawing.image
