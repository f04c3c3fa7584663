"""A recipe's terms and states, with what they inherit filled in, and the checks that need no file."""

import itertools

from ibi.core.errors import suggestion
from ibi.formats.yaml_file import Key
from ibi.model.geometry import BONDED, Kind
from ibi.planning.many_body_terms import ManyBodyTerm, many_body_terms, readings_of
from ibi.planning.stated_potentials import stated_energy
from ibi.recipe.force_field_schema import Properties
from ibi.recipe.loading import Loaded
from ibi.recipe.many_body_schema import DENSITY_SUFFIX
from ibi.recipe.schema import Entry, Pair, Recipe, StatePoint, Term

_PLAIN_KINDS: tuple[Kind, ...] = ("pair", *BONDED)
_CUTOFF_FOR_ATOMS = 0.8  # in nm: three shells of water, and within a force field's own


def terms(recipe: Recipe) -> dict[str, tuple[Kind, Term]]:
    """The pairs and the bonded terms."""
    return {name: (kind, entry) for kind in _PLAIN_KINDS for name, entry in getattr(recipe, f"{kind}s").items()}


def many_body_of(loaded: Loaded) -> dict[str, ManyBodyTerm]:
    recipe = loaded.recipe
    return many_body_terms(recipe.triplets, recipe.local_densities, recipe.beads, loaded.document)


def all_entries(recipe: Recipe) -> list[tuple[str, tuple[str, str], Entry]]:
    """The name in a run, the key and the entry of every term."""
    sections = [*(f"{kind}s" for kind in _PLAIN_KINDS), "triplets", "local_densities"]
    return [
        (name + DENSITY_SUFFIX * (section == "local_densities"), (section, name), entry)
        for section in sections
        for name, entry in getattr(recipe, section).items()
    ]


def uses_forces(recipe: Recipe) -> bool:
    starts = (entry.start for _, _, entry in all_entries(recipe))
    return "force-matching" in (recipe.update.method, *starts)


def state_points(recipe: Recipe) -> dict[str, StatePoint]:
    """Every state with what it inherits filled in. A recipe without states has one, named ''."""
    points = {}
    for name, own in (recipe.states or {"": StatePoint()}).items():
        inherited = ["temperature", "pressure", "compressibility", "scattering", "properties", "forces"] + (
            [] if own.density or own.structure else ["density", "structure"]
        )
        shared = {term: entry.target for term, _, entry in all_entries(recipe) if entry.target}
        filled = {key: getattr(recipe, key) for key in inherited if getattr(own, key) in (None, {})}
        measured = own.properties if recipe.density else own.properties or recipe.properties
        if measured and measured.density and not own.density:  # the box begins at the density that is to be matched
            filled["density"] = measured.density.value
        points[name] = own.model_copy(update={**filled, "targets": shared | own.targets})
    return points


def state_key(recipe: Recipe, state: str, key: str) -> Key:
    """Where the value that `state` uses for `key` was written."""
    return ("states", state, key) if state and getattr(recipe.states[state], key) else (key,)


def pair_types(loaded: Loaded) -> dict[str, tuple[str, str]]:
    beads, found = loaded.recipe.beads, dict[str, tuple[str, str]]()
    for name in loaded.recipe.pairs:
        known = [(a, b) for a, b in readings_of(name, 2, beads)]
        if len(known) != 1:
            possible = [f"{a}-{b}" for a, b in itertools.islice(itertools.combinations_with_replacement(beads, 2), 50)]
            raise loaded.error(("pairs", name), f"is not two bead types joined by '-'. {suggestion(name, possible)}")
        if twin := next((other for other, pair in found.items() if sorted(pair) == sorted(known[0])), None):
            raise loaded.error(("pairs", name), f"is the same pair as {twin}. Keep one.")
        found[name] = known[0]
    return found


def check_entries(loaded: Loaded) -> None:
    recipe = loaded.recipe
    if not (recipe.beads or recipe.model):
        raise loaded.error(("beads",), "is missing. Add it, like {W: {mass: 18.015}}.")
    if not recipe.pairs and not recipe.parameters:
        _check_lone_molecules(loaded)
    entries, points = all_entries(recipe), state_points(recipe)
    names = [name for name, _, _ in entries]
    _check_many_body(loaded)
    _check_forces(loaded)
    for state, point in points.items():
        if point.temperature is None:
            raise loaded.error(
                ("states", state, "temperature") if state else ("temperature",),
                "is missing. Add it, like '300 K'.",
            )
        _check_totals_and_properties(loaded, state, point)
        for name in set(point.targets) - set(names):
            raise loaded.error(
                ("states", state, "targets", name),
                f"is no interaction of this recipe. {suggestion(name, names)}",
            )
    file_names, has_forces = [name.lower() for name in names], uses_forces(recipe)
    for name, key, entry in entries:
        if file_names.count(name.lower()) > 1:
            raise loaded.error(key, "shares its name, and so its file, with another interaction. Rename one.")
        given = (name in p.targets or (key[0] == "pairs" and needs_no_target(p)) for p in points.values())
        if not (entry.fixed or has_forces or any(given)):
            raise loaded.error((*key, "target"), "is missing. Give a target, or hold the potential with fixed.")
        if entry.fixed and entry.fit:
            raise loaded.error(key, "has both fixed and fit. Keep one.")
        if entry.fit and entry.fit.file:
            raise loaded.error((*key, "fit"), "needs a form or an expression. To refine a table, give it as start.")
    if all(entry.fixed for _, _, entry in entries):
        raise loaded.error(("pairs",), "every interaction is fixed, so there is nothing to fit. Remove fixed from one.")


