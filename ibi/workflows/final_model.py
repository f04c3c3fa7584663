"""The model and potentials that a run delivered."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from ibi.core.errors import InputError, suggestion
from ibi.inference.records import Iteration, StateResult, last_accepted
from ibi.physics.tables.formula import FormulaInteraction
from ibi.protocols.interaction import EnergyFunction, FixedInteraction, with_functions
from ibi.protocols.plan import Plan, PlannedState
from ibi.protocols.table import Table
from ibi.recipe.in_folder import stored_plan
from ibi.runs.folder import RunFolder
from ibi.system.particles import Configuration


@dataclass(frozen=True, eq=False)
class FinalModel:
    """One state of a run, with the delivered potentials."""

    plan: Plan
    last: Iteration
    index: int  # of the state

    @classmethod
    def of(cls, plan: Plan, last: Iteration, state: str | None) -> "FinalModel":
        names = [planned.name for planned in plan.states]
        if state is not None and state not in names:
            raise InputError(f"This run has no state '{state}'. {suggestion(state, filter(None, names))}")
        return cls(plan, last, names.index(state) if state else 0)

    @cached_property
    def functions(self) -> dict[str, EnergyFunction]:
        """Those that act in this state's box."""
        return self.plan.functions_in(self.plan.states[self.index].model, self.last.parameters)

    @cached_property
    def all_functions(self) -> dict[str, EnergyFunction]:
        return self.plan.functions(self.last.parameters) | self.functions

    @property
    def tables(self) -> dict[str, Table]:
        return {name: function for name, function in self.all_functions.items() if isinstance(function, Table)}

    @cached_property
    def state(self) -> PlannedState:
        planned = self.plan.at(self.last.parameters).states[self.index]
        return replace(planned, model=with_functions(planned.model, self.functions))

    @property
    def result(self) -> StateResult:
        return self.last.states[self.index]

    @property
    def ends(self) -> list[Configuration]:
        """Empty if no equilibrated box was left."""
        return self.last.next.starts[self.index]

    @property
    def timestep(self) -> float:
        return self.last.next.timesteps[self.index]

    @property
    def forms(self) -> dict[str, tuple[str, Mapping[str, float]]]:
        """The name and parameters of each built-in form."""
        forms: dict[str, tuple[str, Mapping[str, float]]] = {}
        for term in self.plan.interactions:
            if isinstance(term, FixedInteraction) and term.form:
                forms[term.name] = term.form, term.values
            elif isinstance(term, FormulaInteraction) and term.form:
                forms[term.name] = term.form, term.all_values(self.last.parameters[self.plan.indices[term.name]])
        return forms


def final_model(path: Path, state: str | None = None) -> FinalModel:
    folder = RunFolder(path)
    if folder.manifest() is None:
        raise InputError(f"{path} is not a run folder. Give the folder that ibi run wrote.")
    history, _ = folder.history()
    if not history:
        raise InputError(f"{path} holds no potential. Give a derive or refine run with at least one iteration.")
    return FinalModel.of(stored_plan(folder), last_accepted(history), state)
