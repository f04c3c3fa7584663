"""The model and potentials that a run delivered."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ibi.core import limits, units
from ibi.core.errors import InputError, suggestion
from ibi.inference.records import Iteration, StateResult, last_accepted
from ibi.inputs.fields import read_density
from ibi.physics.tables.formula import FormulaInteraction
from ibi.protocols.interaction import EnergyFunction, FixedInteraction, with_functions
from ibi.protocols.plan import Plan, PlannedState
from ibi.protocols.table import Table
from ibi.recipe.in_folder import stored_plan
from ibi.runs.fit_summary import FittedFriction
from ibi.runs.folder import RunFolder
from ibi.system.particles import BeadModel, Configuration, Model


@dataclass(frozen=True, eq=False)
class FinalModel:
    """One state of a run, with the delivered potentials."""

    plan: Plan
    last: Iteration
    index: int  # of the state
    frictions: Sequence[FittedFriction] = ()  # of all states
    temperature: float | None = None  # in place of the state's own
    density: float | None = None  # likewise, of all particles

    @classmethod
    def of(cls, plan: Plan, last: Iteration, state: str | None, summary: Mapping[str, Any]) -> "FinalModel":
        names = [planned.name for planned in plan.states]
        if state is not None and state not in names:
            raise InputError(f"This run has no state '{state}'. {suggestion(state, filter(None, names))}")
        frictions = [FittedFriction(**entry) for entry in summary.get("frictions", ())]
        return cls(plan, last, names.index(state) if state else 0, frictions)

    def at(self, temperature: float | str | None, density: float | str | None, keeps_state: bool) -> "FinalModel":
        """At another state point. Unless it `keeps_state`, in the box of the one that is nearest in temperature."""
        moved = self
        if temperature is not None:
            kelvin = self._in_kelvin(temperature)
            distances = [abs(state.model.temperature - kelvin) for state in self.plan.states]
            moved = replace(self, index=self.index if keeps_state else distances.index(min(distances)))
            moved = replace(moved, temperature=kelvin)
        return moved if density is None else replace(moved, density=moved._per_volume(density))

    def _in_kelvin(self, temperature: float | str) -> float:
        """A bare number is in the run's own unit."""
        kelvin = units.parse(temperature, "temperature", "K")
        if self.plan.units == "reduced" and not units.split_quantity(temperature)[1]:
            kelvin /= units.BOLTZMANN
        fitted = [state.model.temperature for state in self.plan.states]
        lowest, highest = min(fitted) / limits.TEMPERATURE_FACTOR, max(fitted) * limits.TEMPERATURE_FACTOR
        if not lowest <= kelvin <= highest:
            raise InputError(
                f"The temperature {temperature} is {kelvin:.4g} K, too far from where this run was fitted. Give one "
                f"from {lowest:.4g} to {highest:.4g} K."
            )
        return kelvin

    def _per_volume(self, density: float | str) -> float:
        model = self.state.model
        if not (isinstance(model, BeadModel) and model.pairs and model.is_homogeneous):
            raise InputError("Only a bulk liquid of beads can be given another density. Leave it out.")
        is_bare = not units.split_quantity(density)[1]
        per_volume = read_density(density, reduced=is_bare).per_volume(float(model.masses.mean()))
        if abs(per_volume / model.density - 1) > limits.DENSITY_CHANGE:
            raise InputError(
                f"The density {density} is {per_volume:.4g} /nm³, and the state's is {model.density:.4g}. Give one "
                f"within {limits.DENSITY_CHANGE:.0%} of that."
            )
        return per_volume

    @cached_property
    def _bare_model(self) -> Model:
        model = self.plan.at(self.last.parameters).states[self.index].model
        model = replace(model, temperature=self.temperature) if self.temperature else model
        return model.at_density(self.density) if self.density else model

    def friction(self, kind: str) -> FittedFriction | None:
        """Of this state, if one of that kind was fitted."""
        name = self.plan.states[self.index].name
        return next((fitted for fitted in self.frictions if (fitted.state, fitted.kind) == (name, kind)), None)

    @property
    def langevin_friction(self) -> float:
        fitted = self.friction("langevin")
        return fitted.friction_per_ps if fitted else self.state.dynamics.friction

    @cached_property
    def functions(self) -> dict[str, EnergyFunction]:
        """Those that act in this state's box."""
        return self.plan.functions_in(self._bare_model, self.last.parameters)

    @cached_property
    def all_functions(self) -> dict[str, EnergyFunction]:
        theta, indices = self.last.parameters, self.plan.indices
        return {
            term.name: term.in_state(self._bare_model).at(theta[indices[term.name]]) for term in self.plan.interactions
        }

    @property
    def tables(self) -> dict[str, Table]:
        return {name: function for name, function in self.all_functions.items() if isinstance(function, Table)}

    @cached_property
    def state(self) -> PlannedState:
        return replace(self.plan.states[self.index], model=with_functions(self._bare_model, self.functions))

    @property
    def result(self) -> StateResult:
        return self.last.states[self.index]

    @property
    def ends(self) -> list[Configuration]:
        """Empty if no equilibrated box was left."""
        ends = self.last.next.starts[self.index]
        return [end.filling(self._bare_model.box) for end in ends] if self.density else ends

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
    summary = folder.summary() if (path / "summary.json").exists() else {}
    return FinalModel.of(stored_plan(folder), last_accepted(history), state, summary)
