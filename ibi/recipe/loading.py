"""From a path, a shipped name or a dict to a validated recipe, with errors that point at the line."""

import copy
import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ibi.core.errors import InputError, suggestion
from ibi.formats import shipped
from ibi.formats.yaml_file import Document, Key, parse_yaml, read_yaml
from ibi.inputs.schema import Context, validated
from ibi.physics.many_body.kinds import DENSITY_SUFFIX
from ibi.recipe.schema import Recipe

RecipeLike = str | Path | Mapping[str, Any]

_OF_A_MATERIAL = ("composition", "bonding", "phase", "beads", "structure")


@dataclass(frozen=True)
class Loaded:
    recipe: Recipe
    name: str
    document: Document

    @property
    def title(self) -> str:
        """Empty if neither it nor its file's name says what it is. The run folder then names it."""
        return self.recipe.title or ("" if self.name == "recipe" else self.name)

    def error(self, key: Key, message: str) -> InputError:
        return self.document.error(key, message)

    def at(self, *key: str | int) -> AbstractContextManager[None]:
        return self.document.at(*key)


def load_recipe(source: RecipeLike, overrides: Mapping[str, Any] | None = None) -> Loaded:
    if isinstance(source, Mapping):
        document, folder, name = Document(copy.deepcopy(dict(source)), "recipe"), Path(), "recipe"
    else:
        path = recipe_path(source)
        document, folder, name = read_yaml(path), path.parent, path.stem
    if not isinstance(document.data, dict):
        raise InputError(f"{document.source} is not a recipe: it needs lines like 'temperature: 300 K'. See ibi init.")
    for dotted, value in (overrides or {}).items():
        _override(document, dotted, value)
    if document.data.get("task") == "validate" and "model" in document.data and "models" not in document.data:
        document.data["models"] = [document.data.pop("model")]
        document.inherited["models", 0] = ("model",)
    loaded = Loaded(
        validated(Recipe, document, Context(folder, document.data.get("units") == "reduced")), name, document
    )
    _refuse_unused_keys(loaded)
    _refuse_unknown_tolerances(loaded)
    return loaded


def _refuse_unused_keys(loaded: Loaded) -> None:
    """A key that this task would ignore is more likely a mistake than a comment."""
    recipe = loaded.recipe
    bead_keys: tuple[str, ...] = (
        "composition",
        "bonding",
        "phase",
        "beads",
        "molecules",
        "bonds",
        "angles",
        "dihedrals",
        "triplets",
        "local_densities",
        "forces",
        "structure",
        "exclusions",
        "dielectric",
        "units",
    )
    if recipe.has_external_model:  # it acts on a material's atoms
        bead_keys = tuple(key for key in bead_keys if key not in _OF_A_MATERIAL)
    unused: tuple[str, ...]
    in_pairs: tuple[str, ...]
    if recipe.task == "validate":
        what, unused, in_pairs = (
            "task: validate",
            (
                *bead_keys,
                "states",
                "model",
                "parameters",
                "properties",
                "compressibility",
                "update",
                "convergence",
                "reference_trajectory",
            ),
            (
                "cutoff",
                "fixed",
                "fit",
                "start",
                "kirkwood_buff",
                "knot_spacing",
                "reference",
                "closest",
                "coordination",
            ),
        )
    elif recipe.task == "refine" and recipe.model and recipe.has_external_model:
        what, unused, in_pairs = (
            "a correction to another engine's potential",
            (*bead_keys, "models", "thresholds", "rank_by", "parameters", "properties", "reference_trajectory"),
            ("select", "window", "typical"),
        )
    elif recipe.task == "refine" and recipe.model and recipe.parameters:
        what, unused, in_pairs = (
            "a fit of parameters",
            (*bead_keys, "models", "thresholds", "rank_by", "compressibility"),
            ("window", "typical", "fixed", "fit", "start", "kirkwood_buff", "reference"),
        )
    elif recipe.task == "refine" and recipe.model:
        what, unused, in_pairs = (
            "a refinement of atoms",
            (*bead_keys, "models", "thresholds", "rank_by"),
            ("window", "typical", "fixed"),
        )
    else:
        what, unused, in_pairs = (
            f"task: {recipe.task} on beads",
            ("model", "models", "parameters", "thresholds", "rank_by"),
            ("select", "window", "typical"),
        )
    is_of_molecules = bool(recipe.model) and not recipe.has_external_model
    for section, keys, place in [
        (recipe, unused, ()),
        *(
            (state, {*unused, *["counts"] * is_of_molecules} & set(type(state).model_fields), ("states", name))
            for name, state in recipe.states.items()
        ),
        *((pair, in_pairs, ("pairs", name)) for name, pair in recipe.pairs.items()),
    ]:
        for key in keys:
            if getattr(section, key) != type(section).model_fields[key].get_default(call_default_factory=True):
                raise loaded.error((*place, key), f"has no meaning for {what}. Remove it, or change the task.")


