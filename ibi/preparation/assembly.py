"""Models, interactions and observables, put together from the plans of all topics."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from ibi.core import limits
from ibi.inputs.schema import Known
from ibi.physics.external.pressure import base_pressure
from ibi.physics.interfaces.kinds import Interface
from ibi.physics.pairs.kinds import ClosestApproach, Coordination, PairStructure
from ibi.physics.pairs.predicted import PredictedPair
from ibi.physics.pairs.target import on_grid
from ibi.physics.tables.spline import Spline, SplineInteraction
from ibi.physics.tables.target import Target
from ibi.physics.thermodynamics.evidence import ambient_pressure
from ibi.physics.thermodynamics.kinds import Pressure
from ibi.preparation.beads import BeadContents
from ibi.preparation.cutoffs import Ranges
from ibi.preparation.earlier_choices import EarlierChoices, as_used
from ibi.preparation.first_guess import guesses_of
from ibi.preparation.layers import observables_of, with_layer
from ibi.preparation.resolution import Resolution
from ibi.preparation.state_inputs import StateInput
from ibi.preparation.terms import Terms, targets_of
from ibi.protocols.interaction import Interaction
from ibi.protocols.observable import Observable
from ibi.protocols.problem import DeclaredObservable
from ibi.system.coordinates import BondedCoordinate, Coordinate, PairDistance
from ibi.system.particles import Model


@dataclass(frozen=True, eq=False)
class Assembly:
    """Models and targets are by the name of their state."""

    resolution: Resolution
    earlier: EarlierChoices
    ranges: Ranges

    @property
    def terms(self) -> Terms:
        return self.resolution.terms

    @cached_property
    def models(self) -> dict[str, Model]:
        return {given.state.name: self._model(given) for given in self.resolution.inputs}

    def _model(self, given: StateInput) -> Model:
        resolution, state, members = self.resolution, given.state, given.contents.members
        kept = self.earlier.grids.get(state.name, {})
        coordinates: list[Coordinate] = []
        for name in given.present:
            if name in resolution.bonded:
                plan = resolution.bonded[name]
                coordinates.append(BondedCoordinate(name, kept.get(name) or plan.grid, members[name], plan.term.kind))
            else:
                grid = next((kept[pair] for pair in resolution.pairs if pair in kept), None)
                coordinates.append(PairDistance(name, grid or resolution.pair_grid(given), members[name]))
        if given.experiment:
            coordinates = list(given.experiment.with_coordinates(tuple(coordinates), resolution.pair_grid(given)))
        for many_body in resolution.many_body.values():
            coordinates += many_body.coordinates(state.name)
        model = replace(given.contents.model(tuple(coordinates)), is_homogeneous=state.homogeneous)
        if layer := self.terms.layers.get(state.name):
            model = with_layer(model, layer, self.terms)
        own_kinds: list[Interaction | Observable] = [*self.terms.problem.all_of(Interaction), *state.all_of(Observable)]
        for kind in own_kinds:
            missing = [coordinate for coordinate in kind.coordinates(model) if coordinate.name not in model.coordinate]
            model = replace(model, coordinates=(*model.coordinates, *missing))
        return model

    @cached_property
    def targets(self) -> dict[str, dict[str, Target]]:
        return {given.state.name: self._targets(given) for given in self.resolution.inputs}

    def _targets(self, given: StateInput) -> dict[str, Target]:
        kept, targets = self.earlier.targets.get(given.state.name, {}), dict[str, Target]()
        is_constrained = any(not known.error for known in given.state.all_of(Known))
        is_partial = self.terms.is_material and len(self.terms.bead_types) > 1
        for name, coordinate in self.models[given.state.name].coordinate.items():
            if name in given.pairs:
                target = on_grid(
                    given.pairs[name], coordinate.grid, self.resolution.cutoffs[name], is_constrained, is_partial
                )
                is_too_short, is_chosen = self.ranges.is_too_short(name), bool(self.ranges.left_out(name))
                targets[name] = replace(target, wants_longer_range=is_too_short, has_chosen_range=is_chosen)
            elif name in given.bonded:
                targets[name] = given.bonded[name].target(coordinate.grid)
            if name in targets and name in kept:
                targets[name] = as_used(targets[name], kept[name])
        return targets

    @cached_property
    def splines(self) -> Mapping[str, Spline]:
        """Of every pair and bonded term that is not fixed. A formula's tells how its target is compared."""
        if self.earlier.splines:
            return self.earlier.splines
        splines = {}
        for name, plan in self.resolution.plain.items():
            if not plan.term.fixed:
                splines[name] = plan.spline([targets[name] for targets in self.targets.values() if name in targets])
        size = sum(spline.size for spline in splines.values())
        if size > limits.COEFFICIENTS:
            raise self.terms.origin.error(
                ("pairs",),
                f"the potentials need {size:,} coefficients; the limit is {limits.COEFFICIENTS:,}. Raise "
                "knot_spacing or shorten the cutoffs.",
            )
        return splines

    @cached_property
    def interactions(self) -> dict[str, Interaction]:
        """The fitted tables, the fixed ones, the many-body terms, and then those of the user's own kinds."""
        plans = self.resolution.plain
        states = [(self._first_model(given), self.targets[given.state.name]) for given in self.resolution.inputs]
        guesses = guesses_of(self.resolution, self.splines, states)
        tables: list[Interaction] = []
        for name, spline in self.splines.items():
            if name not in self.terms.only_observed:
                model, targets = next(state for state in states if name in state[1])
                table = plans[name].interaction(spline, guesses[name], model, targets[name])
                if isinstance(table, SplineInteraction):
                    table = replace(table, offset_error=self.ranges.left_out(name) * plans[name].kt)
                tables.append(table)
        tables += [plan.held(plan.nodes) for plan in plans.values() if plan.term.fixed]
        for many_body in self.resolution.many_body.values():
            tables = [*map(many_body.beside, tables), many_body.interaction]
        return {interaction.name: interaction for interaction in (*tables, *self.terms.problem.all_of(Interaction))}

    def _first_model(self, given: StateInput) -> Model:
        model = self.models[given.state.name]
        return model.at_density(math.exp(given.density.start[0])) if given.density else model

    def observables(self, given: StateInput, model: Model) -> tuple[Observable, ...]:
        state, observables = given.state, list[Observable]()
        for name, target in self.targets[state.name].items():
            if name not in given.estimated:
                plan = self.resolution.plain[name]
                observables.append(plan.observable(model, target, self.splines.get(name), self.interactions.get(name)))
        if given.experiment:
            few_parameters = bool(self.terms.force_field) or any(table.fit for table in self.terms.tables.values())
            grid = next(iter(model.pairs.values())).grid
            diameters = [bead.diameter or 0.0 for bead in self.terms.bead_types.values() if self.terms.small_angle]
            totals = given.experiment.observables(model.coordinates, grid, diameter=max(diameters, default=None))
            observables += [replace(total, few_parameters=few_parameters, goes_past_the_box=True) for total in totals]
            if self.terms.are_atoms and not (self.terms.force_field or state.one_of(Pressure)):
                observables.append(ambient_pressure())
        if self.terms.base and not state.one_of(Pressure):
            observables.append(base_pressure())
        asked_for = [pair.name for pair in state.all_of(PairStructure)]
        for name in given.present:
            has_curve = name in targets_of(state) or any(observable.name == name for observable in observables)
            if name in model.pairs and not has_curve and (given.experiment or given.estimated or name in asked_for):
                closest = given.contents.closest_contact(name) if isinstance(given.contents, BeadContents) else 0.0
                begins = self.splines[name].knots[0] if name in self.terms.references and name in self.splines else 0.0
                observables.append(PredictedPair(name, closest, float(begins)))
        for declared in state.all_of(DeclaredObservable):
            key = ("pairs", declared.pair) if isinstance(declared, Coordination | ClosestApproach) else None
            with self.terms.origin.at(*(key or state.key("properties"))):
                observables += filter(None, [declared.planned(model)])
        for many_body in self.resolution.many_body.values():
            observables += many_body.observables(state.name)
        if interface := state.one_of(Interface):
            observables += observables_of(self.terms.layers[state.name], interface, model)
        return (*observables, *state.all_of(Observable))
