"""Molecules without pair tables for GROMACS: each one's moleculetype and shape, and a whole run of one of each."""

import itertools

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.exports import itp
from ibi.exports.scripts import script
from ibi.formats.trajectories.gro import gro_text
from ibi.protocols.bundle import Bundle, Files

_MARGIN = 3.0  # in nm, around a molecule in a box of its own


def files(bundle: Bundle) -> Files:
    model, solvation = bundle.model, bundle.model.solvation
    solvent = solvation.solvent if solvation else None
    # The fit had several of each solute. Here the solvent closes the others' holes within picoseconds.
    kept = [beads if species == solvent else beads[:1] for species, beads in enumerate(model.molecules.layouts)]
    positions, written = bundle.configuration.positions, itp.files(bundle)
    side = max(np.ptp(positions[beads[0]], axis=0).max() for beads in kept) * np.sqrt(3) + _MARGIN
    box = bundle.box if solvation else Box.of(float(side))
    centred = positions - model.molecules.centres(positions)[model.molecules.of_particle] + side / 2
    for species, name in enumerate(model.species_names):
        if species != solvent:
            written[f"{name}.gro"] = _gro(bundle, centred, kept[species][0], Box.of(float(side)))
    cells = np.floor(model.molecules.centres(positions) @ box.inverse) @ box.vectors
    in_the_box = positions - cells[model.molecules.of_particle] if solvation else centred
    counts = [f"{name} {len(beads)}" for name, beads in zip(model.species_names, kept, strict=True)]
    includes = [f'#include "{name}.itp"' for name in ("bead-types", *model.species_names)]
    return written | {
        "bead-types.itp": _bead_types(bundle),
        "topol.top": "\n".join([*includes, "", "[ system ]", "ibi", "", "[ molecules ]", *counts, ""]),
        "conf.gro": _gro(bundle, in_the_box, np.concatenate([beads.ravel() for beads in kept]), box),
        "grompp.mdp": script(
            "molecule.mdp",
            timestep=f"{model.timestep or bundle.timestep / 2:.4g}",
            temperature=model.temperature,
            cutoff=solvation.cutoff if solvation else None,
            dielectric=f"{model.dielectric:.8g}",
            list_radius=f"{0.45 * side:.3g}",
            bonded_files=" ".join(itp.bonded_tables(bundle)),
        ),
    }


def _gro(bundle: Bundle, positions: Floats, beads: Ints, box: Box) -> str:
    molecule, _, residues = bundle.model.bead_labels()
    numbers, names = np.unique(molecule[beads], return_inverse=True)[1], itp.bead_names(bundle)
    return gro_text(positions[beads], box, numbers, [names[k] for k in beads], [residues[k] for k in beads])


def _bead_types(bundle: Bundle) -> str:
    """With σ and ε, as in Martini 3."""
    model, names, solvation = bundle.model, itp.type_names(bundle), bundle.model.solvation
    origin = "These beads have no size. Include your force field in place of this file."
    if solvation:
        origin = f"The rows that these beads need, from {' '.join(' '.join(solvation.files).split())}."
    lines = [f"; Written by ibi. {origin}", "[ defaults ]", "1 2", "", "[ atomtypes ]"]
    lines += [f"{names[k]} {model.masses[model.kinds == k].max():.8g} 0.0 A 0.0 0.0" for k in bundle.present_kinds]
    if solvation:
        lines += ["", "[ nonbond_params ]"]
        for a, b in itertools.combinations_with_replacement(bundle.present_kinds, 2):
            c6, c12 = solvation.c6[a, b], solvation.c12[a, b]
            sigma, epsilon = ((c12 / c6) ** (1 / 6), c6**2 / (4 * c12)) if c6 * c12 > 0 else (-1.0, c12 / 4)
            lines.append(f"{names[a]} {names[b]} 1 {sigma:.8g} {epsilon:.8g}")
    return "\n".join([*lines, ""])
