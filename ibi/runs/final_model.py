"""The model and potentials that a run folder delivered."""

from dataclasses import dataclass, replace
from pathlib import Path

from ibi.core.errors import InputError, suggestion
from ibi.interactions.formula import FormulaInteraction
from ibi.interactions.protocol import EnergyFunction, with_functions
from ibi.interactions.table import Table
from ibi.inversion.problem import State
from ibi.inversion.records import Iteration, StateResult
from ibi.inversion.stopping import last_accepted
from ibi.model.geometry import BONDED
from ibi.model.particles import Configuration
from ibi.planning.entries import terms
from ibi.planning.resolved import Plan
from ibi.planning.stated_potentials import formula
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
    forms: dict[str, tuple[str, dict[str, float]]]  # the name and parameters of each built-in bonded form

    @classmethod
    def of(cls, plan: Plan, last: Iteration, index: int) -> "FinalModel":
        state, functions = plan.problem.states[index], plan.problem.functions(last.parameters)
        return cls(
            plan.recipe,
            replace(state, model=with_functions(state.model, state.acting(functions))),
            last.states[index],
            functions,
            last.next.starts[index],
            last.next.timesteps[index],
            _bonded_forms(plan, last),
        )

    @property
    def functions(self) -> dict[str, EnergyFunction]:
        return self.state.acting(self.all_functions)

    @property
    def tables(self) -> dict[str, Table]:
        return {name: each for name, each in self.all_functions.items() if isinstance(each, Table)}


def _bonded_forms(plan: Plan, last: Iteration) -> dict[str, tuple[str, dict[str, float]]]:
    found = {}
    for name, (kind, entry) in terms(plan.recipe).items():
        if kind in BONDED and entry.fixed and entry.fixed.form:
            found[name] = entry.fixed.form, formula(entry.fixed, kind, plan.recipe.is_reduced)[1]
        elif isinstance(fitted := plan.problem.fitted.get(name), FormulaInteraction) and fitted.form:
            found[name] = fitted.form, fitted.all_values(last.parameters[plan.problem.indices[name]])
    return found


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
