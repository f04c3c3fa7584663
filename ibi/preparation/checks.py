"""What is wrong with a problem as a whole, as far as that shows without reading a file."""

import itertools
from collections import Counter

from ibi.core.errors import InputError, suggestion
from ibi.core.geometry import BONDED
from ibi.inputs.fields import checked_name
from ibi.inputs.schema import Known
from ibi.physics.diffusion.kinds import SelfDiffusion
from ibi.physics.force_fields.kinds import ForceField
from ibi.physics.forces.kinds import Forces
from ibi.physics.interfaces.kinds import Interface
from ibi.physics.many_body.kinds import ManyBodyTable
from ibi.physics.pairs.kinds import ClosestApproach, Coordination, PairStructure
from ibi.physics.scattering.kinds import Scattering
from ibi.physics.tables.kinds import DeclaredTable, DeclaredTarget
from ibi.physics.thermodynamics.kinds import (
    Compressibility,
    Density,
    KirkwoodBuffIntegral,
    Pressure,
    VaporisationEnthalpy,
)
from ibi.preparation.terms import Terms, density_error, needs_no_target, targets_of
from ibi.protocols.interaction import Interaction
from ibi.protocols.observable import CurveObservable, Observable, ScalarObservable
from ibi.protocols.problem import DeclaredObservable, State
from ibi.system.beads import Beads
from ibi.system.filling import species_of


def check_problem(terms: Terms) -> None:
    _check_names(terms)
    _check_many_body(terms)
    _check_forces(terms)
    for state in terms.problem.states:
        _check_observables(terms, state)
        _check_properties(terms, state)
        _check_uncertain_density(terms, state)
        _check_bonded_terms(terms, state)
        check_diffusion(terms, state)
    for table in terms.tables.values():
        _check_table(terms, table)
    declared = [table for table in terms.problem.all_of(DeclaredTable) if not table.fixed]
    with_parameters = [interaction for interaction in terms.problem.all_of(Interaction) if interaction.blocks]
    if not (declared or with_parameters or terms.force_field or _is_worth_sampling(terms)):
        message = "every interaction is fixed, so there is nothing to fit. Remove fixed from one."
        raise terms.origin.error(("pairs",), message)


def _is_worth_sampling(terms: Terms) -> bool:
    """Though it has nothing to fit. A rigid ring is still tested and exported."""
    system = terms.problem.states[0].system
    if not isinstance(system, Beads):
        return False
    return bool(
        system.timestep or system.solvent or any(molecule.constraints for molecule in system.molecules.values())
    )


def check_molecules(terms: Terms) -> None:
    """What a solvent, a constraint or a virtual site cannot be combined with."""
    problem, error = terms.problem, terms.origin.error
    is_dilute = problem.simulation.platform == "dilute"
    for system in (state.system for state in problem.states if isinstance(state.system, Beads)):
        obstacles = {"forces": terms.uses_forces, "the platform dilute": is_dilute}
        for name, molecule in system.molecules.items():
            if molecule.charges and terms.pairs:
                raise error(("molecules", name, "charges"), "beside pairs, a type has one charge. Add a type for each.")
            if molecule.constraints or molecule.virtual_sites or molecule.listed_pairs:
                for obstacle in (obstacle for obstacle, holds in obstacles.items() if holds):
                    message = f"its constraints, virtual sites or listed pairs cannot be fitted with {obstacle}."
                    raise error(("molecules", name), f"{message} Remove one of them.")
        obstacles |= {
            "pairs": bool(terms.pairs),
            "a density or a structure": bool(system.density or system.structure),
            "reduced units": problem.is_reduced,
        }
        for obstacle in (obstacle for obstacle, holds in obstacles.items() if holds and system.solvent):
            raise error(("solvent",), f"cannot be used with {obstacle}. Remove one of them.")


def check_states(terms: Terms) -> None:
    problem, error = terms.problem, terms.origin.error
    names = [state.name.lower() for state in problem.states]
    if not names:
        raise error(("states",), "is empty. Add one, like State(system, 300, observables).")
    if len(names) > 1 and ("" in names or len(set(names)) < len(names)):
        raise error(("states",), "each of several states needs a name of its own, like State(..., name='hot').")
    if any(isinstance(state.system, ForceField) != terms.are_atoms for state in problem.states):
        raise error(("states",), "cannot mix Beads with a ForceField. Fit them apart.")
    if terms.force_field and (not terms.are_atoms or len(problem.interactions) > 1):
        raise error(("parameters",), "are those of a ForceField, and are fitted alone. Remove the other interactions.")
    for state in (state for state in problem.states if state.phase == "glass"):
        _check_glass(terms, state)
    if not terms.are_atoms:
        return
    if problem.simulation.platform == "dilute":
        raise error(("simulation", "platform"), "dilute is for beads only. Use auto.")
    for table in terms.tables.values():
        if table.kind != "pair" or table.fixed:
            raise error(
                table.key(), "cannot be added to a force field, which takes only fitted pair tables. Remove it."
            )


