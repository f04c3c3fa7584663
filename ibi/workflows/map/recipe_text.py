"""The recipe that fits a mapped trajectory's targets."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.formatting import two_figures
from ibi.core.statistics import rms
from ibi.formats.yaml_file import yaml_text
from ibi.inputs.schema import Context
from ibi.physics.bonded.distribution import MISSED_OVERLAP, MISSED_PER_ERROR
from ibi.physics.design.dihedrals import ONE_WELL
from ibi.physics.mapping.bead_map import BeadMap
from ibi.physics.mapping.schema import Mapping
from ibi.physics.pairs.distribution import RMSE_G
from ibi.physics.tables.scoring import WINDOW_STARTS_AT
from ibi.physics.temperature.fluctuations import HOTTER
from ibi.protocols.checks import OVER_NOISE
from ibi.recipe.in_folder import relative_path
from ibi.structure.cleaning import clean
from ibi.workflows.map.for_use import ForUse
from ibi.workflows.map.layer import START
from ibi.workflows.map.targets import HOTTER_FOLDER, MappedLayer, MappedTargets

_CUTOFF_IN_PEAKS, _CUTOFF_IN_RANGES = 3, 0.9  # three shells, if some g is left beyond them


def recipe_text(mapping: Mapping, usable: ForUse, found: MappedTargets, folder: Path) -> str:
    recipe: dict[str, Any] = {"temperature": f"{mapping.temperature:g} K"}
    if mapping.timestep:
        recipe["timestep"] = f"{1e3 * mapping.timestep:g} fs"
    if mapping.solvent:
        from_there = Context(file_name=partial(relative_path, folder=folder))
        recipe["solvent"] = mapping.solvent.model_dump(mode="json", exclude_unset=True, context=from_there)
    cutoff = 0.0
    if first := next(iter(found.rdfs.values()), None):
        peak = max(clean(rdf.r, rdf.g / found.envelope(name)).first_peak for name, rdf in found.rdfs.items())
        cutoff = mapping.cutoff or min(
            two_figures(_CUTOFF_IN_PEAKS * peak), two_figures(_CUTOFF_IN_RANGES * first.edges[-1])
        )
        recipe |= _of_a_layer(found.layer) if found.layer else {"density": f"{first.total_density:.7g} /nm^3"}
    if found.diffusion:
        recipe["diffusion"] = found.diffusion
    recipe["beads"], molecules = _species(usable.to_beads, found)
    for name in usable.conformations:
        molecules[name]["conformations"] = f"targets/{name}.xtc"
    recipe |= {"molecules": molecules} if molecules else {}
    if found.rdfs:
        recipe |= {"exclusions": mapping.exclusions} if molecules else {}
        recipe["pairs"] = {name: {"target": f"targets/{name}.csv", "cutoff": f"{cutoff:g} nm"} for name in found.rdfs}
    for name, term in found.many_body.items():
        shape = {key: f"{value:g} nm" for key, value in term.shape if value}
        recipe.setdefault(term.key[0], {})[term.key[1]] = {"target": f"targets/{name}.csv", **shape}
    for name, histogram in (entry for entry in found.histograms.items() if entry[0] not in found.many_body):
        form = "fourier" if histogram.kind == "dihedral" and histogram.spread > ONE_WELL else "harmonic"
        entry = {"target": f"targets/{name}.csv", **({"fit": form} if mapping.forms else {})}
        entry |= {"fit": usable.fits[name]} if name in usable.fits else {}
        recipe.setdefault(f"{histogram.kind}s", {})[name] = entry
    if found.hotter:
        recipe |= _at_two_temperatures(recipe, found.hotter, mapping.temperature)
    comments = f"# Written by ibi map from {found.frames} frames.\n{_noise_comment(found, cutoff)}"
    comments += (
        ""
        if found.rdfs or mapping.solvent
        else "# It has no pairs, so the bonded terms are fitted on the molecule alone.\n"
    )
    if found.has_forces and not found.layer:
        recipe["forces"] = {"trajectory": "beads.trr", "topology": "beads.gro"}
        comments += "# To fit the forces in place of the structure, add: update: {method: force-matching}\n"
    return comments + yaml_text(recipe)


def _of_a_layer(mapped: MappedLayer) -> dict[str, Any]:
    interface = {"trajectory": "beads.xtc", "kind": mapped.layer.kind}
    tension = {"tension": mapped.tension.model_dump(mode="json")} if mapped.tension else {}
    return {"structure": START, "interface": interface | tension}


def _at_two_temperatures(recipe: dict[str, Any], hotter: MappedTargets, temperature: float) -> dict[str, Any]:
    """The sections that change. The mapped state inherits all from the top level."""
    state: dict[str, Any] = {"temperature": f"{HOTTER * temperature:.6g} K"}
    if rdf := next(iter(hotter.rdfs.values()), None):
        state["density"] = f"{rdf.total_density:.7g} /nm^3"
    state["targets"] = {name: f"{HOTTER_FOLDER}/{name}.csv" for name in (*hotter.rdfs, *hotter.histograms)}
    mapped = {"diffusion": recipe.pop("diffusion")} if "diffusion" in recipe else {}
    sections = {
        section: {name: entry | {"temperature_dependence": "linear"} for name, entry in recipe[section].items()}
        for section in ("pairs", "bonds", "angles", "dihedrals")
        if section in recipe
    }
    return sections | {"states": {"mapped": mapped, "hotter": state}}


def _species(to_beads: BeadMap, found: MappedTargets) -> tuple[dict[str, Any], dict[str, Any]]:
    beads: dict[str, dict[str, Any]] = {name: dict(bead) for name, bead in to_beads.beads.items()}
    molecules, total = {}, sum(molecule.count or 0 for molecule in to_beads.species.values())
    # A recipe lists its molecules before its free beads, and a layer's files have them in the mapping's order.
    may_be_free = not found.layer or [molecule.beads for molecule in to_beads.species.values()] == [[b] for b in beads]
    for name, molecule in to_beads.species.items():
        share = {"fraction": float(f"{(molecule.count or 0) / total:.6g}")} if len(to_beads.species) > 1 else {}
        if found.layer or any("charge" in bead for bead in beads.values()):  # rounding would leave the box charged
            share = {"count": molecule.count or 0}
        share = share if found.rdfs else {}
        if (
            len(molecule.beads) == 1
            and may_be_free
            and sum(molecule.beads[0] in other.beads for other in to_beads.species.values()) == 1
        ):
            beads[molecule.beads[0]] |= share
            continue
        own = molecules[name] = molecule.model_dump(mode="json", exclude_defaults=True, exclude={"count"}) | share
        if found.rdfs and not molecule.masses:  # a plain liquid's export goes by types
            own.pop("names", None)
        if molecule.masses == [beads[kind]["mass"] for kind in molecule.beads]:
            del own["masses"]
        if len(molecule.beads) > 3 and len(set(molecule.beads)) == 1:
            own["beads"] = f"{len(molecule.beads)}*[{molecule.beads[0]}]"
        roots = found.sizes[name].roots() if name in found.sizes else []
        for key, size in zip(("radius_of_gyration", "end_to_end"), roots, strict=False):
            error = {"error": f"{size.error:.2g} nm"} if 1e-9 < size.error < math.inf else {}
            own |= {key: {"value": f"{size.value:.5g} nm", **error}} if size.value > 1e-9 else {}
    return beads, molecules


def _noise_comment(found: MappedTargets, cutoff: float) -> str:
    """No fit comes closer to a target than the target's own noise."""
    noisy = [
        name
        for name, rdf in found.rdfs.items()
        if OVER_NOISE
        * rms((rdf.error / found.envelope(name))[(np.cumsum(rdf.g > WINDOW_STARTS_AT) > 0) & (rdf.r < cutoff)])
        > RMSE_G
    ]
    for name, histogram in found.histograms.items():
        counts = histogram.density()[2]
        noisy += [name] * bool(OVER_NOISE * MISSED_PER_ERROR * np.sqrt(counts).sum() / counts.sum() > MISSED_OVERLAP)
    text = f"# Noisy targets: {', '.join(noisy)}. The run widens their tolerances; more frames would help.\n"
    return text if noisy else ""
