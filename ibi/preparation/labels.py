"""What a problem says for the report and the exports alone."""

from dataclasses import replace

from ibi.core.estimate import Estimate
from ibi.physics.tables.stated import formula
from ibi.preparation.terms import Terms
from ibi.protocols.interaction import FixedInteraction
from ibi.protocols.plan import Plan, ReferenceSize
from ibi.protocols.problem import Problem
from ibi.system.beads import Beads, Molecule
from ibi.system.particles import BeadModel


def with_labels(plan: Plan, problem: Problem) -> Plan:
    """Folders of formats 1 and 2 left these to their recipe."""
    interactions = list(plan.interactions)
    for index, interaction in enumerate(interactions):
        table = Terms(problem).bonded.get(interaction.name)
        if table and table.fixed and table.fixed.form and isinstance(interaction, FixedInteraction):
            _, values, _ = formula(table.fixed, table.kind, problem.is_reduced)
            interactions[index] = replace(interaction, form=table.fixed.form, values=values)
    states = list(plan.states)
    for index, state in enumerate(problem.states):
        model = states[index].model
        if isinstance(state.system, Beads) and isinstance(model, BeadModel):
            sizes = {name: _reference_size(molecule) for name, molecule in state.system.molecules.items()}
            model = replace(model, excluded_bonds=state.system.exclusions)
            states[index] = replace(states[index], model=model, reference_sizes=sizes)
    task = "refine" if Terms(problem).are_atoms or Terms(problem).has_a_base else problem.task
    return replace(plan, states=tuple(states), interactions=tuple(interactions), units=problem.units, task=task)


def _reference_size(molecule: Molecule) -> ReferenceSize:
    stated = molecule.radius_of_gyration, molecule.end_to_end
    return ReferenceSize(*(Estimate(length.value, length.error or 0.0) if length else None for length in stated))