def _check_glass(terms: Terms, state: State) -> None:
    system, problem = state.system, terms.problem
    obstacles = {
        "a force field": not isinstance(system, Beads),
        "lone molecules": isinstance(system, Beads) and system.molecules and not terms.pairs,
        "a compressibility or a Kirkwood-Buff integral": state.one_of(Compressibility)
        or state.one_of(KirkwoodBuffIntegral),
        "force matching": not problem.update.fits_structure,
        "the platform dilute": problem.simulation.platform == "dilute",
    }
    for obstacle in (name for name, holds in obstacles.items() if holds):
        raise terms.origin.error(state.key("phase"), f"a glass cannot be fitted with {obstacle}. Remove one of them.")


def _check_names(terms: Terms) -> None:
    """Names become file names, and some file systems ignore their case."""
    problem = terms.problem
    named = [(table.run_name, table.key()) for table in (*problem.all_of(DeclaredTable), *terms.only_observed.values())]
    for interaction in problem.all_of(Interaction):
        with terms.origin.at("interactions"):
            named.append((checked_name(interaction.name), ("interactions", interaction.name)))
    counts = Counter(name.lower() for name, _ in named)
    for name, key in named:
        if counts[name.lower()] > 1:
            raise terms.origin.error(key, "shares its name, and so its file, with another interaction. Rename one.")


def _check_table(terms: Terms, table: DeclaredTable) -> None:
    problem, error = terms.problem, terms.origin.error
    has_target = any(table.run_name in targets_of(state) for state in problem.states)
    can_do_without = table.kind in ("pair", "triplet") and any(map(needs_no_target, problem.states))
    if not (table.fixed or terms.uses_forces or has_target or can_do_without):
        raise error(table.key("target"), "is missing. Give a target, or hold the potential with fixed.")
    if table.fixed and table.fit:
        raise error(table.key(), "has both fixed and fit. Keep one.")
    if table.fit and table.fit.file:
        raise error(table.key("fit"), "needs a form or an expression. To refine a table, give it as start.")
    if table.fit and problem.update.method == "ibi":
        raise error(("update", "method"), "ibi cannot fit the parameters of a formula. Use auto.")


def _check_many_body(terms: Terms) -> None:
    problem, error = terms.problem, terms.origin.error
    for table in problem.all_of(ManyBodyTable):
        if not terms.pairs:
            raise error(table.key(), "needs a liquid, and this recipe has no pairs. Add them.")
        if table.start in ("hnc", "pmf"):
            raise error(table.key("start"), f"{table.start} does not suit a many-body term. Use auto.")
        if problem.simulation.platform == "dilute":
            raise error(("simulation", "platform"), f"dilute knows no many-body terms, such as {table.name}. Use auto.")
        if problem.update.method == "ibi" and not table.fixed:
            raise error(("update", "method"), f"ibi cannot fit a many-body term, such as {table.name}. Use auto.")


def _check_forces(terms: Terms) -> None:
    problem, error = terms.problem, terms.origin.error
    for interaction in problem.all_of(Interaction):
        if terms.uses_forces or (problem.update.method == "ibi" and interaction.blocks):
            raise error(("interactions", interaction.name), "can be fitted only by Newton's method, without forces.")
    if terms.uses_forces and terms.are_atoms:
        raise error(("model",), "force matching is for beads. Remove it, or map the atoms with ibi map.")
    if terms.uses_forces and not any(state.one_of(Forces) for state in problem.states):
        message = "is missing, and force matching needs it. Add it, like {trajectory: beads.dump, units: real}."
        raise error(("forces",), message)
    if problem.update.fits_structure:
        return
    cure = "cannot be met by force matching alone. Remove it; or use the method auto, with start: force-matching."
    for state in problem.states:
        for key, kind in {"pressure": Pressure, "compressibility": Compressibility, "scattering": Scattering}.items():
            if state.one_of(kind):
                raise error(state.key(key), cure)
        for integral in state.all_of(KirkwoodBuffIntegral):
            raise error(("pairs", integral.pair, "kirkwood_buff"), cure)


