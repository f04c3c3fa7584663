"""From a composition to its atoms, its pairs and their references."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.formatting import two_figures
from ibi.core.manual import see
from ibi.physics.many_body.kinds import TripletTable
from ibi.physics.materials.elements import elements
from ibi.physics.materials.kinds import Material
from ibi.physics.materials.model import ReferenceModel, completed
from ibi.physics.pairs.reference import PairReference
from ibi.physics.scattering.experiment import read_totals
from ibi.physics.scattering.kinds import Scattering
from ibi.preparation.cutoffs import within_targets
from ibi.preparation.external import base_in, check_base, with_counts
from ibi.preparation.state_inputs import contents_of
from ibi.preparation.terms import Terms, targets_of
from ibi.protocols.problem import Problem
from ibi.structure.transform import to_real

_CUTOFF = 3.0  # in mean spacings
_NEAR_A_CONTACT = (0.85, 1.25)  # where an element's first peak is looked for, over its tabulated diameters
_FAR_TOO_COLD = 0.15  # of the Coulomb energy, that is kept; molten oxides keep over a quarter
_FIRST_SHELL = 1.25  # over a contact


def with_chemistry(terms: Terms, stated: Mapping[str, PairReference]) -> Terms:
    """The first state's material decides the reference, which all states share."""
    problem, first = terms.problem, terms.problem.states[0].system
    if problem.is_reduced or not all(isinstance(state.system, Material) for state in problem.states):
        raise terms.origin.error(("composition",), "needs real units, and every state to have one. Use beads.")
    assert isinstance(first, Material)
    if first.dielectric != 1:
        raise terms.origin.error(("dielectric",), "does not act on a composition. Remove it, or state the charges.")
    base = None
    if terms.has_a_base:
        check_base(terms)
        base = base_in(terms)
        problem = with_counts(problem, base)
    liquid_kt = min((state.kt for state in problem.states if state.phase == "liquid"), default=None)
    first_peak = _first_peak(terms, first)
    with terms.origin.at("beads" if first.types else "composition"):
        material, kept = (_stand_in if base else completed)(first, liquid_kt, first_peak)
    terms = Terms(_with_material(problem, material)).with_every_pair()
    spacing = max(contents_of(terms, state, 0.0).density ** (-1 / 3) for state in terms.problem.states)
    terms = terms.with_cutoffs(within_targets(terms, two_figures(_CUTOFF * spacing)))

    model = ReferenceModel.of(material)
    coldest = min(state.kt for state in problem.states)
    kt, made_for = (liquid_kt, liquid_kt) if liquid_kt else model.scales_of_a_glass(coldest)
    references = {}
    for name, (a, b) in terms.pair_types.items():
        if not base and (terms.pairs[name].fixed or terms.pairs[name].fit):
            if material.types[a].charge * material.types[b].charge:
                message = "would lose its charges with fixed or fit. Give the formula as its reference."
                raise terms.origin.error(("pairs", name), message)
            continue
        bond = stated[name].energy if name in stated else partial(model.bond, a, b, kt=made_for)
        coulomb = partial(model.coulomb, a, b, cutoff=terms.pairs[name].cutoff or 0.0)
        wall = None if name in stated else partial(model.wall, a, b, kt=made_for)
        references[name] = PairReference(
            partial(_sum, bond, coulomb),
            kt,
            model.contact(a, b),
            wall,
            is_scalable=not stated,
            is_of_a_glass=liquid_kt is None,
        )
    if base:
        return Terms(terms.problem, references, base=base)
    notes = [f"The reference is {model}. To change it, state bonding, or charges and diameters under beads."]
    warnings = []
    if kept < _FAR_TOO_COLD:
        warnings.append(
            "This is far too cold for a melt of such ions. If the sample is a glass, add phase: glass. " + see("frozen")
        )
    problem = _with_shells(terms.problem, model)
    return Terms(problem, references, notes=tuple(notes), warnings=tuple(warnings))


def _stand_in(material: Material, liquid_kt: float | None, first_peak: float | None) -> tuple[Material, float]:
    """Only its sizes matter, so a composition that no tabulated ions add up to is no fault."""
    try:
        return completed(material, liquid_kt, first_peak)
    except InputError:
        return completed(material.model_copy(update={"bonding": "covalent"}), liquid_kt, first_peak)


def _sum(bond: Callable[[Floats], Floats], coulomb: Callable[[Floats], Floats], r: Floats) -> Floats:
    return bond(r) + coulomb(r)


def _with_material(problem: Problem, material: Material) -> Problem:
    states = []
    for state in problem.states:
        assert isinstance(state.system, Material)
        amounts = state.system.composition
        if missing := amounts.keys() - material.types.keys():
            raise problem.origin.error(
                ("states",), f"the first lacks {missing.pop()}. Put one with all elements first."
            )
        types = {name: material.types[name] for name in amounts}
        if amounts != material.composition:
            types = {
                name: atom.model_copy(update={"fraction": amounts[name], "count": None}) for name, atom in types.items()
            }
        states.append(
            replace(state, system=state.system.model_copy(update={"types": types, "bonding": material.bonding}))
        )
    return replace(problem, states=states)


def _first_peak(terms: Terms, material: Material) -> float | None:
    """Of a single element's total. Tables miss it by a tenth where the melt is not bonded as the solid is."""
    state = terms.problem.states[0]
    sets = {total.name: total for total in state.all_of(Scattering)}
    if len(material.composition) > 1 or not sets:
        return None
    with terms.origin.at(*state.key("scattering")):
        total = next(iter(read_totals(sets, are_atoms=True).values()))
    atom = elements()[next(iter(material.composition))]
    r = np.linspace(_NEAR_A_CONTACT[0] * 2 * atom.covalent_radius, _NEAR_A_CONTACT[1] * 2 * atom.packed_radius, 200)
    top = int(np.argmax(to_real(total.q, r, "lorch") @ total.values))
    return float(r[top]) if 0 < top < len(r) - 1 else None


def _with_shells(problem: Problem, model: ReferenceModel) -> Problem:
    """A three-body term without a target acts on the first shell."""
    targeted = {name for state in problem.states for name in targets_of(state)}
    interactions = list(problem.interactions)
    for index, table in enumerate(interactions):
        if isinstance(table, TripletTable) and not (table.neighbours or table.cutoff or table.name in targeted):
            first, centre, last = Terms(problem).triplet_types(table)
            contact = max(model.contact(first, centre), model.contact(centre, last))
            interactions[index] = table.model_copy(update={"neighbours": round(_FIRST_SHELL * contact, 3)})
    return replace(problem, interactions=interactions)
