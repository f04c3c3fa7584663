"""From a recipe to derive or refine to the objects of its problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ibi.formats.yaml_file import Key
from ibi.inputs.sources import CurveSource
from ibi.physics.bonded.kinds import AngleTable, BondTable, DihedralTable
from ibi.physics.diffusion.kinds import SelfDiffusion
from ibi.physics.external.box import composition_in
from ibi.physics.force_fields.kinds import ForceField, ForceFieldParameters, ReferenceTrajectory
from ibi.physics.force_fields.source import ModelSource
from ibi.physics.forces.kinds import Forces
from ibi.physics.interfaces.kinds import Interface
from ibi.physics.many_body.kinds import LocalDensityTable, TripletTable
from ibi.physics.materials.kinds import Material
from ibi.physics.pairs.kinds import ClosestApproach, Coordination, PairStructure, PairTable
from ibi.physics.pairs.prior import CorrectionPrior
from ibi.physics.scattering.kinds import Scattering
from ibi.physics.tables.kinds import DeclaredTable, TermDistribution
from ibi.physics.thermodynamics.kinds import (
    Compressibility,
    Density,
    KirkwoodBuffIntegral,
    Pressure,
    VaporisationEnthalpy,
)
from ibi.protocols.problem import DeclaredInteraction, DeclaredObservable, Problem, State
from ibi.recipe.loading import Loaded, RecipeLike, load_recipe
from ibi.recipe.molecule_files import with_molecule_files
from ibi.recipe.schema import Conditions, Recipe, StatePoint
from ibi.system.beads import Beads, System

TABLES: tuple[type[DeclaredTable], ...] = (
    PairTable,
    BondTable,
    AngleTable,
    DihedralTable,
    TripletTable,
    LocalDensityTable,
)
_MISSING_PAIRS = "is missing. Add it, like {W-W: {target: rdf.xvg, cutoff: 0.9 nm}}."


def problem_of(loaded: Loaded) -> Problem:
    """`loaded` has had its molecules' files read."""
    recipe = loaded.recipe
    if recipe.task == "validate":
        raise loaded.error(("task",), "validate fits nothing, so it poses no problem. Run it with ibi.run.")
    tables = [
        kind.taken_from(entry, name=name) for kind in TABLES for name, entry in getattr(recipe, kind.section).items()
    ]
    points = _state_points(recipe, tables)
    _check_keys(loaded, points)
    interactions: list[DeclaredInteraction] = list(tables)
    if recipe.parameters:
        interactions = [ForceFieldParameters.model_construct(free=recipe.parameters)]
    elif recipe.model:
        interactions = [table.model_copy(update={"prior": CorrectionPrior()}) for table in tables]
    return Problem(
        states=[_state(loaded, name, point) for name, point in points.items()],
        interactions=interactions,
        update=recipe.update,
        convergence=recipe.convergence,
        simulation=recipe.simulation,
        units=recipe.units,
        task=recipe.task,
        title=loaded.title,
        analyze=recipe.analyze,
        save_trajectory=recipe.save_trajectory,
        origin=replace(loaded.document, inherited=_inherited_keys(recipe, tables)),
    )


def _shared_targets(recipe: Recipe, tables: Sequence[DeclaredTable]) -> dict[str, CurveSource]:
    entries = {table.run_name: getattr(recipe, table.section)[table.name] for table in tables}
    return {name: entry.target for name, entry in entries.items() if entry.target}


def _state_points(recipe: Recipe, tables: Sequence[DeclaredTable]) -> dict[str, StatePoint]:
    """Every state with what it inherits filled in. A recipe without states has one, named ''."""
    points = {}
    for name, point in (recipe.states or {"": StatePoint()}).items():
        keys = ["temperature", "phase", "pressure", "compressibility", "scattering", "properties", "forces"]
        keys += ["reference_trajectory", "diffusion"]
        if not (point.density or point.structure):
            keys += ["density", "structure", "interface"]
        filled = {key: getattr(recipe, key) for key in keys if getattr(point, key) in (None, {})}
        if point.properties and point.properties.density and not point.density:
            filled["density"] = None  # its box begins at its own measured density
        points[name] = point.model_copy(update={**filled, "targets": _shared_targets(recipe, tables) | point.targets})
    return points