def _check_many_body(loaded: Loaded) -> None:
    recipe = loaded.recipe
    for _, key, entry in (each for each in all_entries(recipe) if not isinstance(each[2], Term)):
        if not recipe.pairs:
            raise loaded.error(key, "needs a liquid, and this recipe has no pairs. Add them.")
        if entry.start in ("hnc", "pmf"):
            raise loaded.error((*key, "start"), f"{entry.start} does not suit a many-body term. Use auto.")
        if recipe.simulation.platform == "dilute":
            raise loaded.error(
                ("simulation", "platform"), f"dilute knows no many-body terms, such as {key[1]}. Use auto."
            )
        if recipe.update.method == "ibi" and not entry.fixed:
            raise loaded.error(("update", "method"), f"ibi cannot fit a many-body term, such as {key[1]}. Use auto.")


def _check_forces(loaded: Loaded) -> None:
    recipe, points = loaded.recipe, state_points(loaded.recipe)
    if uses_forces(recipe) and recipe.model:
        raise loaded.error(("model",), "force matching is for beads. Remove it, or map the atoms with ibi map.")
    if uses_forces(recipe) and not any(point.forces for point in points.values()):
        raise loaded.error(
            ("forces",), "is missing, and force matching needs it. Add it, like {trajectory: beads.dump, units: real}."
        )
    if recipe.update.method != "force-matching":
        return
    keys = ("pressure", "compressibility", "scattering")
    wanted = [state_key(recipe, name, k) for name, p in points.items() for k in keys if getattr(p, k) not in (None, {})]
    wanted += [
        ("pairs", name, "kirkwood_buff") for name, pair in recipe.pairs.items() if pair.kirkwood_buff is not None
    ]
    for key in wanted:
        raise loaded.error(
            key, "cannot be met by force matching alone. Remove it; or use the method auto, with start: force-matching."
        )


def needs_no_target(point: StatePoint) -> bool:
    """Whether a pair can be fitted there without a g(r) of its own."""
    return bool(point.scattering or point.properties)


def _check_totals_and_properties(loaded: Loaded, state: str, point: StatePoint) -> None:
    recipe = loaded.recipe
    if point.properties and not recipe.parameters:
        raise loaded.error(
            state_key(recipe, state, "properties"),
            "are matched by a force field's own parameters. Add parameters; or for tables, constrain the pressure.",
        )
    if recipe.parameters and point.pressure is not None and not (point.properties and point.properties.density):
        raise loaded.error(
            state_key(recipe, state, "pressure"),
            "with parameters, this is the pressure at which the density is matched. Add properties: {density: ...}.",
        )
    if recipe.parameters and not (
        point.targets or point.scattering or (point.properties or Properties()) != Properties()
    ):
        raise loaded.error(
            ("states", state) if state else ("parameters",),
            "has nothing to be fitted to. Add a pair's target, scattering or properties.",
        )
    if (point.scattering or recipe.parameters) and recipe.update.method == "ibi":
        raise loaded.error(("update", "method"), "ibi needs a table and a g(r) for every pair. Use auto.")
    if point.scattering and recipe.simulation.platform == "dilute":
        raise loaded.error(("simulation", "platform"), "dilute cannot give a scattering total. Use auto.")
    for name in (name for name in point.scattering if name in terms(recipe)):
        raise loaded.error((*state_key(recipe, state, "scattering"), name), "shares its name with a term. Rename it.")


def _check_lone_molecules(loaded: Loaded) -> None:
    """Without pairs there is no liquid, so a key that describes one means that the pairs were forgotten."""
    recipe, missing = loaded.recipe, "is missing. Add it, like {W-W: {target: rdf.xvg, cutoff: 0.9 nm}}."
    if not recipe.molecules or not recipe.bonds:
        raise loaded.error(("pairs",), missing)
    for point in state_points(recipe).values():
        for key in ("density", "structure", "pressure", "compressibility", "scattering"):
            if getattr(point, key) not in (None, {}):
                raise loaded.error(("pairs",), f"{missing} To fit the bonded terms of a lone molecule, remove {key}.")
    if recipe.analyze:
        raise loaded.error(("analyze",), "is for liquids, and this recipe has no pairs. Remove it.")


def cutoff_of(loaded: Loaded, name: str, pair: Pair, kt: float) -> float:
    if pair.cutoff:
        return pair.cutoff
    recipe = loaded.recipe
    if recipe.model and (recipe.parameters or any(map(needs_no_target, state_points(recipe).values()))):
        return _CUTOFF_FOR_ATOMS
    if pair.fixed and pair.fixed.form == "none":
        return min((other.cutoff for other in loaded.recipe.pairs.values() if other.cutoff), default=1.0)
    with loaded.at("pairs", name, "fixed"):
        end = pair.fixed and stated_energy(pair.fixed, "pair", loaded.recipe.is_reduced, kt)[1]
    if not end:
        raise loaded.error(
            ("pairs", name, "cutoff"),
            "is missing. Add it, like '0.9 nm': about three times the first peak's distance.",
        )
    return end
