"""Who the particles are: names, selections, molecules, bonds and masses, through MDAnalysis."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.core.frames import Frame
from ibi.formats.account import listed
from ibi.formats.text import require_file
from ibi.formats.topologies import smarts
from ibi.formats.topologies.atom_table import AtomTable
from ibi.formats.topologies.elements import VIRTUAL, ElementsInDoubt, element_masses
from ibi.formats.trajectories.detection import trajectory_format
from ibi.formats.trajectories.raw import LibraryFailure, quietly
from ibi.formats.trajectories.universes import bare_universe, universe_of
from ibi.structure.unwrapping import BondTree

LABELS = ("name", "type", "element", "resname")
_ALL = slice(None)
_BOND_SLACK = 1.25  # times the sum of covalent radii: past any stretched bond, and short of a second neighbour


@dataclass(frozen=True, eq=False)
class Topology:
    universe: Any
    source: str
    notes: list[str] = field(default_factory=list)
    numbers_molecules: bool = False  # whether its residues are molecules by the format's own meaning
    first_frame: list[tuple[Frame, Path]] = field(default_factory=list)  # with its file, once it is placed
    smiles: Sequence[str] = ()  # of each molecule, with its atoms numbered, where they are known

    @classmethod
    def read(cls, path: Path, count: int) -> "Topology":
        require_file(path)
        try:
            with quietly():
                return cls(
                    universe_of(path, count), str(path), [], trajectory_format(path) in ("LAMMPSDUMP", "DATA", "GSD")
                )
        except LibraryFailure as cause:
            raise InputError(
                f"{path} cannot be read as a topology ({cause}). Give a GRO, PDB, TPR, PSF or LAMMPS data file."
            ) from None

    @classmethod
    def of(
        cls,
        source: str,
        molecule: Ints,
        names: Any,
        elements: Any,
        resnames: Any,
        types: Any = None,
        smiles: Sequence[str] = (),
    ) -> "Topology":
        """For particles that are already in memory. A residue is a run of one resname within a molecule."""
        resnames = np.asarray(resnames, dtype=object)
        starts = np.r_[True, (np.diff(molecule) != 0) | (resnames[1:] != resnames[:-1])]
        columns = {"names": names, "elements": elements, "resnames": resnames[starts], "types": types}
        universe = bare_universe(len(molecule), np.cumsum(starts), **columns)
        return cls(universe, source, numbers_molecules=True, smiles=smiles)

    def place(self, frame: Frame, path: Path) -> None:
        """For selections by position, and to check the bonds."""
        from MDAnalysis.coordinates.memory import MemoryReader
        from MDAnalysis.lib.mdamath import triclinic_box

        self.first_frame[:] = [(frame, path)]
        self.universe.load_new(
            10 * frame.positions[None], format=MemoryReader, dimensions=triclinic_box(*10 * frame.box.vectors)
        )

    def select_pair(self, name: str, texts: list[str] | None) -> tuple[Ints, Ints]:
        """The atoms of a pair: its selections, or else the halves of its name, as elements before anything else."""
        if texts:
            return self.select(texts[0]), self.select(texts[-1])
        if name.count("-") != 1:
            raise InputError("needs select, since its name is not two elements or atom names joined by '-'.")
        halves = []
        for word in name.split("-"):
            try:
                halves.append(self.select(f"element {word}"))
            except ElementsInDoubt:
                if word not in self.labels():
                    raise
                halves.append(self.select(word))
            except InputError:
                halves.append(self.select(word))
        return halves[0], halves[1]

    @property
    def size(self) -> int:
        return len(self.universe.atoms)

    def has(self, attribute: str) -> bool:
        return hasattr(self.universe.atoms, attribute)

    def select(self, text: str) -> Ints:
        """An MDAnalysis selection; a single word is also tried as a name, type, element and residue name."""
        single = len(text.split()) == 1 and text.strip() not in (
            "all",
            "protein",
            "backbone",
            "nucleic",
            "water",
        )
        for trial in [f"{label} {text}" for label in LABELS if self.has(f"{label}s")] if single else [text]:
            try:
                with warnings.catch_warnings(action="ignore"):
                    if re.search(r"\belement\b", trial) and (self.has("elements") or self.can_name_elements):
                        self.universe.add_TopologyAttr("elements", self.labels("element").astype(object))
                    if len(found := self._selected(trial).indices):
                        return np.asarray(found)
            except ElementsInDoubt:
                raise
            except Exception as error:  # MDAnalysis raises any kind
                cause = str(error).rstrip(".")
                raise InputError(f"Cannot select '{text}' in {self.source}: {cause}. {self._choices()}") from None
        raise InputError(f"'{text}' selects nothing in {self.source}. {self._choices()}")

    def _selected(self, text: str) -> Any:
        """MDAnalysis would guess a SMARTS pattern's bond orders, and take a residue named water for its keyword."""
        from MDAnalysis.core.selection import is_keyword

        groups: dict[str, Any] = {}
        resnames = set(self.universe.residues.resnames) if self.has("resnames") else set()

        def as_a_group(atoms: Any) -> str:
            groups[f"chosen{len(groups)}"] = self.universe.atoms[atoms]
            return f"group chosen{len(groups) - 1}"

        def of_residues(match: re.Match[str]) -> str:
            names = match[1].split()
            return as_a_group(np.isin(self.labels("resname"), names)) if any(map(is_keyword, names)) else match[0]

        if self.smiles:
            text = smarts.with_patterns_replaced(
                text, lambda rule: as_a_group(smarts.matching_atoms(rule, self.smiles))
            )
        if any(map(is_keyword, resnames)):
            any_name = "|".join(map(re.escape, sorted(resnames, key=len, reverse=True)))
            text = re.sub(rf"(?:\bresname\s+)?\b((?:{any_name})\b(?:\s+(?:{any_name})\b)*)", of_residues, text)
        return self.universe.select_atoms(text, **groups)

    def exchanging_hydrogens(self) -> Ints:
        """Those on O and N, where the SMILES are known."""
        return smarts.matching_atoms(smarts.EXCHANGING_HYDROGENS, self.smiles) if self.smiles else np.zeros(0, int)

    def _choices(self) -> str:
        known = [
            f"{label}s {', '.join(list(dict.fromkeys(self.labels(label)))[:12])}"
            for label in LABELS
            if self.has(f"{label}s")
        ]
        return f"It has {'; '.join(known)}." if known else "It names no atoms: give a topology with --top."

    def labels(self, label: str | None = None) -> Any:
        """Each atom's name, type, element or resname; by default its type, or its name where it has none."""
        label = label or ("type" if self.has("types") else "name")
        if label not in LABELS:
            raise InputError(f"Atoms can be grouped by {', '.join(LABELS)}; not by '{label}'.")
        is_stated = self.has(f"{label}s") and all(values := getattr(self.universe.atoms, f"{label}s"))
        if label == "element" and (is_stated or self.can_name_elements):
            return self._elements
        if not is_stated:
            raise InputError(f"{self.source} does not give each atom's {label}. Give a topology that does, with --top.")
        return np.asarray(values).astype(str)

    @property
    def can_name_elements(self) -> bool:
        return self.has("names") or (self.has("types") and self._stated_masses is not None and not self._are_beads)

    @property
    def _are_beads(self) -> bool:
        """Masses of 1 are reduced units, and no hydrogen."""
        return self._stated_masses is not None and bool((self._stated_masses == 1).any())

    @cached_property
    def _stated_masses(self) -> Floats | None:
        masses = np.nan_to_num(self.universe.atoms.masses) if self.has("masses") else np.zeros(1)
        return np.asarray(masses, dtype=float) if masses.any() else None

    @cached_property
    def table(self) -> AtomTable:
        atoms = self.universe.atoms
        names = next((getattr(atoms, label) for label in ("names", "types") if self.has(label)), [""] * self.size)
        return AtomTable(
            source=self.source,
            names=list(map(str, names)),
            residue=np.asarray(atoms.resindices),
            resnames=list(self.universe.residues.resnames) if self.has("resnames") else None,
            bonds=self.bonds(),
            masses=self._stated_masses,
            charges=np.asarray(atoms.charges, dtype=float) if self.has("charges") else None,
            stated_elements=list(atoms.elements) if self.has("elements") else None,
        )

    @cached_property
    def _elements(self) -> Any:
        """Checked against the bonds of the first frame, where there is one."""
        table = self.table
        if guesses := table.guesses():
            self.notes.append(f"guessed elements from names and masses: {listed(guesses, most=12)}")
        if self.first_frame:
            frame, path = self.first_frame[0]
            self.notes.extend(table.odd_bonds(frame.positions, frame.box, path)[0])
        return np.array(table.elements, dtype=str)

    def virtual_sites(self) -> Ints:
        """The particles without mass, or those that are named as virtual sites."""
        if self._stated_masses is not None:
            return np.flatnonzero(self._stated_masses == 0)
        return np.flatnonzero(np.array(self.table.elements if self.has("names") else []) == VIRTUAL)

    def species(self) -> str:
        """What the molecules are, in a few words."""
        if not (self.has("elements") or self.can_name_elements):
            kinds = Counter(self.labels().tolist()) if self.has("types") or self.has("names") else {}
            return listed(f"{count:,} of type {kind}" for kind, count in kinds.items())
        try:
            molecule = replace(self, notes=[]).molecules()
        except InputError:
            molecule = np.zeros(self.size, dtype=np.int64)
        return self.table.species(molecule)

    def masses(self, atoms: Ints | slice = _ALL) -> Floats:
        if self._stated_masses is not None:
            return self._stated_masses[atoms]
        if not self.has("names"):
            raise InputError(f"{self.source} gives no masses. Give a topology that does, with --top.")
        known, elements = element_masses(), np.char.capitalize(self.labels("element")[atoms])
        if unknown := [
            name for name, element in zip(self.labels("name")[atoms], elements, strict=True) if element not in known
        ]:
            raise InputError(
                f"{self.source} has no masses, and the name '{unknown[0]}' tells no element for sure. Give a topology "
                "with masses."
            )
        return np.array([known[element] for element in elements])

    def bonds(self) -> Ints:
        has_bonds = self.has("bonds") and len(self.universe.bonds)
        return np.asarray(self.universe.bonds.indices if has_bonds else np.zeros((0, 2)), dtype=np.int64)

    def bonds_within(self, atoms: Ints) -> list[list[int]]:
        """As places in `atoms`. Where the file lists none, they are taken from the distances in the first frame."""
        place = np.full(self.size, -1)
        place[atoms] = np.arange(len(atoms))
        if len(stated := [row for row in place[self.bonds()].tolist() if min(row) >= 0]) or len(atoms) == 1:
            return stated
        import periodictable
        from MDAnalysis.lib.distances import self_capped_distance

        known = {element.symbol: element.covalent_radius for element in periodictable.elements}
        radii = np.array([known.get(element) or -np.inf for element in self.labels("element")[atoms]])
        group = self.universe.atoms[atoms]
        pairs, distances = self_capped_distance(
            group.positions, 2 * _BOND_SLACK * max(radii.max(), 1), box=group.dimensions
        )
        self.notes.append(f"{self.source} lists no bonds; took atoms within their covalent radii as bonded")
        return list(pairs[distances < _BOND_SLACK * radii[pairs].sum(axis=1)].tolist())

    def molecules(self, one_residue: bool = False) -> Ints:
        """Each atom's molecule: as the file numbers them, or else what bonds and residues hold together.

        With `one_residue`, a file whose atoms are all in one named residue holds one molecule.
        """
        atoms = self.universe.atoms
        if self.has("molnums"):
            return np.unique(atoms.molnums, return_inverse=True)[1]
        bonded = np.bincount(atoms.resindices[self.bonds().ravel()], minlength=self.universe.atoms.n_residues) > 0
        sizes = np.bincount(atoms.resindices)
        if not self.numbers_molecules and len(sizes) > 1 and (~bonded & ((sizes > 1) | (not bonded.any()))).any():
            self.notes.append(
                f"{self.source} does not say which residues are bonded, so each was taken for a molecule; if one spans "
                "several, give a TPR, PSF or LAMMPS data file with --top"
            )
        if len(self.bonds()):
            links = [self.bonds()] + ([self._links_by_order(atoms.resindices)] if atoms.n_residues > 1 else [])
            return Exclusions.within_bonds(self.size, np.vstack(links), 1).molecule
        if atoms.n_residues == 1 and not (one_residue and self.has("resnames")):
            raise InputError(
                f"{self.source} does not say which atoms form a molecule. Give a topology that does, with --top."
            )
        return np.asarray(atoms.resindices)

    def _links_by_order(self, molecule: Ints) -> Ints:
        """Links that tie each atom without a bond, such as a virtual site, to the one before it."""
        parent = BondTree.in_order(molecule).parent
        loose = np.setdiff1d(np.arange(self.size), self.bonds())
        return np.column_stack([loose, parent[loose]])

    def tree(self) -> BondTree:
        return BondTree.of(self.size, np.vstack([self.bonds(), self._links_by_order(self.molecules())]))

    def exclusions(self, exclude: str | int | None) -> Exclusions:
        """'molecule', or the number of bonds within which pairs are left out."""
        if exclude in (None, 0, "0", "none"):
            return Exclusions.none(self.size)
        if exclude == "molecule":
            return Exclusions.same_molecule(self.molecules())
        if not str(exclude).isdecimal():
            raise InputError(f"What is excluded is 'molecule' or a number of bonds, not '{exclude}'.")
        if not len(self.bonds()):
            raise InputError(
                f"{self.source} lists no bonds. Give a TPR, PSF or LAMMPS data file with --top, or exclude by molecule."
            )
        return Exclusions.within_bonds(self.size, self.bonds(), int(exclude or 0))
