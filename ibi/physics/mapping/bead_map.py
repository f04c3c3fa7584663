"""Which atoms make which bead, from a mapping file and a topology."""

import re
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError, suggestion
from ibi.core.frames import Frame
from ibi.core.geometry import Kind
from ibi.formats.trajectories.topology import Topology
from ibi.formats.yaml_file import Document, Key
from ibi.physics.mapping.bonded_terms import numbered_terms
from ibi.physics.mapping.forces import force_matrix
from ibi.physics.mapping.other_tools import with_files_read
from ibi.physics.mapping.schema import MappedBead, MappedMolecule
from ibi.structure.unwrapping import BondTree, centre_matrix
from ibi.system.beads import Molecule

_CHOSEN: tuple[Kind, ...] = ("angle", "dihedral")


@dataclass(frozen=True, eq=False)
class BeadMap:
    species: dict[str, Molecule]  # with their counts, as a recipe has them
    beads: dict[str, dict[str, float]]  # mass and charge of each type
    matrix: Any
    tree: BondTree
    layouts: list[tuple[Ints, list[list[int]]]]  # each species' atoms, and its beads' places among them
    topology: Topology
    left_open: dict[str, set[Kind]]  # the kinds of term that each species does not list itself

    @cached_property
    def force_matrix(self) -> Any:
        """None if the beads are not independent of each other. Only frames with forces need it."""
        return force_matrix(self.matrix, self.layouts, self.topology)

    @property
    def bead_names(self) -> list[str]:
        return [bead for molecule in self.species.values() for bead in molecule.beads * (molecule.count or 0)]

    def __call__(self, frame: Frame) -> Frame:
        if frame.is_reordered and (np.diff(self.matrix.indptr) > 1).any():
            raise InputError("The atoms change their order or types between frames. Save each atom's id.")
        if frame.forces is not None and self.force_matrix is None:
            raise InputError("A bead is the mean of others, so the beads' forces are not defined. Leave it out.")
        positions = self.matrix @ self.tree.make_whole(frame.positions, frame.box)
        return replace(
            frame, positions=positions, forces=None if frame.forces is None else self.force_matrix @ frame.forces
        )


def bead_map(
    molecules: dict[str, MappedMolecule],
    centre: str,
    document: Document,
    topology: Topology,
    under: Key = (),
    masses: dict[str, float] | None = None,
) -> BeadMap:
    """`under` is the key that holds `molecules` in the document.

    With `masses`, which may lack any type, each bead keeps a mass of its own, and may keep a charge.
    """
    left_open: dict[str, set[Kind]] = {}
    owner = -1 - np.arange(topology.size)
    species, types = {}, dict[str, list[tuple[float, float]]]()
    groups, atoms, weights, layouts, total = [], [], [], [], 0
    for name, molecule in molecules.items():
        with document.at(*under, "molecules", name):
            table = _molecule_table(name, molecule, topology, len(molecules) == 1)
            if (owner[table] >= 0).any():
                raise InputError("selects atoms that an earlier molecule has taken. Narrow its select.")
            molecule = with_files_read(name, molecule)
        definitions = molecule.beads
        assert isinstance(definitions, dict)
        owner[table], columns, labels = table[:, :1], dict[str, list[int]](), list[str]()
        for label, bead in definitions.items():
            with document.at(*under, "molecules", name, "beads", label):
                copies = _repeated(label, _columns(bead.atoms, topology, table[0]), bead.repeat, table.shape[1])
                for taken in copies.keys() & columns.keys():
                    raise InputError(f"makes a second bead named {taken}. Rename one.")
            columns, labels = columns | copies, labels + [label] * bead.repeat
        own: dict[str, list[Any]] = {"masses": [], "charges": []}
        sharing = np.bincount(np.concatenate(list(columns.values())))
        for place, (label, places) in enumerate(zip(labels, columns.values(), strict=True)):
            bead, members = definitions[label], table[:, places]
            bead = bead.model_copy(update={"mass": bead.mass or (masses or {}).get(bead.type or label)})
            with document.at(*under, "molecules", name, "beads", label):
                shares, mass = _weights_and_mass(bead, centre, topology, members[0], sharing[places])
            groups.append(np.repeat(total + place + len(labels) * np.arange(len(table)), members.shape[1]))
            atoms.append(members.ravel())
            weights.append(np.tile(shares, len(table)))
            types.setdefault(bead.type or label, []).append((mass, bead.charge))
            own["masses"].append(round(mass, 4))
            own["charges"].append(bead.charge)
        with document.at(*under, "molecules", name):
            prefix = name[:8] if masses is not None and len(molecules) > 1 else ""
            terms = numbered_terms(molecule, columns, partial(topology.bonds_within, table[0]), prefix)
        kinds = [definitions[label].type or label for label in labels]
        own = {key: values for key, values in own.items() if masses is not None and any(values)}
        own["names"] = labels if len(set(labels)) == len(labels) > 1 and (labels != kinds or masses is not None) else []
        species[name] = Molecule.model_validate({"beads": kinds, "count": len(table), **terms, **own})
        left_open[name] = {kind for kind in _CHOSEN if _is_open(molecule, f"{kind}s")}
        total += len(table) * len(labels)
        layouts.append((table, list(columns.values())))
    beads = {}
    has_mixed_type = any(len({charge for _, charge in instances}) > 1 for instances in types.values())
    if not has_mixed_type:
        species = {name: molecule.model_copy(update={"charges": []}) for name, molecule in species.items()}
    for name, instances in types.items():
        if len({charge for _, charge in instances}) > 1 and masses is None:
            raise document.error(
                (*under, "molecules"),
                f"beads of the type {name} differ in charge. Give each charge a type of its own.",
            )
        beads[name] = {
            "mass": round(float(np.mean([mass for mass, _ in instances])), 4),
            **({"charge": instances[0][1]} if instances[0][1] and not has_mixed_type else {}),
        }
    matrix = centre_matrix(np.concatenate(groups), np.concatenate(atoms), np.concatenate(weights), topology.size)
    tree = topology.tree() if len(topology.bonds()) else BondTree.in_order(owner)
    return BeadMap(species, beads, matrix, tree, layouts, topology, left_open)


