"""A recipe in its run folder."""

import os
from dataclasses import replace
from pathlib import Path

import ibi.physics.stored_kinds  # noqa: F401  (every kind must be known before a folder is read)
from ibi.core.units import COULOMB
from ibi.formats.atomic import write_file
from ibi.formats.yaml_file import yaml_text
from ibi.preparation.format_1 import rebuilt_plan
from ibi.preparation.labels import with_labels
from ibi.preparation.settings import with_settings
from ibi.protocols.plan import Plan
from ibi.protocols.problem import Problem
from ibi.recipe.identity import identity, with_free_keys
from ibi.recipe.loading import Loaded, dump, load_recipe
from ibi.recipe.resolved import Resolved, with_limits
from ibi.recipe.schema import Recipe
from ibi.recipe.translation import load, problem_of
from ibi.runs.folder import RunFolder
from ibi.runs.identity import content_hash, inputs_of
from ibi.runs.provenance import FORMAT
from ibi.runs.sampled_model import References
from ibi.system.beads import Beads
from ibi.system.particles import BeadModel


def folder_for(loaded: Loaded, out: str | Path | None) -> RunFolder:
    path = Path(out).expanduser() if out is not None else Path("runs") / loaded.name
    return RunFolder(path, (*inputs_of(loaded.recipe), Path(loaded.document.source)))


def _left_in_place(recipe: Recipe) -> set[Path]:
    """These may be huge, or include other files by relative paths."""
    paths: list[Path | None] = [*recipe.solvent.files] if recipe.solvent else []
    for model in filter(None, (recipe.model, *recipe.models)):
        paths += [model.trajectory, model.topology, *(model.forcefield or ()), model.ase.file if model.ase else None]
    for conditions in (recipe, *recipe.states.values()):
        if conditions.forces:
            paths += [conditions.forces.trajectory, conditions.forces.topology]
        paths.append(conditions.interface.trajectory if conditions.interface else None)
    return set(filter(None, paths))


def begin(folder: RunFolder, asked: Recipe, resolved: Recipe, prepared: Plan | References) -> None:
    """Begin a run or take it up again. With copies of its inputs, the folder can be moved and resumed on its own."""
    in_place = _left_in_place(resolved)

    def place_of(path: Path) -> str:
        if not path.exists():  # one of OpenMM's own force fields, like amber14/tip3p.xml
            return path.name if path.parent.is_dir() else Path(*path.parts[-2:]).as_posix()
        if path in in_place or path.is_dir():
            return relative_path(path, folder.path)
        copy = folder.path / "inputs" / content_hash(path)[:8] / path.name
        if not copy.exists():
            write_file(copy, path.read_bytes())
        return copy.relative_to(folder.path).as_posix()

    # The plan holds all that a fit needs, so it can also go on where the files that were left in place are not.
    written = load_recipe(dump(resolved)).recipe  # a density by mass comes back with other last digits
    moved = identity(written, lambda path: path.name if path in in_place else content_hash(path))
    folder.begin([identity(asked), identity(written), moved], prepared, has_recipe=True)
    write_file(folder.recipe_file, yaml_text(dump(resolved, place_of)))


def taken_up(loaded: Loaded, folder: RunFolder, platform: str, workers: int) -> Resolved:
    """The folder's own fit, with what may change between runs taken from this recipe."""
    recipe = with_free_keys(load_recipe(folder.recipe_file).recipe, loaded.recipe)
    plan = with_settings(stored_plan(folder), problem_of(replace(loaded, recipe=recipe)), platform, workers)
    return Resolved(with_limits(recipe, plan), plan)


def relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return str(path)


def stored_plan(folder: RunFolder) -> Plan:
    """The plan of a derive or refine run of any release, as it was when the run began."""
    manifest = folder.manifest()
    if manifest is None or manifest.format == FORMAT:
        return folder.plan()
    problem = load(folder.recipe_file)
    if manifest.format == 2:
        return _with_dielectrics(with_labels(folder.plan(), problem), problem)
    with folder.reading():
        return rebuilt_plan(problem, folder.store, folder.history()[0])


def _with_dielectrics(plan: Plan, problem: Problem) -> Plan:
    """Format 2 stored the screened charges alone, and an export needs them as they were stated."""
    states = list(plan.states)
    for k, (state, stated) in enumerate(zip(states, problem.states, strict=True)):
        if isinstance(state.model, BeadModel) and isinstance(stated.system, Beads):
            dielectric = stated.system.dielectric * (COULOMB if problem.is_reduced else 1.0)
            states[k] = replace(state, model=replace(state.model, dielectric=dielectric))
    return replace(plan, states=tuple(states))