def _refuse_unknown_tolerances(loaded: Loaded) -> None:
    recipe = loaded.recipe
    bonded = [*recipe.bonds, *recipe.angles, *recipe.dihedrals, *recipe.triplets]
    bonded += [name + suffix for name in recipe.local_densities for suffix in ("", DENSITY_SUFFIX)]
    pairs, sets = (
        list(recipe.pairs),
        [name for section in (recipe, *recipe.states.values()) for name in section.scattering],
    )
    for key, terms in (("rmse_g", pairs), ("rmse_sq", pairs), ("overlap", bonded), ("r_factor", sets)):
        given = getattr(recipe.convergence, key)
        for name in set(given) - set(terms) if isinstance(given, dict) else ():
            raise loaded.error(("convergence", key, name), f"is no term that has this test. {suggestion(name, terms)}")


def recipe_path(source: str | Path) -> Path:
    path = Path(os.path.expanduser(source))
    if os.path.isfile(path):
        return path
    if str(source) in shipped.recipes():
        return shipped.recipes()[str(source)]
    if not path.suffix and len(path.parts) == 1 and not os.path.exists(path):
        raise InputError(f"'{source}' is neither a file nor a shipped recipe. {suggestion(source, shipped.recipes())}")
    return path


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    """{'a.b': 1} from ['a.b=1']."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write it as key.path=value, such as simulation.seed=2.")
        overrides[key.strip()] = parse_yaml(text, f"--set {key}").data
    return overrides


def _override(document: Document, dotted: str, value: Any) -> None:
    parts, section = dotted.split("."), document.data
    key: Key = ()
    while True:
        # A name may itself hold a dot.
        length = next((n for n in range(len(parts), 1, -1) if ".".join(parts[:n]) in section), 1)
        name, parts = ".".join(parts[:length]), parts[length:]
        key += (name,)
        if not parts or name not in section:
            document.overridden.add(key)
        if not parts:
            section[name] = value
            return
        inner = section.get(name)
        if isinstance(inner, str) and name in ("target", "fixed", "start", "forces", "reference", "dilute"):
            inner = {"trajectory" if name == "forces" else "file": inner}
        if isinstance(inner, str) and name == "reference_trajectory":
            inner = {"trajectory": inner}
        if not isinstance(inner, dict | None):
            raise InputError(f"--set {dotted}: '{name}' has no keys under it.")
        section[name] = section = dict(inner or {})


def dump(recipe: Recipe, file_name: Callable[[Path], str] = str, **options: Any) -> dict[str, Any]:
    """The recipe as it would be written, without what is unset."""
    context = Context(reduced=recipe.is_reduced, file_name=file_name)
    data = recipe.model_dump(mode="json", context=context, **options)
    return {
        key: value if key == "convergence" else _pruned(value)
        for key, value in data.items()
        if value not in (None, {}, [])
    }


def _pruned(value: Any) -> Any:
    if isinstance(value, list):
        return [_pruned(item) for item in value]
    if isinstance(value, dict):
        return {
            key: _pruned(item)
            for key, item in value.items()
            if item is not None and (item != {} or key not in _OPTIONAL_MAPS)
        }
    return value


_OPTIONAL_MAPS = {
    "parameters",
    "bonds",
    "angles",
    "dihedrals",
    "targets",
    "counts",
    "typical",
    "curves",
    "files",
    "select",
}