def _inherited_keys(recipe: Recipe, tables: Sequence[DeclaredTable]) -> dict[Key, Key]:
    inherited: dict[Key, Key] = {}
    for name, point in recipe.states.items():
        for key in Conditions.model_fields:
            if getattr(point, key) in (None, {}):
                inherited["states", name, key] = (key,)
        for table in tables:
            if table.run_name not in point.targets:
                inherited["states", name, "targets", table.run_name] = table.key("target")
    return inherited


def material_on(model: ModelSource, loaded: Loaded, conditions: Conditions) -> Material:
    """The atoms that another engine's potential is to act on. A structure can stand for their composition."""
    recipe, structure = loaded.recipe, conditions.structure or model.structure
    composition = recipe.composition
    assert model.external
    if not composition:
        from ibi.formats.trajectories.trajectory import Trajectory  # brings in MDAnalysis

        if not structure:
            raise loaded.error(("composition",), "is missing. Add it, like CuZr; or give a structure file.")
        with loaded.at("structure"):
            composition = composition_in(Trajectory.open(structure), model.external)
    shared = {"types": recipe.beads, "density": conditions.density, "counts": getattr(conditions, "counts", {})}
    return Material.taken_from(recipe, **shared, structure=structure, composition=composition, model=model)


def _state(loaded: Loaded, name: str, point: StatePoint) -> State:
    recipe = loaded.recipe
    system: System
    if recipe.model and recipe.model.external:
        system = material_on(recipe.model, loaded, point)
    elif recipe.model:
        system = ForceField.model_construct(model=recipe.model, density=point.density)
    else:
        shared = {"types": recipe.beads, "density": point.density, "structure": point.structure, "counts": point.counts}
        system = (Material if recipe.composition else Beads).taken_from(recipe, **shared)
    return State(
        system, point.temperature or 0.0, _observables(recipe, point), name, point.weight, phase=point.phase or "liquid"
    )


def _implies_pairs(recipe: Recipe) -> bool:
    """Whether its pairs need not be listed."""
    return bool(recipe.composition or recipe.has_external_model) or any(bead.diameter for bead in recipe.beads.values())


def _observables(recipe: Recipe, point: StatePoint) -> list[DeclaredObservable]:
    observables: list[DeclaredObservable] = []
    for name, pair in recipe.pairs.items():
        source = point.targets.get(name)
        # Beside a force field's own parameters a pair has no table, so its g(r) says how it is compared.
        keys = {key: getattr(pair, key) for key in ("cutoff", "select", "knot_spacing") if recipe.parameters}
        if source:
            observables.append(PairStructure.taken_from(source, name=name, target=source.file, **keys))
        elif recipe.parameters and not any(name in other.targets for other in recipe.states.values()):
            observables.append(PairStructure.model_construct(name=name, **keys))
    for name, source in point.targets.items():
        if name not in recipe.pairs:
            is_implied = name.count("-") == 1 and name not in recipe.bonds and _implies_pairs(recipe)
            kind = PairStructure if is_implied else TermDistribution
            observables.append(kind.taken_from(source, name=name, target=source.file))
    observables += [Scattering.taken_from(total, name=name) for name, total in point.scattering.items()]
    if point.pressure is not None:
        observables.append(Pressure.taken_from(point.pressure))
    if point.compressibility is not None:
        observables.append(Compressibility.taken_from(point.compressibility))
    for name, pair in recipe.pairs.items():
        if pair.kirkwood_buff is not None:
            observables.append(KirkwoodBuffIntegral.taken_from(pair.kirkwood_buff, pair=name))
        if pair.closest:
            observables.append(ClosestApproach.model_construct(pair=name, distance=pair.closest))
        if pair.coordination:
            observables.append(Coordination.taken_from(pair.coordination, pair=name))
    if point.properties and point.properties.density:
        observables.append(Density.taken_from(point.properties.density))
    if point.properties and point.properties.vaporisation_enthalpy:
        observables.append(VaporisationEnthalpy.taken_from(point.properties.vaporisation_enthalpy))
    if point.reference_trajectory:
        observables.append(ReferenceTrajectory.taken_from(point.reference_trajectory))
    if point.interface:
        observables.append(Interface.taken_from(point.interface))
    if point.diffusion:
        observables.append(SelfDiffusion.taken_from(point.diffusion))
    if point.forces:
        observables.append(Forces.taken_from(point.forces))
    return observables


