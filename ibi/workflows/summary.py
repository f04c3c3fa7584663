"""summary.json and the CSV files of a derive or refine run."""

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.units import BAR_PER_INTERNAL
from ibi.formats.atomic import write_file
from ibi.formats.tables import AXES, csv_text
from ibi.inversion.problem import Problem, State
from ibi.inversion.records import Comparison, Estimate, Iteration, StateResult
from ibi.inversion.stopping import Verdict, delivered
from ibi.potentials.analytic import AnalyticForm
from ibi.potentials.table import Table
from ibi.recipe.schema import Recipe
from ibi.structure.landmarks import find_landmarks
from ibi.workflows.run_folder import FORMAT


def provenance(recipe: Recipe) -> dict[str, Any]:
    versions = {name: version(name) for name in ("ibi", "openmm", "numba", "numpy", "scipy")}
    return {
        "format": FORMAT,
        "task": recipe.task,
        "units": recipe.units,
        "seed": recipe.simulation.seed,
        "versions": {**versions, "python": platform.python_version()},
    }


def summarise(recipe: Recipe, problem: Problem, history: Sequence[Iteration], verdict: Verdict) -> dict[str, Any]:
    summary = {
        "status": verdict.status,
        "cause": verdict.cause,
        "message": verdict.message,
        "iterations": len(history),
    }
    if not history:
        return {
            **provenance(recipe),
            **summary,
            "rmse_g": None,
            "rmse_sq": None,
            "pressure_bar": None,
            "history": [],
        }
    last = delivered(history)
    states = {
        state.name: _state(recipe, state, result) for state, result in zip(problem.states, last.states, strict=True)
    }
    summary |= next(iter(states.values()))
    summary |= {"rmse_g": last.rmse_g, "rmse_sq": last.rmse_sq, "delivered_iteration": last.number}
    if recipe.states:
        del summary["terms"]
        summary["states"] = states
    if any(state.constraints for state in problem.states):
        free = last.unconstrained_rmse_g
        summary["constraint_cost"] = {"rmse_g_without": free, "rmse_g_added": max(last.rmse_g - free, 0.0)}
    if recipe.task == "refine":
        summary |= {"rmse_g_before": history[0].rmse_g, **_pressure(history[0].states[0].pressure, "_before")}
    summary["potentials"] = {
        name: {
            "error_kt": found.rms_error,
            "sampling_error_kt": found.sampling_error,
            "last_step_kt": found.step,
        }
        for name, found in last.accuracy.items()
    }
    if parameters := _parameters(problem, last):
        summary |= parameters
    summary["notes"] = [f"Iteration {iteration.number}: {note}" for iteration in history for note in iteration.notes]
    return {**provenance(recipe), **summary, "history": [history_row(iteration) for iteration in history]}


def history_row(iteration: Iteration) -> dict[str, Any]:
    return {
        "iteration": iteration.number,
        "method": iteration.method,
        "accepted": iteration.accepted,
        "rmse_g": iteration.rmse_g,
        "rmse_sq": iteration.rmse_sq,
        "overlap": iteration.overlap,
        **_pressure(iteration.states[0].pressure),
        "potential_step_kt": max(found.step for found in iteration.accuracy.values()),
        "steps": iteration.steps,
        "seconds": iteration.seconds,
    }


def _pressure(pressure: Estimate, suffix: str = "") -> dict[str, float]:
    return {
        f"pressure_bar{suffix}": pressure.value * BAR_PER_INTERNAL,
        f"pressure_error_bar{suffix}": pressure.error * BAR_PER_INTERNAL,
    }