def _check_observables(terms: Terms, state: State) -> None:
    problem, error = terms.problem, terms.origin.error
    for target in state.all_of(DeclaredTarget):
        key = state.key("targets", target.name)
        if target.name not in terms.tables:
            raise error(key, f"is no interaction of this recipe. {suggestion(target.name, terms.tables)}")
        if isinstance(target, PairStructure) != (target.name in terms.pairs):
            raise error(key, "is of the wrong kind. Give a pair a PairStructure, and other terms a TermDistribution.")
    for total in state.all_of(Scattering):
        if total.name in terms.plain:
            raise error(state.key("scattering", total.name), "shares its name with a term. Rename it.")
        if problem.simulation.platform == "dilute":
            raise error(("simulation", "platform"), "dilute cannot give a scattering total. Use auto.")
    if (state.one_of(Scattering) or terms.force_field) and problem.update.method == "ibi":
        raise error(("update", "method"), "ibi needs a table and a g(r) for every pair. Use auto.")
    for known in (known for known in state.observables if isinstance(known, Coordination | ClosestApproach)):
        if known.pair not in terms.pairs:
            raise error(("pairs", known.pair), f"is no pair of this problem. {suggestion(known.pair, terms.pairs)}")
        if terms.uses_forces or problem.update.method == "ibi":
            raise error(
                ("pairs", known.pair), "closest and coordination need Newton's method, without forces. Use auto."
            )
    for integral in state.all_of(KirkwoodBuffIntegral):
        if integral.pair not in targets_of(state):
            raise error(("pairs", integral.pair, "kirkwood_buff"), "needs a pair with a target. Give it one.")
    with terms.origin.at(*state.key("observables")):
        names = [checked_name(curve.name) for curve in state.all_of(CurveObservable)]
        names += [
            getattr(declared, "name", None) or getattr(declared, "pair", "") + type(declared).__name__
            for declared in state.all_of(DeclaredObservable)
        ]
        names += [scalar.name for scalar in state.all_of(ScalarObservable)]
        for name, count in Counter(names).items():
            if count > 1:
                raise InputError(f"has {name} twice. Keep one, or rename one.")


def _check_properties(terms: Terms, state: State) -> None:
    error = terms.origin.error
    if (state.one_of(Density) or state.one_of(VaporisationEnthalpy)) and not terms.force_field:
        message = (
            "are matched by a force field's own parameters. Add parameters; or for tables, constrain the pressure."
        )
        raise error(state.key("properties"), message)
    if terms.force_field and state.one_of(Pressure) and not state.one_of(Density):
        message = (
            "with parameters, this is the pressure at which the density is matched. Add properties: {density: ...}."
        )
        raise error(state.key("pressure"), message)
    if terms.force_field and any(known.error for known in state.all_of(Known)):
        message = "with parameters, only the properties can have an error. Give the pressure and the like alone."
        raise error(state.key() or ("parameters",), message)
    if terms.force_field and not (targets_of(state) or needs_no_target(state) or state.all_of(Observable)):
        message = "has nothing to be fitted to. Add a pair's target, scattering or properties."
        raise error(state.key() or ("parameters",), message)


def _check_uncertain_density(terms: Terms, state: State) -> None:
    system, problem = state.system, terms.problem
    if not density_error(state):
        return
    obstacles = {
        "a force field": not isinstance(system, Beads),
        "another engine's potential": terms.has_a_base,
        "molecules": getattr(system, "molecules", None),
        "a structure file": getattr(system, "structure", None),
        "many-body terms": problem.all_of(ManyBodyTable),
        "kinds of your own": problem.all_of(Interaction) or state.all_of(Observable),
        "forces": terms.uses_forces,
        "the method ibi": problem.update.method == "ibi",
        "the platform dilute": problem.simulation.platform == "dilute",
    }
    for obstacle in (name for name, holds in obstacles.items() if holds):
        raise terms.origin.error(state.key("density"), f"cannot be inferred with {obstacle}. Give its value alone.")


def check_diffusion(terms: Terms, state: State) -> None:
    system, key = state.system, state.key("diffusion")
    if not (diffusion := state.one_of(SelfDiffusion)):
        return
    obstacles = {
        "atoms": terms.are_atoms or terms.has_a_base,
        "lone molecules": not terms.pairs,
        "a glass": state.phase == "glass",
        "an interface": state.one_of(Interface) or not state.homogeneous,
        "the platform dilute": terms.problem.simulation.platform == "dilute",
    }
    for obstacle in (name for name, holds in obstacles.items() if holds):
        raise terms.origin.error(key, f"is for a bulk liquid of beads, and not for {obstacle}. Remove it.")
    assert isinstance(system, Beads)
    species = [name for name in species_of(system, terms.origin) if system.counts.get(name) != 0]
    if diffusion.of and diffusion.of not in species:
        raise terms.origin.error((*key, "of"), f"is no free bead or molecule. {suggestion(diffusion.of, species)}")


def _check_bonded_terms(terms: Terms, state: State) -> None:
    molecules = state.system.molecules if isinstance(state.system, Beads) else {}
    for (name, molecule), kind in itertools.product(molecules.items(), BONDED):
        known = [table.name for table in terms.bonded.values() if table.kind == kind]
        for term in getattr(molecule, f"{kind}s"):
            if term not in known:
                message = f"is not under the top-level {kind}s. {suggestion(term, known)}"
                raise terms.origin.error(("molecules", name, f"{kind}s", term), message)
