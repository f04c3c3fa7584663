"""`ibi check`: the plan of a recipe, without any simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ibi.inversion.problem import Target
from ibi.recipe.loading import Loaded, dump
from ibi.simulation.protocol import Dynamics, Model
from ibi.workflows.plans import plan_fit
from ibi.workflows.run import machine


def check(loaded: Loaded) -> dict[str, Any]:
    platform, workers = machine(loaded)
    if loaded.recipe.task == "validate":
        return _validation(loaded, platform, workers.size)
    planned = plan_fit(loaded, platform, workers.size)
    return {
        "task": loaded.recipe.task,
        "simulations": [
            _simulation(s.name, s.model, s.dynamics, s.replicas, s.targets) for s in planned.problem.states
        ],
        "coefficients": {name: form.size for name, form in planned.problem.forms.items()},
        "recipe": dump(planned.recipe),
    }


def _validation(loaded: Loaded, platform: str, workers: int) -> dict[str, Any]:
    from ibi.recipe.atoms import selected_pairs
    from ibi.workflows.validation import candidates_of, replicas_for

    candidates, simulations = candidates_of(loaded), []
    for index, candidate in enumerate(candidates):
        with loaded.at("models", index):
            if candidate.is_simulated:
                request, _ = candidate.request(platform, replicas_for(candidates, workers))
                simulations.append(
                    _simulation(candidate.name, request.model, request.dynamics, len(request.starts), {})
                )
            elif candidate.source.trajectory:
                selected_pairs(loaded.recipe, candidate.source, candidate.trajectory().topology)
            else:
                candidate.from_files()
    found = {
        name: {"source": each.raw.source, "window": each.window} for name, each in candidates[0].references.items()
    }
    return {
        "task": "validate",
        "simulations": simulations,
        "references": found,
        "recipe": dump(loaded.recipe),
    }


def _simulation(
    name: str, model: Model, dynamics: Dynamics, replicas: int, targets: Mapping[str, Target]
) -> dict[str, Any]:
    return {
        "name": name,
        "temperature_k": model.temperature,
        "particles": len(model.masses),
        "box_nm": model.box.lengths,
        "platform": dynamics.platform,
        "replicas": replicas,
        "timestep_ps": dynamics.timestep,
        "friction_per_ps": dynamics.friction,
        "steps": dynamics.steps,
        "stride": dynamics.stride,
        "targets": {
            term.name: {
                "source": targets[term.name].source,
                "bins": term.grid.size,
                "bin_width": term.grid.step,
                "window": term.grid.centres[np.flatnonzero(targets[term.name].window)[[0, -1]]],
                "notes": targets[term.name].notes,
            }
            for term in model.terms
            if term.name in targets
        },
    }
