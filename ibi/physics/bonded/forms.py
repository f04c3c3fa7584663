"""A bond, angle or dihedral that is fitted as a formula, starting from the one that best gives its target alone."""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.inputs.sources import FreeParameter, PotentialSource
from ibi.physics.tables.expression import Expression
from ibi.physics.tables.forms import FORMULAS
from ibi.physics.tables.formula import FormulaInteraction, free_parameter
from ibi.physics.tables.stated import formula
from ibi.system.coordinates import BondedCoordinate, SampledRange

_MULTIPLICITIES = range(1, 7)
_REST_SCALE, _WAVE_SCALE = 0.25, 5.0  # in widths and in kT; the prior is three scales wide
_STRAIGHTEST = np.radians(179.0)  # at 180° a cosine form no longer depends on its θ₀
_POSITIVE = 1e-3  # of its start
_FLOORS, _NEAR, _EMPTY = 18, 0.35, 1e-3  # places around the circle; radians; and the target's share that near to one
_BARRIER = 7.0  # in kT over the mean energy: it keeps a place that empty


def bonded_formula(
    source: PotentialSource,
    coordinate: BondedCoordinate,
    target: Floats,
    nodes: Floats,
    sampled: SampledRange,
    kt: float,
    reduced: bool,
) -> FormulaInteraction:
    """The parameters that a form is not given are free, and start from the moments of the `target` (bins,)."""
    kind, x, p = coordinate.kind, coordinate.grid.centres, target / target.sum()
    left_out = [name for name in FORMULAS[kind].get(source.form or "", ("", {}))[1] if name not in source.parameters]
    expression, values, free = formula(source, kind, reduced, left_out)
    if "n" in free and source.form:
        raise InputError("n is a whole number, and cannot be fitted. Give it, or leave it out to have it chosen.")
    if "n" in left_out:
        values["n"] = max(_MULTIPLICITIES, key=lambda n: abs(p @ np.exp(1j * n * x)))
        left_out.remove("n")
    estimates = _from_moments(source.form, coordinate, p, values.get("n", 1), kt) if source.form else {}
    width = float(np.sqrt(kt / _from_moments("harmonic", coordinate, p, 1, kt)["k"]))
    blocks = []
    for label in (*free, *left_out):
        start, given = values.setdefault(label, estimates.get(label, 0.0)), source.parameters.get(label)
        bounds, scale = _range(label, start, width, kt) if source.form else (free[label], None)
        if source.form and label == "k":  # a start far below the target's own must not narrow the prior
            scale = max(abs(start), estimates["k"])
        if isinstance(given, FreeParameter):
            bounds = free[label][0] if given.min else bounds[0], free[label][1] if given.max else bounds[1]
        block = free_parameter(f"{coordinate.name}.{label}", label, float(np.clip(start, *bounds)), bounds, scale)
        blocks.append(block)
    if not blocks:
        raise InputError("has no free parameter. Free one with {start: ...}, or move the formula under fixed.")
    interaction = FormulaInteraction(
        coordinate.name, tuple(blocks), sampled, expression, values, nodes, kt, kind, source.form
    )
    best = _most_likely(interaction, expression, coordinate, p)
    moved = [
        replace(block, prior_mean=best[k : k + 1], start=best[k : k + 1] if block.label in left_out else block.start)
        for k, block in enumerate(blocks)
    ]
    barriers = _where_it_is_empty(interaction, best, x, p) if source.form == "fourier" else None
    return replace(interaction, blocks=tuple(moved), barriers=barriers)


def _where_it_is_empty(series: FormulaInteraction, best: Floats, x: Floats, p: Floats) -> tuple[Floats, Floats] | None:
    """Floors under a Fourier series, wherever its target is empty.

    No frame is there to see a step open a false well, which a long run would find and never leave.
    """
    places = np.linspace(-np.pi, np.pi, _FLOORS, endpoint=False)
    is_near = np.cos(np.subtract.outer(places, x)) > np.cos(_NEAR)
    empty = places[is_near @ p < _EMPTY]
    if not len(empty):
        return None
    slopes = series.gradient(best, empty) - p @ series.gradient(best, x)
    table = series.at(best)
    heights = table.energy(empty) - p @ table.energy(x)
    return slopes, slopes @ best - np.maximum(heights - _BARRIER * series.kt, 0)


def _range(label: str, start: float, width: float, kt: float) -> tuple[tuple[float, float], float | None]:
    """The bounds of a built-in form's parameter, and its scale where that is not its own size.

    The terms of a ring can strain against each other without changing any distribution. So a rest value is expected
    within about the target's `width` of where the term alone would have it.
    """
    if label in ("k", "r0"):
        return (_POSITIVE * abs(start), np.inf), None if label == "k" else _REST_SCALE * width
    if label == "theta0":
        return (0.0, _STRAIGHTEST), _REST_SCALE * width
    return (-np.inf, np.inf), _REST_SCALE * width if label == "phi0" else _WAVE_SCALE * kt


def _from_moments(form: str, coordinate: BondedCoordinate, p: Floats, n: float, kt: float) -> dict[str, float]:
    x = coordinate.grid.centres
    if form == "periodic":
        wave = complex(p @ np.exp(1j * n * x))
        return {"k": kt * max(2 * abs(wave), 0.1), "phi0": float(np.angle(-wave))}
    centre = float(np.angle(p @ np.exp(1j * x))) if coordinate.geometry.periodic else float(p @ x)
    away = np.angle(np.exp(1j * (x - centre))) if coordinate.geometry.periodic else x - centre
    away = np.cos(x) - np.cos(centre) if form == "cosine" else away  # a restricted angle is harmonic near its well
    return {"k": kt / float(p @ away**2), f"{coordinate.geometry.variable}0": centre}


def _most_likely(
    interaction: FormulaInteraction, expression: Expression, coordinate: BondedCoordinate, p: Floats
) -> Floats:
    """θ that minimises Σ p·u/kT + ln Σ J·exp(−u/kT), the relative entropy of the term on its own."""
    x, blocks, scales = coordinate.grid.centres, interaction.blocks, interaction.scales

    def relative_entropy(scaled: Floats) -> float:
        free = {block.label: value for block, value in zip(blocks, scaled * scales, strict=True)}
        u = expression({**interaction.values, **free, coordinate.geometry.variable: x}) / interaction.kt + 0 * x
        u = np.clip(np.nan_to_num(u, nan=np.inf), -1e9, 1e9)
        return float(p @ u + special.logsumexp(-u, b=coordinate.geometry.jacobian(x)))

    start, low, high = np.array([(block.start[0], *block.bounds) for block in blocks]).T / scales
    return np.array(optimize.minimize(relative_entropy, start, bounds=optimize.Bounds(low, high)).x * scales)
