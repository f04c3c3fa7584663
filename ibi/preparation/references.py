"""What each pair's table is added to: a material's chemistry, a colloid's core, or the user's own formula."""

from dataclasses import replace

from ibi.physics.materials.kinds import Material
from ibi.physics.pairs.reference import PairReference
from ibi.physics.tables.stated import stated_energy
from ibi.preparation.colloids import with_cores
from ibi.preparation.materials import with_chemistry
from ibi.preparation.terms import Terms
from ibi.system.beads import Beads


def with_references(terms: Terms) -> Terms:
    """With the pairs, cutoffs and sizes that those imply written into its problem."""
    systems = [state.system for state in terms.problem.states]
    if any(isinstance(system, Material) for system in systems):
        terms = with_chemistry(terms, _stated(terms))
    elif any(bead.diameter for system in systems if isinstance(system, Beads) for bead in system.types.values()):
        terms = with_cores(terms, _stated(terms))
    else:
        terms = replace(terms, references=_stated(terms))
    if terms.references and terms.uses_forces:
        raise terms.origin.error(
            ("forces",), "cannot be matched on a reference, a composition or a diameter. Use beads."
        )
    return terms


def _stated(terms: Terms) -> dict[str, PairReference]:
    problem, references = terms.problem, {}
    kt = min(state.kt for state in problem.states)
    for name, pair in terms.pairs.items():
        if pair.reference is None:
            continue
        if terms.are_atoms or pair.fixed or pair.fit:
            message = "is for a free table between beads. Remove it, or remove fit, fixed or model."
            raise terms.origin.error(pair.key("reference"), message)
        with terms.origin.at(*pair.key("reference")):
            references[name] = PairReference(stated_energy(pair.reference, "pair", problem.is_reduced, kt)[0], kt)
    return references
