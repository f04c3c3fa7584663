"""A recipe from the files of csg_fmatch: fmatch.xml, the mappings beside it, and the script that runs it."""

import itertools
import re
from pathlib import Path
from typing import Any

from ibi.core.errors import InputError
from ibi.core.geometry import BONDED
from ibi.workflows.votca.settings_file import beads_matching, lines_of, number_at, path_from, read_xml, text_of

_MOST_FILES = 200  # beside the settings, that are looked through


def is_force_matching(root: Any) -> bool:
    return root.find("non-bonded/fmatch") is not None and root.find("inverse/kBT") is None


def force_matching_recipe(root: Any, settings: Path, destination: Path) -> tuple[dict[str, Any], list[str]]:
    folder, (options, script), notes = settings.parent, _command_line(settings), list[str]()
    molecules = [each for each in _mappings(settings, options.get("cg")) if each.tag == "cg_molecule"]
    if not molecules:
        raise InputError(
            f"{settings}: no mapping, an XML file with <cg_molecule>, lies beside it. Add it; or for a trajectory of "
            "beads, write the recipe by hand."
        )
    atomistic = folder if (folder / "topol.tpr").exists() else folder / ".." / "atomistic"
    top, trajectory = (
        folder / options.get(k, atomistic / usual) for k, usual in (("top", "topol.tpr"), ("trj", "traj.trr"))
    )
    recipe: dict[str, Any] = {"beads": {}, "molecules": {}}
    forces: dict[str, Any] = {"molecules": {}}
    for molecule in molecules:
        _add_molecule(molecule, recipe, forces["molecules"], settings)
    fitted = {text_of(each, "name") for each in root.iterfind("bonded")}
    if others := [name for kind in BONDED for name in recipe.get(f"{kind}s", ()) if name not in fitted]:
        notes.append(
            f"{', '.join(others)}: not in {settings.name}, but fitted too, so the forces must be the whole ones"
        )
        if rerun := re.search(r"-rerun\s+(\S+)", script):
            trajectory = folder / rerun[1]
            top = trajectory.with_name(top.name)
    _add_non_bonded(root, recipe, settings, notes)
    notes += [f"{path} does not exist yet: run the atoms first" for path in (top, trajectory) if not path.is_file()]
    if "begin" in options:
        notes.append("--begin: all frames are used; forces.start leaves out the first ones, by number")
    notes += [
        "<frames_per_block>, <constrainedLS>: all frames are fitted together, and blocks only give the errors",
        "<min>, <step>, <out_step>: the range is found from the frames, and the smoothing by cross-validation",
        "each bead's mass is the sum of its weights; structure does not depend on it",
    ]
    paths = {"trajectory": path_from(trajectory, destination), "topology": path_from(top, destination)}
    known = _temperature([trajectory.parent, top.parent, folder], notes)
    recipe = {key: value for key, value in recipe.items() if value}
    return known | recipe | {"forces": paths | forces, "update": {"method": "force-matching"}}, notes


def _command_line(settings: Path) -> tuple[dict[str, str], str]:
    """The options of the call that names these settings, and the script beside them that makes it."""
    for path in sorted(settings.parent.glob("*.sh"))[:_MOST_FILES]:
        script = lines_of(path).replace("\\\n", " ")
        for line in re.findall(r"^[^#\n]*\bcsg_(?:fmatch|stat)\b.*", script, re.M):
            options = {key: value.strip("\"'") for key, value in re.findall(r"--([\w-]+)[ =]+(\S+)", line)}
            if Path(options.get("options", "")).name == settings.name:
                return {key: value for key, value in options.items() if "$" not in value or key == "begin"}, script
    return {}, ""


def _mappings(settings: Path, named: str | None) -> list[Any]:
    paths = [settings.parent / name for name in named.split(";")] if named else sorted(settings.parent.glob("*.xml"))
    return [read_xml(path) for path in paths[:_MOST_FILES] if named or "<cg_molecule" in lines_of(path)]


def _temperature(folders: list[Path], notes: list[str]) -> dict[str, str]:
    for path in (path for folder in folders if (path := folder / "grompp.mdp").is_file()):
        if found := re.search(r"^\s*ref[-_]t\s*=\s*(\d+\.?\d*)", lines_of(path), re.M):
            return {"temperature": f"{found[1]} K"}
    notes.append("the temperature is in no grompp.mdp near by: add it, like 'temperature: 300 K'")
    return {}


def _add_molecule(element: Any, recipe: dict[str, Any], mapping: dict[str, Any], settings: Path) -> None:
    name, beads = text_of(element, "name"), {}
    maps = {text_of(each, "name"): text_of(each, "weights").split() for each in element.iterfind("maps/map")}
    for bead in element.iterfind("topology/cg_beads/cg_bead"):
        try:
            weights = list(map(float, maps[text_of(bead, "mapping")]))
        except (KeyError, ValueError):
            raise InputError(
                f"{settings}: in the mapping of {name}, the bead {text_of(bead, 'name')} has no <map> with <weights> "
                "that are numbers. Add it."
            ) from None
        own = {"type": text_of(bead, "type"), "atoms": text_of(bead, "beads").split(), "weights": weights}
        beads[text_of(bead, "name")] = own
        recipe["beads"].setdefault(own["type"], {"mass": sum(weights)})
    mapping[name] = {"select": f"moltype {text_of(element, 'ident')}", "beads": beads}
    entry: dict[str, Any] = {"beads": [bead["type"] for bead in beads.values()]}
    for kind, geometry in BONDED.items():
        for term in element.iterfind(f"topology/cg_bonded/{kind}"):
            words, size = text_of(term, "beads").split(), geometry.particles
            if len(words) % size or not set(words) <= set(beads):
                raise InputError(
                    f"{settings}: in the mapping of {name}, each <{kind}> needs {size} of its beads' names."
                )
            places = [list(beads).index(word) + 1 for word in words]
            entry.setdefault(f"{kind}s", {})[text_of(term, "name")] = [
                places[k : k + size] for k in range(0, len(words), size)
            ]
            recipe.setdefault(f"{kind}s", {})[text_of(term, "name")] = {}
            recipe["exclusions"] = max(recipe.get("exclusions", 0), size - 1)  # VOTCA excludes what a term joins
    if len(beads) > 1:
        recipe["molecules"][name] = entry


def _add_non_bonded(root: Any, recipe: dict[str, Any], settings: Path, notes: list[str]) -> None:
    beads, pairs = list(recipe["beads"]), recipe.setdefault("pairs", {})
    for element in root.iterfind("non-bonded"):
        first, second = (beads_matching(element, key, beads, settings) for key in ("type1", "type2"))
        if text_of(element, "threebody").lower() not in ("true", "1"):
            pairs[f"{first}-{second}"] = {"cutoff": f"{number_at(element, 'fmatch/max', settings):g} nm"}
            continue
        a, sigma, gamma = (number_at(element, f"fmatch/{key}", settings) for key in ("a", "sigma", "gamma"))
        name = f"{second}-{first}-{beads_matching(element, 'type3', beads, settings)}"  # VOTCA names the centre first
        recipe.setdefault("triplets", {})[name] = {"cutoff": f"{a * sigma:g} nm", "decay": f"{gamma * sigma:g} nm"}
    for a, b in itertools.combinations_with_replacement(beads, 2):
        if f"{a}-{b}" not in pairs and f"{b}-{a}" not in pairs:
            pairs[f"{a}-{b}"] = {"fixed": "none"}
            notes.append(
                f"{a}-{b} is not in the settings, so these beads do not interact: give its potential under fixed"
            )
