"""The model and potentials that a run folder delivered."""

from dataclasses import dataclass
from pathlib import Path

from ibi.core.errors import InputError, suggestion
from ibi.inversion.problem import State
from ibi.inversion.records import Iteration, StateResult
from ibi.inversion.stopping import delivered
from ibi.potentials.table import Table
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import Planned
from ibi.recipe.schema import Recipe
from ibi.simulation.protocol import Configuration
from ibi.workflows.plans import plan_fit
from ibi.workflows.run_folder import RunFolder


@dataclass(frozen=True, eq=False)
class FinalModel:
    """One state of a run, with the delivered potentials."""

    recipe: Recipe
    state: State
    result: StateResult
    tables: dict[str, Table]
    ends: list[Configuration]  # empty if no equilibrated box was left
    timestep: float

    @classmethod
    def of(cls, planned: Planned, last: Iteration, index: int) -> "FinalModel":
        problem = planned.problem
        return cls(
            planned.recipe,
            problem.states[index],
            last.states[index],
            problem.tables(last.coefficients),
            last.next.starts[index],
            last.next.timesteps[index],
        )


def final_model(path: Path, state: str | None = None) -> FinalModel:
    folder = RunFolder(path)
    if folder.manifest() is None:
        raise InputError(f"{path} is not a run folder. Give the folder that ibi run wrote.")
    loaded, (history, _) = load_recipe(folder.recipe_file), folder.history()
    if loaded.recipe.task == "validate" or not history:
        raise InputError(f"{path} holds no potential. Give a derive or refine run with at least one iteration.")
    planned = plan_fit(loaded, loaded.recipe.simulation.platform, 1, folder)
    names = [each.name for each in planned.problem.states]
    if state is not None and state not in names:
        raise InputError(f"{path} has no state '{state}'. {suggestion(state, filter(None, names))}")
    return FinalModel.of(planned, delivered(history), names.index(state) if state else 0)
