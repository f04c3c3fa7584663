"""Analyses across state points, from a YAML list of them."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from ibi.core.curve import Curve
from ibi.formats.yaml_file import Document, read_yaml
from ibi.inputs.schema import Context, validated
from ibi.measure.findings import Findings
from ibi.measure.of_curves import entropy_of
from ibi.physics.pairs.target_files import read_source
from ibi.recipe.states_schema import States
from ibi.report.charts import Line, Panel
from ibi.structure.analysis import crystals
from ibi.structure.analysis.scaling import fit_scaling, structural_anomalies, transport_unit
from ibi.structure.landmarks import find_landmarks

_QUANTITIES: dict[Literal["diffusion", "viscosity"], tuple[str, float]] = {
    "diffusion": ("nm2_per_ps", 1.0),
    "viscosity": ("mpa_s", 1.66053907e-3),
}


def _read(path: Path) -> tuple[States, Document, list[Curve | None], list[float | None]]:
    document = read_yaml(path)
    given = validated(States, document, Context(path.parent))
    curves, densities = list[Curve | None](), list[float | None]()
    for index, state in enumerate(given.states):
        if state.density and state.density.by_mass and not given.mass:
            raise document.error(("mass",), "is missing. Add it, since a density is given by mass.")
        density = state.density.per_volume(given.mass or 1.0) if state.density else None
        with document.at("states", index, "curve"):
            curves.append(curve := read_source(state.curve, density, False).as_g() if state.curve else None)
        densities.append(density or (curve.density if curve else None))
    return given, document, curves, densities


def scaling(path: Path) -> Findings:
    given, document, curves, densities = _read(path)
    if given.mass is None:
        raise document.error(("mass",), "is missing. Add the mass of a particle.")
    rows = []
    for index, (state, curve, density) in enumerate(zip(given.states, curves, densities, strict=True)):
        if density is None or (curve is None and state.s2 is None):
            raise document.error(("states", index), "needs a density, and a curve or s2.")
        found, peaks = (entropy_of(curve, density), find_landmarks(curve.r, curve.g).peaks) if curve else (None, ())
        s2 = (found.value, found.error or 0.0) if found and state.s2 is None else (state.s2, 0.0)
        rows.append((state.temperature, density, *s2, *((peaks[0].r, peaks[0].g) if peaks else (np.nan, np.nan))))
    temperature, density, s2, error, sigma, height = np.array(rows, dtype=float).T
    anomalous = structural_anomalies(temperature, density, s2, error)
    columns: dict[str, Any] = {
        "temperature_k": temperature,
        "density_per_nm3": density,
        "s2": s2,
        "s2_error": error,
        "anomalous": anomalous.astype(int),
    }
    fits, panels = (
        {},
        [
            Panel(
                "density (1/nm³)",
                "−s₂/k_B",
                [
                    Line(density, -s2, style="points"),
                    Line(
                        density[anomalous],
                        -s2[anomalous],
                        label="anomalous" if anomalous.any() else None,
                        style="points",
                    ),
                ],
            )
        ],
    )
    for quantity, (suffix, factor) in _QUANTITIES.items():
        measured = np.array([getattr(state, quantity) for state in given.states], dtype=float)
        lines = []
        for scheme, peak in (("rosenfeld", None), ("dzugutov", (sigma, height))):
            unit = transport_unit(quantity, temperature, density, given.mass, peak)
            known = np.isfinite(measured / unit)
            if len(np.unique(s2[known])) < 2:
                continue
            fit = fit_scaling(s2[known], (measured / unit)[known])
            fits[f"{scheme} {quantity}"] = {
                "prefactor": fit.prefactor,
                "exponent": fit.exponent,
                "exponent_error": np.sqrt(fit.covariance[0, 0]),
                "scatter": fit.scatter,
            }
            value, spread = fit.predict(s2)
            columns |= {
                f"{quantity}_{suffix}": measured * factor,
                f"{scheme}_{quantity}_{suffix}": value * unit * factor,
                f"{scheme}_{quantity}_error": spread * unit * factor,
            }
            order = np.argsort(s2)
            lines += [
                Line(-s2, measured / unit, label=scheme.capitalize(), style="points"),
                Line(-s2[order], value[order], style="reference"),
            ]
        panels += [Panel("−s₂/k_B", f"reduced {quantity}", lines, scales=("linear", "log"))] if lines else []
    states = [{key: column[k] for key, column in columns.items() if not key.endswith("error")} for k in range(len(s2))]
    notes = [
        f"structural anomaly: −s2 does not grow with density at {t:g} K, {n:.4g} /nm³"
        for t, n in zip(temperature[anomalous], density[anomalous], strict=True)
    ]
    return Findings({"fits": fits, "states": states}, columns, panels, notes=notes)


def expansion(path: Path) -> Findings:
    given, document, curves, _ = _read(path)
    fits = []
    for index, curve in enumerate(curves):
        if curve is None:
            raise document.error(("states", index), "needs a curve.")
        with document.at("states", index, "curve"):
            fits.append(crystals.fit_lattice(curve.r, curve.g))
        if fits[-1].explained < crystals.GOOD_FIT or fits[-1].lattice != fits[0].lattice:
            raise document.error(
                ("states", index, "curve"),
                f"is not a crystal of the same lattice as the first ({fits[0].lattice}). Leave it out.",
            )
    temperature = np.array([state.temperature for state in given.states])
    a, error, b = np.array([(fit.constant, fit.constant_error, fit.debye_waller) for fit in fits]).T
    found = crystals.thermal_expansion(temperature, a, error)
    line = found.constant * (1 + found.coefficient * (temperature - found.temperature))
    figures = {
        "lattice": fits[0].lattice,
        "expansion_per_k": found.coefficient,
        "expansion_per_k_error": found.error,
        "at_temperature_k": found.temperature,
    }
    panel = Panel(
        "temperature (K)",
        "lattice constant (nm)",
        [Line(temperature, a, style="points"), Line(temperature, line, style="reference")],
    )
    return Findings(
        figures,
        {"temperature_k": temperature, "constant_nm": a, "constant_error_nm": error, "debye_waller_nm2": b},
        [panel],
    )
