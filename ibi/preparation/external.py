"""A material whose base potential is another engine's: its box, and the model that holds that base."""

from dataclasses import fields, replace

import numpy as np

from ibi.physics.external.base import base_of
from ibi.physics.external.box import counts_of
from ibi.physics.materials.elements import elements
from ibi.physics.materials.kinds import Material
from ibi.preparation.terms import Terms
from ibi.protocols.interaction import Interaction
from ibi.protocols.problem import Problem
from ibi.sampling.external.model import BasePotential, ExternalModel
from ibi.system.particles import BeadModel

_STAND_IN_NODES = 1000


def base_in(terms: Terms) -> BasePotential:
    """The first state's, which all share."""
    material = terms.problem.states[0].system
    assert isinstance(material, Material) and material.model and material.model.external
    masses = {symbol: elements()[symbol].mass for symbol in material.composition}
    masses |= {symbol: atom.mass for symbol, atom in material.types.items() if symbol in masses}
    with terms.origin.at("model"):
        return base_of(material.model.external, masses)


def check_base(terms: Terms) -> None:
    problem, error = terms.problem, terms.origin.error
    if len({repr(getattr(state.system, "model", None)) for state in problem.states}) > 1:
        raise error(("states",), "must all have the same model. Fit them apart.")
    if problem.simulation.platform == "dilute":
        raise error(("simulation", "platform"), "dilute is for beads only. Use auto.")
    for table in terms.tables.values():
        if table.kind != "pair":
            raise error(table.key(), "cannot be added to another engine's potential, which takes only pair tables.")
    for table in terms.pairs.values():
        stated = {"fit": table.fit, "reference": table.reference, "start": table.start not in ("auto", "zero")}
        for key in (key for key, is_stated in stated.items() if is_stated):
            raise error(table.key(key), "has no meaning for a correction, which is a free table from zero. Remove it.")
    for interaction in problem.all_of(Interaction):
        raise error(("interactions", interaction.name), "cannot be run by another engine. Use pair tables.")


def with_counts(problem: Problem, base: BasePotential) -> Problem:
    """In each state that has neither counts nor a structure."""
    states = []
    for state in problem.states:
        material = state.system
        assert isinstance(material, Material) and material.model
        is_stated = material.structure or material.counts or any(atom.count for atom in material.types.values())
        if not is_stated:
            counts = counts_of(material.composition, material.model.count, base.seconds_per_atom)
            material = material.model_copy(update={"counts": counts})
        states.append(replace(state, system=material))
    return replace(problem, states=states)


def on_its_base(model: BeadModel, terms: Terms) -> ExternalModel:
    assert terms.base is not None
    present, stand_ins = {model.bead_types[kind] for kind in model.kinds}, {}
    for name, ends in terms.pair_types.items():
        if set(ends) <= present:
            nodes = np.linspace(0, terms.pairs[name].cutoff or 0.0, _STAND_IN_NODES)
            stand_ins[" ".join(ends)] = terms.references[name].table(nodes)
    shared = {field.name: getattr(model, field.name) for field in fields(BeadModel)}
    return ExternalModel(**shared, base=terms.base, stand_ins=dict(stand_ins))