def _state(recipe: Recipe, state: State, result: StateResult) -> dict[str, Any]:
    pressure, kappa = result.pressure, result.compressibility
    reduced = {
        "pressure": pressure.value,
        "pressure_error": pressure.error,
        "compressibility": kappa.value,
        "compressibility_error": kappa.error,
    }
    return {
        "rmse_g": result.rmse_g,
        "rmse_sq": result.rmse_sq,
        **_pressure(pressure),
        "compressibility_per_bar": kappa.value / BAR_PER_INTERNAL,
        "compressibility_error_per_bar": kappa.error / BAR_PER_INTERNAL,
        **({"reduced": reduced} if recipe.units == "reduced" else {}),
        "phase": result.phase,
        "frames": result.frames,
        "terms": {
            name: {**term_figures(seen), "target_notes": list(state.targets[name].notes)}
            for name, seen in result.comparisons.items()
        },
    }


def term_figures(seen: Comparison) -> dict[str, Any]:
    if seen.kind != "pair":
        return {"kind": seen.kind, "overlap": seen.overlap}
    known = np.isfinite(seen.target)
    figures = {
        "kind": seen.kind,
        "rmse_g": seen.rmse,
        "rmse_g_noise": seen.noise,
        "rmse_g_weighted": seen.chi,
        "window_nm": seen.window,
        "rmse_sq": seen.spectrum and seen.spectrum.rmse,
        "rmse_sq_noise": seen.spectrum and seen.spectrum.noise,
        "landmarks": find_landmarks(seen.x[known], seen.values[known], seen.density).figures(),
        "target_landmarks": find_landmarks(seen.x[known], seen.target[known], seen.density).figures(),
    }
    if seen.kirkwood_buff:
        figures |= {
            "kirkwood_buff_nm3": seen.kirkwood_buff.value,
            "kirkwood_buff_error_nm3": seen.kirkwood_buff.error,
        }
    return figures


def _parameters(problem: Problem, last: Iteration) -> dict[str, Any]:
    """The named parameters in internal units, with their standard errors and correlations."""
    found: dict[str, dict[str, Any]] = {}
    places = {}
    if last.covariance is None:
        return {}
    errors = np.sqrt(np.maximum(np.diag(last.covariance), 0))
    for name, form in problem.forms.items():
        if isinstance(form, AnalyticForm):
            for k, (parameter, bounds) in enumerate(form.free.items(), problem.slices[name].start):
                places[f"{name}.{parameter}"] = k
                at_bound = bool(np.isclose(last.coefficients[k], bounds, rtol=1e-6, atol=0).any())
                found.setdefault(name, {})[parameter] = {
                    "value": last.coefficients[k],
                    "error": errors[k],
                    "at_bound": at_bound,
                }
    kept = list(places.values())
    correlation = last.covariance[np.ix_(kept, kept)] / np.maximum(np.outer(errors[kept], errors[kept]), 1e-300)
    return {
        "parameters": found,
        "correlations": {"names": list(places), "matrix": np.clip(correlation, -1, 1)},
    }


def write_potentials(folder: Path, tables: Mapping[str, Table], last: Iteration) -> None:
    for name, table in tables.items():
        axis, unit = AXES[table.kind]
        error = last.accuracy[name].error if name in last.accuracy else np.zeros_like(table.x)
        columns = {
            axis: table.x,
            "u_kj_per_mol": table.u,
            f"f_kj_per_mol_{unit}": table.force(table.x),
            "u_error_kj_per_mol": error,
        }
        write_file(folder / "potentials" / f"{name}.csv", csv_text(columns))


def write_comparisons(folder: Path, group: str, comparisons: Mapping[str, Comparison]) -> None:
    """`group` names the state or model, where a run has several."""
    for name, seen in comparisons.items():
        known = np.isfinite(seen.target)
        place, symbol = ("rdf", "g") if seen.kind == "pair" else ("distributions", "p")
        columns = {
            AXES[seen.kind][0]: seen.x,
            symbol: seen.values,
            f"{symbol}_error": seen.error,
            f"{symbol}_target": seen.target,
        }
        write_file(
            folder / place / group / f"{name}.csv",
            csv_text({key: column[known] for key, column in columns.items()}),
        )
        if found := seen.spectrum:
            columns = {"q_per_nm": found.q, "s": found.s, "s_error": found.error, "s_target": found.target}
            write_file(folder / "sq" / group / f"{name}.csv", csv_text(columns))
