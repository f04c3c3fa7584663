"""A mapped molecule's bonds, angles and dihedrals: as the mapping lists them, or from its atoms' bonds."""

import itertools
from collections.abc import Callable
from typing import Any

from ibi.core.errors import InputError, suggestion
from ibi.core.geometry import BONDED
from ibi.physics.mapping.schema import MappedMolecule


def numbered_terms(
    molecule: MappedMolecule, atoms: dict[str, list[int]], atom_bonds: Callable[[], list[list[int]]], prefix: str
) -> dict[str, Any]:
    """As a recipe has them. `atoms` are each bead's, and `atom_bonds` gives the bonds between such numbers.

    A term that is named here has the `prefix` in its name, if there is one.
    """
    labels, terms = list(atoms), dict[str, Any]()

    def numbered(row: tuple[str, ...]) -> list[int]:
        for label in set(row) - set(labels):
            raise InputError(f"it has no bead '{label}'. {suggestion(label, labels)}")
        if len(set(row)) < len(row):
            raise InputError(f"{list(row)} names a bead twice.")
        return [labels.index(label) + 1 for label in row]

    for kind, geometry in BONDED.items():
        if (given := getattr(molecule, f"{kind}s")) != "auto":
            terms[f"{kind}s"] = {
                term: rows if rows == "chain" else list(map(numbered, rows)) for term, rows in given.items()
            }
            continue
        rows = (
            _touching(atoms, atom_bonds()) if kind == "bond" else _paths(_bonds(terms, len(labels)), geometry.particles)
        )
        terms[f"{kind}s"] = {
            "-".join([kind, *filter(None, [prefix]), *(labels[bead - 1][: 11 if prefix else 12] for bead in row)]): [
                row
            ]
            for row in rows
        }
        if len(terms[f"{kind}s"]) < len(rows):
            raise InputError(f"its beads' names are too alike to name the {kind}s. Shorten them to 12 characters.")
    return terms


def _touching(atoms: dict[str, list[int]], atom_bonds: list[list[int]]) -> list[list[int]]:
    """Beads that share an atom or a bond."""
    beads: dict[int, list[int]] = {}
    for bead, own in enumerate(atoms.values(), 1):
        for atom in own:
            beads.setdefault(atom, []).append(bead)
    links = [*atom_bonds, *([atom, atom] for atom in beads)]
    pairs = (itertools.product(beads.get(first, []), beads.get(second, [])) for first, second in links)
    return sorted(map(list, {(min(pair), max(pair)) for own in pairs for pair in own if pair[0] != pair[1]}))


def _bonds(terms: dict[str, Any], size: int) -> set[tuple[int, ...]]:
    """In both directions."""
    chain = [[bead, bead + 1] for bead in range(1, size)]
    rows = [row for listed in terms["bonds"].values() for row in (chain if listed == "chain" else listed)]
    return {tuple(row[::way]) for row in rows for way in (1, -1)}


def _paths(bonds: set[tuple[int, ...]], size: int) -> list[list[int]]:
    """Runs of bonded beads. Those within a triangle are left out, since its three bonds already fix it."""
    neighbours: dict[int, list[int]] = {}
    for first, second in bonds:
        neighbours.setdefault(first, []).append(second)
    paths = [list(bond) for bond in bonds]
    for _ in range(size - 2):
        paths = [
            [*p, bead] for p in paths for bead in neighbours[p[-1]] if bead not in p and (p[-2], bead) not in bonds
        ]
    return sorted(path for path in paths if path[0] < path[-1])