def _check_keys(loaded: Loaded, points: Mapping[str, StatePoint]) -> None:
    """Those that a recipe must have. What they say is checked when the problem is prepared."""
    recipe = loaded.recipe
    if not (recipe.beads or recipe.model or recipe.composition):
        raise loaded.error(("beads",), "is missing. Add it, like {W: {mass: 18.015}}; or for atoms, a composition.")
    if recipe.bonding and not (recipe.composition or recipe.has_external_model):
        raise loaded.error(("bonding",), "is that of a composition. Add one, like SiO2, or remove it.")
    if recipe.composition and recipe.molecules:
        raise loaded.error(("molecules",), "cannot be in a composition, which has free atoms. Remove one of them.")
    for of_beads, cure in {"timestep": "Use simulation.timestep.", "solvent": "Remove it."}.items():
        if getattr(recipe, of_beads) and (recipe.model or recipe.composition):
            raise loaded.error((of_beads,), f"is for a model of beads. {cure}")
    has_data = any(point.scattering or point.properties or point.targets for point in points.values())
    has_sizes = _implies_pairs(recipe)
    if has_sizes and not (has_data or recipe.pairs):
        raise loaded.error(("scattering",), "is missing. Add a total, like {xray: {file: sq.dat, radiation: xray}}.")
    pairs_may_be_left_out = has_sizes or (
        recipe.model
        and any(point.scattering or point.properties or point.reference_trajectory for point in points.values())
    )
    if not (recipe.pairs or recipe.parameters or pairs_may_be_left_out):
        _check_lone_molecules(loaded, points)
    for name, point in points.items():
        if point.temperature is None:
            key = ("states", name, "temperature") if name else ("temperature",)
            raise loaded.error(key, "is missing. Add it, like '300 K'.")
    for name, pair in recipe.pairs.items():
        if pair.kirkwood_buff is not None and recipe.states:
            raise loaded.error(
                ("pairs", name, "kirkwood_buff"), "needs a pair with a target, in a recipe of one state."
            )


def _check_lone_molecules(loaded: Loaded, points: Mapping[str, StatePoint]) -> None:
    """Without pairs there is no liquid, so a key that describes one means that the pairs were forgotten."""
    recipe = loaded.recipe
    if not recipe.molecules or not (
        recipe.bonds or any(molecule.constraints for molecule in recipe.molecules.values())
    ):
        raise loaded.error(("pairs",), _MISSING_PAIRS)
    for point in points.values():
        for key in ("density", "structure", "pressure", "compressibility", "scattering"):
            if getattr(point, key) not in (None, {}):
                raise loaded.error(
                    ("pairs",), f"{_MISSING_PAIRS} To fit the bonded terms of a lone molecule, remove {key}."
                )
    if recipe.analyze:
        raise loaded.error(("analyze",), "is for liquids, and this recipe has no pairs. Remove it.")


def load(recipe: RecipeLike, overrides: Mapping[str, Any] | None = None) -> Problem:
    """The problem that a recipe poses, as objects to look at, change and `fit`. No target is read yet.

    The recipe is a path, the name of a shipped one, or a dict. `overrides` maps dotted keys to values.
    """
    return problem_of(with_molecule_files(load_recipe(recipe, overrides)))
