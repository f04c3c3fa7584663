"""The molecules of a mapping that states a time step or a solvent, made fit for those."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.frames import Frame
from ibi.core.geometry import BONDED, Kind
from ibi.core.units import BOLTZMANN
from ibi.formats.yaml_file import Document
from ibi.physics.design.model import Design
from ibi.physics.design.shapes import BondedTerm, Shapes
from ibi.physics.mapping.bead_map import BeadMap
from ibi.physics.mapping.schema import Mapping
from ibi.preparation.solvent import lennard_jones_tables
from ibi.system.beads import Molecule, VirtualSite
from ibi.system.composition import Composition, excluded_in

_MOST_CONFORMATIONS, _FEWEST_CONFORMATIONS = 10_000, 50  # of each kind of molecule
_WITHIN_THE_WALL = 0.1  # the share of frames in which a pair may be nearer than its σ, and still feel it


@dataclass(frozen=True, eq=False)
class ForUse:
    to_beads: BeadMap
    fits: dict[str, Any]  # of each term, as a recipe states it
    conformations: dict[str, Floats]  # of each molecule
    notes: list[str]


def for_use(mapping: Mapping, document: Document, to_beads: BeadMap, frames: Iterator[Frame]) -> ForUse:
    with document.at("timestep" if mapping.timestep else "solvent"):
        molecules = _shapes(to_beads, frames)
    species, fits, notes = dict(to_beads.species), {}, []
    if mapping.timestep:
        left_open = {name: to_beads.left_open[name] for name in molecules}
        terms = _terms(species, left_open)
        design = Design(molecules, terms, BOLTZMANN * mapping.temperature, mapping.timestep)
        design.complete(left_open)
        species |= {name: _designed(name, species[name], design) for name in molecules}
        fits, notes = design.fits, design.notes
    reach = 1 if mapping.solvent and "exclusions" not in mapping.model_fields_set else mapping.exclusions
    for name, shapes in molecules.items():
        mapped = to_beads.species[name]
        excluded = excluded_in(mapped, reach) | excluded_in(species[name], 1)
        if mapping.timestep:
            excluded |= {pair for ring in design.rings[name] for pair in itertools.combinations(sorted(ring.beads), 2)}
        if mapping.solvent:
            with document.at("solvent"):
                excluded |= _within_their_walls(shapes, *lennard_jones_tables(mapped.beads, mapping.solvent))
        if mapping.solvent or excluded != excluded_in(species[name], reach):
            listed = [(first + 1, second + 1) for first, second in sorted(excluded)]
            species[name] = species[name].model_copy(update={"excluded_pairs": listed})
    kept = {name: shapes.few_frames(limits.CONFORMATIONS) for name, shapes in molecules.items()}
    return ForUse(replace(to_beads, species=species), fits, kept, notes)


def _shapes(to_beads: BeadMap, frames: Iterator[Frame]) -> dict[str, Shapes]:
    """Of each molecule with bonds, from evenly spaced frames."""
    counts = {name: molecule.count or 0 for name, molecule in to_beads.species.items()}
    layouts = dict(zip(counts, Composition(to_beads.species, counts, Box.of(1.0), None).molecules.layouts, strict=True))
    layouts = {name: beads for name, beads in layouts.items() if beads.shape[1] > 1}
    if max((beads.shape[1] for beads in layouts.values()), default=0) > limits.DESIGNED_BEADS:
        raise InputError(f"takes molecules of up to {limits.DESIGNED_BEADS} beads. Map a part of yours, or remove it.")
    kept, stride = list[Floats](), 1
    wanted = math.ceil(_MOST_CONFORMATIONS / min(map(len, layouts.values()), default=1))
    for number, frame in enumerate(frames):
        if number % stride == 0:
            kept.append(frame.positions.astype(np.float32))
        if len(kept) > max(2 * wanted, 20):
            kept, stride = kept[::2], 2 * stride
    shapes = {}
    for name, beads in layouts.items():
        conformations, molecule = np.array(kept, float)[:, beads].reshape(-1, beads.shape[1], 3), to_beads.species[name]
        if len(conformations) < _FEWEST_CONFORMATIONS:
            raise InputError(
                f"needs {_FEWEST_CONFORMATIONS} conformations of {name} at least, and there are {len(conformations)}. "
                "Give a longer trajectory."
            )
        conformations = np.random.default_rng(0).permutation(conformations)[: 2 * _MOST_CONFORMATIONS]
        bonds = sorted(excluded_in(molecule, 1))
        masses = np.array(molecule.masses or [to_beads.beads[kind]["mass"] for kind in molecule.beads])
        shapes[name] = Shapes(molecule.names or molecule.beads, masses, conformations, list(bonds))
        if not Composition.of_one(molecule).is_connected:
            raise InputError(
                f"the bonds of {name} do not join all of its beads. Add those that lack, or 'bonds: auto'."
            )
    return shapes


def _terms(species: dict[str, Molecule], left_open: dict[str, set[Kind]]) -> dict[str, BondedTerm]:
    terms: dict[str, BondedTerm] = {}
    for name, kind in itertools.product(left_open, BONDED):
        alone = Composition.of_one(species[name])
        for term in getattr(species[name], f"{kind}s") if kind not in left_open[name] else ():
            if terms.setdefault(term, BondedTerm(kind)).kind != kind or not len(rows := alone.members(kind, term)):
                raise InputError(
                    f"The {kind} '{term}' shares its name with another term, or joins no beads. Rename or remove it."
                )
            terms[term].rows[name] = list(map(tuple, rows.tolist()))
    return terms


def _designed(name: str, mapped: Molecule, design: Design) -> Molecule:
    changes: dict[str, Any] = {f"{kind}s": {} for kind in BONDED}
    for label, term in design.terms.items():
        if name in term.rows:
            changes[f"{term.kind}s"][label] = [tuple(bead + 1 for bead in row) for row in term.rows[name]]
    held, sites = design.constraints[name], [site.shifted(1) for site in design.sites(name)]
    changes["constraints"] = [(first + 1, second + 1, round(length, 5)) for (first, second), length in held.items()]
    changes["virtual_sites"] = [
        VirtualSite(bead=s.particle, of=list(s.builders), construction=s.construction, parameters=list(s.parameters))
        for s in sites
    ]
    changes["masses"] = np.round(design.masses(name), 4).tolist() if sites else mapped.masses
    return mapped.model_copy(update=changes)


def _within_their_walls(shapes: Shapes, c6: Floats, c12: Floats) -> set[tuple[int, int]]:
    """Beads that the molecule holds nearer than Lennard-Jones would let them come, which would only strain it."""
    sigma = np.divide(c12, c6, out=np.zeros_like(c6), where=c6 > 0) ** (1 / 6)
    frames = shapes.few_frames(200)
    nearest = np.quantile(np.linalg.norm(frames[:, :, None] - frames[:, None], axis=3), _WITHIN_THE_WALL, axis=0)
    return {(first, second) for first, second in np.argwhere(np.triu(nearest < sigma, 1)).tolist()}