def _is_open(molecule: MappedMolecule, key: str) -> bool:
    return getattr(molecule, key) == "auto" or key not in molecule.model_fields_set


def _repeated(label: str, columns: list[int], times: int, size: int) -> dict[str, list[int]]:
    """The atoms of each copy of a bead, in a molecule of `size` atoms."""
    if times == 1:
        return {label: columns}
    span = max(columns) - min(columns) + 1
    if times > (most := (size - min(columns)) // span):
        raise InputError(f"the molecule's {size} atoms have room for {most} such beads. Lower repeat from {times}.")
    return {f"{label}.{copy + 1}": [column + copy * span for column in columns] for copy in range(times)}


def _weights_and_mass(
    bead: MappedBead, centre: str, topology: Topology, atoms: Ints, sharing: Ints
) -> tuple[Floats, float]:
    """An atom's mass is split between the `sharing` beads that have it."""
    if bead.weights and (len(bead.weights) != len(atoms) or not any(bead.weights)):
        raise InputError(f"needs a weight for each of its {len(atoms)} atoms, and not all zero.")
    given = np.array(bead.weights or [1.0]) if bead.weights or len(atoms) == 1 else None
    if bead.mass and given is not None:
        return given, bead.mass
    try:
        masses = topology.masses(atoms) / sharing
    except InputError as error:
        if bead.mass and centre == "geometry":
            return np.ones(len(atoms)), bead.mass
        if not bead.weights:
            cure = (
                "its mass, like {atoms: [W], mass: 72}"
                if len(atoms) == 1
                else "its weights, or its mass with 'centre: geometry'"
            )
            raise InputError(f"{error} Or give this bead {cure}.") from None
        topology.notes.append(f"{topology.source} has no masses; took a bead's weights for them (mass changes that)")
        masses = np.array(bead.weights) / sharing
    if not masses.any():
        raise InputError("has only atoms without mass. Give it weights and a mass.")
    usual = masses if centre == "mass" else 1.0 * (masses > 0)
    return usual if given is None else given, bead.mass or float(masses.sum())


def _molecule_table(name: str, molecule: MappedMolecule, topology: Topology, alone: bool) -> Ints:
    """The atoms of these molecules, one molecule to a row."""
    named = topology.has("resnames") and name in topology.labels("resname")
    selected = topology.select(molecule.select or ("all" if alone and not named else f"resname {name}"))
    if size := molecule.atoms_per_molecule:
        if len(selected) % size:
            raise InputError(
                f"its {len(selected)} atoms are not a whole number of molecules of {size}. Correct "
                "atoms_per_molecule or select."
            )
        table = selected.reshape(-1, size)
    else:
        ids = topology.molecules(one_residue=True)
        selected = np.flatnonzero(np.isin(ids, ids[selected]))
        sizes = np.unique(ids[selected], return_counts=True)[1]
        if sizes.min() != sizes.max():
            raise InputError(
                f"selects molecules of {sizes.min()} to {sizes.max()} atoms. Narrow select; or if one spans "
                "several residues, give atoms_per_molecule."
            )
        table = selected[np.argsort(ids[selected], kind="stable")].reshape(len(sizes), -1)
    labels = topology.labels("name" if topology.has("names") else None)[table]
    if (labels != labels[0]).any():
        raise InputError(
            "selects molecules whose atoms differ in name or order. Narrow select, or correct atoms_per_molecule."
        )
    return table


def _columns(words: list[str], topology: Topology, first: Ints) -> list[int]:
    names = topology.labels("name")[first].tolist() if topology.has("names") else []
    columns: list[int] = []
    for word in words:
        if span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", word):
            low, high = int(span[1]), int(span[2] or span[1])
            if not 1 <= low <= high <= len(first):
                raise InputError(f"'{word}' is outside the molecule, whose atoms are numbered 1 to {len(first)}.")
            columns += range(low - 1, high)
        elif (parts := re.fullmatch(r"(\d{1,9}):[^:]*:([^:]+)", word)) and names:  # VOTCA's residue:resname:name
            residues = np.unique(topology.universe.atoms.resindices[first], return_inverse=True)[1] + 1
            if not (
                matches := [k for k, name in enumerate(names) if name == parts[2] and residues[k] == int(parts[1])]
            ):
                raise InputError(
                    f"residue {parts[1]} of the molecule has no atom '{parts[2]}'. {suggestion(parts[2], names)}"
                )
            columns.append(matches[0])
        elif word == "all":
            columns += range(len(first))
        elif names.count(word) == 1:
            columns.append(names.index(word))
        elif word in names:
            raise InputError(f"{names.count(word)} atoms of the molecule are named {word}. Give them by number.")
        else:
            raise InputError(f"the molecule has no atom '{word}'. {suggestion(word, names)}")
    if len(set(columns)) < len(columns):
        raise InputError("lists an atom twice. Remove one.")
    return columns
