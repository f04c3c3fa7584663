"""A mapped molecule whose beads or terms are in another tool's file."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from ibi.core.errors import InputError, suggestion
from ibi.core.geometry import BONDED
from ibi.formats import account
from ibi.formats.mapping_files import read_bonds, read_map
from ibi.formats.trajectories.topology import Topology
from ibi.inputs.fields import checked_name
from ibi.physics.mapping.index_mapping import beads_from_index
from ibi.physics.mapping.schema import MappedBead, MappedMolecule

T = TypeVar("T")


def with_files_read(name: str, molecule: MappedMolecule) -> MappedMolecule:
    """With its beads, their types and its terms as if they were typed."""
    beads = molecule.beads
    if isinstance(beads, Path):
        beads = _beads_of(name, beads) if beads.suffix.lower() == ".map" else beads_from_index(beads)
    changes: dict[str, Any] = {"beads": _with_types(beads, molecule)}
    if isinstance(molecule.bonds, Path):
        listed = _entry_for(name, read_bonds(molecule.bonds), molecule.bonds)
        for kind, geometry in BONDED.items():
            rows = [tuple(map(_plain, row)) for row in listed if len(row) == geometry.particles]
            if kind == "bond" or (rows and f"{kind}s" not in molecule.model_fields_set):
                changes[f"{kind}s"] = {"-".join([kind, *(bead[:12] for bead in row)]): [row] for row in rows}
        if "angles" not in changes and "angles" not in molecule.model_fields_set:  # as PyCGTOOL does
            changes["angles"] = "auto"
    return molecule.model_copy(update=changes)


def _plain(name: str) -> str:
    return checked_name(re.sub(r"^\W|[^\w+.-]", "_", name))


def _entry_for(name: str, entries: Mapping[str, T], path: Path) -> T:
    if name not in entries and len(entries) != 1:
        raise InputError(f"{path} has no molecule {name}. {suggestion(name, entries)}")
    return entries[name] if name in entries else next(iter(entries.values()))


def _beads_of(name: str, path: Path) -> dict[str, MappedBead]:
    beads = {}
    for label, bead in _entry_for(name, read_map(path), path).items():
        weights = list(bead.weights.values()) if len(set(bead.weights.values())) > 1 else None
        kind = _plain(bead.type) if bead.type else None
        beads[_plain(label)] = MappedBead(atoms=list(bead.weights), weights=weights, type=kind, charge=bead.charge)
    return beads


def _with_types(beads: dict[str, MappedBead], molecule: MappedMolecule) -> dict[str, MappedBead]:
    given = molecule.types
    if isinstance(given, list):
        if len(given) not in (1, len(beads)):
            raise InputError(
                f"has {len(beads)} beads, {account.listed(beads)}, and {len(given)} types. Give one for each."
            )
        given = dict(zip(beads, given * len(beads), strict=False))
    for label in (label for label in (*given, *molecule.charges) if label not in beads):
        raise InputError(
            f"has a type or a charge for '{label}', which is none of its beads. {suggestion(label, beads)}"
        )
    return {
        label: bead.model_copy(
            update={"type": given.get(label, bead.type), "charge": molecule.charges.get(label, bead.charge)}
        )
        for label, bead in beads.items()
    }


def mapping_from_files(path: Path, topology: Topology) -> dict[str, Any]:
    """The whole mapping of a `.map`, with the `.bnd` of the same name if there is one. Either may be given."""
    beads, terms = path if path.suffix.lower() == ".map" else path.with_suffix(".map"), path.with_suffix(".bnd")
    terms = path if path.suffix.lower() == ".bnd" else terms
    read = read_map(beads)
    sizes = {name: len(own) for name, own in read.items()}
    residues = list(dict.fromkeys(topology.labels("resname").tolist())) if topology.has("resnames") else []
    wanted = [name for name in sizes if name in residues and (sizes[name] > 1 or max(sizes.values()) == 1)]
    if left_out := [name for name in sizes if name not in wanted] if wanted else []:
        topology.notes.append(f"left out {account.listed(left_out)} of {beads.name}: absent, or of one bead")
    with_terms = read_bonds(terms) if terms.is_file() else {}
    molecules = {}
    for name in wanted or [""]:
        is_listed = name in with_terms or (not wanted and with_terms)
        bonded = {"bonds": terms.name} if is_listed else {"bonds": "auto", "angles": "auto"}
        molecules[name] = {"beads": beads.name, **bonded}
    if not wanted:
        if len(sizes) != 1:
            raise InputError(
                f"{beads} is for {account.listed(sizes)}, and {topology.source} has {account.listed(residues)}. "
                "Name each molecule as its residue."
            )
        molecules = _by_its_atoms(molecules[""], read, topology, beads)
    source = terms.name if with_terms else "their bonds"
    topology.notes.append(f"each bead is at its atoms' centre of geometry, with its terms from {source}")
    return {"centre": "geometry", "molecules": molecules, "pairs": None if max(sizes.values()) == 1 else False}


def _by_its_atoms(entry: dict[str, Any], read: dict[str, Any], topology: Topology, path: Path) -> dict[str, Any]:
    """For a file that does not name its molecule as the topology does: the residue that has all of its atoms."""
    (name, beads), *_ = read.items()
    if not (topology.has("resnames") and topology.has("names")):
        return {_plain(name or "molecule"): entry}
    atoms = {atom for bead in beads.values() for atom in bead.weights}
    names, residues = topology.labels("name"), topology.labels("resname")
    having = [residue for residue in dict.fromkeys(residues.tolist()) if atoms <= set(names[residues == residue])]
    if len(having) != 1:
        raise InputError(
            f"{len(having) or 'No'} kinds of residue in {topology.source} have all the atoms of {path.name}, "
            f"{account.listed(sorted(atoms))}. Name yours under '[ molecule ]', and check its atoms' names."
        )
    return {_plain(having[0]): {**entry, "select": f"same resname as index {int((residues == having[0]).argmax())}"}}
