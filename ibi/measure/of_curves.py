"""Analyses of one g(r)."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.curve import Curve
from ibi.core.errors import InputError
from ibi.core.units import BOLTZMANN
from ibi.measure.findings import R_AXIS, Findings, curve_columns, curve_panel
from ibi.report.charts import Line, Panel
from ibi.structure.analysis import crystals, thermodynamics
from ibi.structure.analysis.phase import read_phase
from ibi.structure.cleaning import clean
from ibi.structure.landmarks import find_landmarks, noise_profile, running_coordination
from ibi.structure.resample import evenly_spaced

Energy = Callable[[Floats], Floats]

_RESAMPLINGS = 30
_FOOT = 0.93  # of the diameter: further in, −ln g is that of a few counts
_LEAST_DRAWN = 0.03  # in g; a higher wall would flatten the rest of the plot
_SAME_DENSITY = 0.02  # as two roundings of one density are
_LARGE_FIRST_ORDER = 0.3  # of the peak; the second order is then about a tenth
_CONVERGED = 0.02  # of an integral


def peaks(curve: Curve, density: float | None) -> Findings:
    """Errors are the spread over copies of the curve with its own noise added once more."""
    r, g = evenly_spaced(curve.r, curve.g)
    noise = noise_profile(r, g) * (g > 0) if curve.error is None else np.interp(r, curve.r, curve.error)
    landmarks, random = find_landmarks(r, g, density), np.random.default_rng(0)
    copies = [find_landmarks(r, g + noise * random.normal(size=len(r)), density).figures() for _ in range(_RESAMPLINGS)]
    figures: dict[str, float | None] = {}
    for key, value in landmarks.figures().items():
        values = [copy[key] for copy in copies if copy[key] is not None]
        spread = (
            float(np.subtract(*np.percentile(np.array(values), [84, 16]))) / 2 if value is not None and values else None
        )
        figures |= {key: value, f"{key}_error": spread}
    points = np.array([(p.r, p.g) for p in (*landmarks.peaks, *landmarks.minima)]).reshape(-1, 2).T
    columns = curve_columns(curve) | (
        {"running_coordination": running_coordination(curve.r, curve.g, density, curve.r)} if density else {}
    )
    details = {name: [{"r_nm": p.r, "g": p.g} for p in getattr(landmarks, name)] for name in ("peaks", "minima")}
    return Findings(figures, columns, [curve_panel(curve, Line(points[0], points[1], style="points"))], details)


def pmf(curve: Curve, temperature: float, u: Energy | None) -> Findings:
    outside_core = curve.r >= clean(curve.r, curve.g).diameter * _FOOT
    r, g = curve.r[outside_core], curve.g[outside_core]
    mean_force = thermodynamics.mean_force(
        g, temperature, u(r) if u else None, None if curve.error is None else curve.error[outside_core]
    )
    columns = {
        "r_nm": r,
        "w_kj_per_mol": mean_force.w,
        "w_error_kj_per_mol": mean_force.error,
        "indirect_kj_per_mol": mean_force.indirect,
    }
    shown = g > _LEAST_DRAWN
    lines = [
        Line(
            r[shown], mean_force.w[shown], None if mean_force.error is None else mean_force.error[shown], "w = −kT ln g"
        )
    ]
    if u and mean_force.indirect is not None:
        lines += [
            Line(r[shown], u(r[shown]), label="u"),
            Line(r[shown], mean_force.indirect[shown], label="indirect, w − u"),
        ]
    deepest = int(np.nanargmin(mean_force.w))
    figures = {
        "minimum_r_nm": r[deepest],
        "minimum_kj_per_mol": mean_force.w[deepest],
        "minimum_kt": mean_force.w[deepest] / (BOLTZMANN * temperature),
    }
    return Findings(
        figures,
        {k: v for k, v in columns.items() if v is not None},
        [Panel(R_AXIS, "kJ/mol", lines, level=0)],
    )


def kirkwood_buff(curve: Curve, density: float | None, temperature: float | None, alike: bool) -> Findings:
    box = curve.box
    scale = box.to_density_normalisation(alike) if box else 1.0
    integral = thermodynamics.kirkwood_buff(
        curve.r,
        curve.g * scale,
        density,
        temperature,
        count=box.counts[1] if box else None,
        alike=alike,
        error=curve.error,
    )
    pure = (
        curve.total_density is None or density is None or np.isclose(curve.total_density, density, rtol=_SAME_DENSITY)
    )
    figures: dict[str, float | None] = {
        "integral_nm3": integral.value,
        "integral_nm3_error": integral.error,
        "closed_box_corrected": box is not None,
    }
    notes = []
    if pure and integral.s_zero is not None and density:
        figures |= {"s_zero": integral.s_zero, "s_zero_error": density * integral.error}
        figures |= {
            "compressibility_per_bar": integral.compressibility,
            "compressibility_per_bar_error": integral.compressibility_error,
        }
        if integral.s_zero < 3 * density * integral.error:
            notes.append(
                "S(0) is a small difference of large numbers, and this curve is too short, noisy or rippled to fix it"
            )
    lines = [
        Line(integral.radii, integral.running, label="plain integral"),
        Line(integral.radii, integral.extrapolated, label="extrapolated"),
    ]
    columns = {"radius_nm": integral.radii, "running_nm3": integral.running, "extrapolated_nm3": integral.extrapolated}
    return Findings(figures, columns, [Panel("upper limit (nm)", "G (nm³)", lines, level=integral.value)], notes=notes)


def offset(count: int, density: float, temperature: float, compressibility: float) -> Findings:
    delta = thermodynamics.closed_box_offset(count, density, temperature, compressibility)
    counts = np.unique(np.round(count * np.logspace(-1, 2, 31)).clip(2))
    figures = {
        "delta": delta,
        "s_zero": delta * count,
        "tail_by_density": f"{1 - delta:.6f}",
        "tail_by_pairs": f"{(1 - delta) * count / (count - 1):.6f}",
    }
    panel = Panel(
        "particles in the box",
        "δ",
        [Line(counts, delta * count / counts)],
        marks={"this box": count},
        scales=("log", "log"),
    )
    return Findings(figures, {"particles": counts, "offset": delta * count / counts}, [panel])


def phase(curve: Curve) -> Findings:
    reading = read_phase(curve.r, curve.g)
    panel = replace(curve_panel(curve), title=f"Reads as a {reading.reading}")
    return Findings({"phase": reading.reading, "evidence": "; ".join(reading.evidence)}, curve_columns(curve), [panel])


def mayer(u: Energy, r_max: float, density: float, temperature: float, measured: Curve | None = None) -> Findings:
    r = np.linspace(0, r_max, 1001)[1:]
    g, limit = (
        thermodynamics.mayer_expansion(r, u(r), density, temperature),
        np.exp(-u(r) / (BOLTZMANN * temperature)),
    )
    lines = [Line(r, g, label="first order"), Line(r, limit, label="exp(−u/kT)")]
    lines += [Line(measured.r, measured.g, label="measured", style="reference")] if measured else []
    largest = float(np.abs(g - limit).max() / limit.max())
    notes = ["the first-order term is large, so this density is beyond the expansion"] * (largest > _LARGE_FIRST_ORDER)
    figures = {
        "second_virial_nm3": -2 * np.pi * float(np.trapezoid(np.r_[0, (limit - 1) * r**2], np.r_[0, r])),
        "largest_correction": largest,
    }
    return Findings(
        figures, {"r_nm": r, "g": g, "g_dilute": limit}, [Panel(R_AXIS, "g(r)", lines, level=1)], notes=notes
    )


def entropy_of(curve: Curve, density: float) -> thermodynamics.Entropy:
    """Ripples in the core are removed first: they would count as disorder."""
    cleaned = clean(curve.r, curve.g)
    error = None if curve.error is None else np.interp(cleaned.r, curve.r, curve.error)
    s2 = thermodynamics.excess_entropy(cleaned.r, cleaned.g, density, error)
    return replace(s2, running=np.interp(curve.r, cleaned.r, s2.running))


def entropy(r: Floats, s2: thermodynamics.Entropy) -> Findings:
    tail = float(s2.running[-1] - s2.running[3 * len(r) // 4])
    notes = [f"the last quarter of the range still adds {tail:.2g}, so the integral has not converged"] * (
        abs(tail) > _CONVERGED * abs(s2.value)
    )
    panel = Panel("upper limit (nm)", "s₂/k_B", [Line(r, s2.running)])
    return Findings(
        {"s2": s2.value, "s2_error": s2.error},
        {"r_nm": r, "running_s2": s2.running},
        [panel],
        notes=notes,
    )


def read_partials(types: list[str], read: Callable[[str], Curve]) -> dict[tuple[str, str], Curve]:
    """The column of each pair of types, under either order of their names."""
    partials = {}
    for a, b in itertools.combinations_with_replacement(types, 2):
        try:
            partials[a, b] = read(f"{a}-{b}").as_g()
        except InputError:
            partials[a, b] = read(f"{b}-{a}").as_g()
    return partials


def mixture_entropy(partials: Mapping[tuple[str, str], Curve], densities: Mapping[str, float]) -> Findings:
    r = min((curve.r for curve in partials.values()), key=lambda r: r[-1])
    values = {pair: np.interp(r, curve.r, curve.g) for pair, curve in partials.items()}
    errors = {pair: np.interp(r, curve.r, curve.error) for pair, curve in partials.items() if curve.error is not None}
    return entropy(r, thermodynamics.mixture_entropy(r, values, densities, errors))


def lattice(curve: Curve, name: str | None) -> Findings:
    found = crystals.fit_lattice(curve.r, curve.g, name)
    panel = curve_panel(curve, Line(found.r, found.fitted, label=f"{found.lattice} fit", style="reference"))
    columns = {"r_nm": found.r, "g": np.interp(found.r, curve.r, curve.g), "g_fit": found.fitted}
    if found.explained < crystals.GOOD_FIT and name is None:
        notes = ["no lattice fits, so no constant is given: this is a fluid, a glass, or a crystal of another kind"]
        return Findings({"lattice": None, "explained": found.alternatives}, columns, [panel], notes=notes)
    figures = {
        "lattice": found.lattice,
        "constant_nm": found.constant,
        "constant_nm_error": found.constant_error,
        "c_over_a": found.c_over_a,
        "msd_per_axis_nm2": found.msd,
        "debye_waller_nm2": found.debye_waller,
        "debye_waller_nm2_error": found.debye_waller_error,
        "explained": found.alternatives,
    }
    notes = [
        "B = 8π²⟨u²⟩ with ⟨u²⟩ along one axis, assuming that atoms move independently; correlated neighbours "
        "make it too low"
    ]
    return Findings(
        figures,
        columns,
        [panel],
        notes=notes + [f"{found.lattice} fits poorly"] * (found.explained < crystals.GOOD_FIT),
    )
