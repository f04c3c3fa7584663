"""The model and potentials that a run folder delivered."""

from dataclasses import dataclass
from pathlib import Path

from ibi.core.errors import InputError, suggestion
from ibi.interactions.protocol import EnergyFunction
from ibi.interactions.table import Table, tables_among
from ibi.inversion.problem import State
from ibi.inversion.records import Iteration, StateResult
from ibi.inversion.stopping import last_accepted
from ibi.model.particles import Configuration
from ibi.planning.resolved import Plan
from ibi.recipe.schema import Recipe
from ibi.runs.folder import RunFolder


@dataclass(frozen=True, eq=False)
class FinalModel:
    """One state of a run, with the delivered potentials."""

    recipe: Recipe
    state: State
    result: StateResult
    all_functions: dict[str, EnergyFunction]  # of every state
    ends: list[Configuration]  # empty if no equilibrated box was left
    timestep: float

    @classmethod
    def of(cls, plan: Plan, last: Iteration, index: int) -> "FinalModel":
        return cls(
            plan.recipe,
            plan.problem.states[index],
            last.states[index],
            plan.problem.functions(last.parameters),
            last.next.starts[index],
            last.next.timesteps[index],
        )

    @property
    def functions(self) -> dict[str, EnergyFunction]:
        return self.state.acting(self.all_functions)

    @property
    def tables(self) -> dict[str, Table]:
        return tables_among(self.all_functions)


def final_model(path: Path, state: str | None = None) -> FinalModel:
    folder = RunFolder(path)
    if folder.manifest() is None:
        raise InputError(f"{path} is not a run folder. Give the folder that ibi run wrote.")
    if not (history := folder.history()[0]):
        raise InputError(f"{path} holds no potential. Give a derive or refine run with at least one iteration.")
    plan = folder.plan()
    names = [each.name for each in plan.problem.states]
    if state is not None and state not in names:
        raise InputError(f"{path} has no state '{state}'. {suggestion(state, filter(None, names))}")
    return FinalModel.of(plan, last_accepted(history), names.index(state) if state else 0)
