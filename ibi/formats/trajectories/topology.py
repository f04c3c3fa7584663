"""Who the particles are: names, selections, molecules, bonds and masses, through MDAnalysis."""

import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.formats.text import require_file
from ibi.formats.trajectories.frame_readers import (
    data_options,
    next_dump_frame,
    open_text,
    trajectory_format,
    xyz_columns,
)
from ibi.structure.unwrapping import BondTree

LABELS = ("name", "type", "element", "resname")
_ALL = slice(None)
_BOND_SLACK = 1.25  # times the sum of covalent radii: past any stretched bond, and short of a second neighbour


def _bare_universe(count: int, molecule: Any = None, **columns: Any) -> Any:
    import MDAnalysis

    ids, residue = np.unique(np.zeros(count) if molecule is None else molecule, return_inverse=True)
    universe = MDAnalysis.Universe.empty(
        count, len(ids), atom_resindex=residue, residue_segindex=np.zeros(len(ids), int)
    )
    universe.add_TopologyAttr("resids", ids.astype(int))
    for name, values in columns.items():
        universe.add_TopologyAttr(name, values)
    return universe


def _universe(path: Path, count: int) -> Any:
    import MDAnalysis
    from MDAnalysis.topology.core import get_parser_for

    kind = trajectory_format(path)
    if kind in ("XTC", "TRR", "DCD", "NCDF"):
        return _bare_universe(count)
    if kind == "XYZ":
        with open_text(path) as file:
            own, column = int(next(file)), xyz_columns(next(file))[0]
            names = [next(file).split()[column] for _ in range(own)]
        return _bare_universe(own, names=names, types=names)
    if kind == "LAMMPSDUMP":
        with open_text(path) as file:
            header, lines, _ = next_dump_frame(file) or ([], [], None)
        table = dict(zip(header, np.array([line.split() for line in lines]).T, strict=True))
        order = np.argsort(table["id"].astype(int)) if "id" in table else slice(None)
        known = {"types": "type", "names": "element", "elements": "element", "masses": "mass"}
        columns = {
            name: table[key][order].astype(float if key == "mass" else object)
            for name, key in known.items()
            if key in table
        }
        return _bare_universe(len(lines), table["mol"][order].astype(int) if "mol" in table else None, **columns)
    options = data_options(path) if kind == "DATA" else {}
    with open_text(path) as file:
        if path.suffix == ".top" and re.search(r"^\s*\[\s*\w+\s*\]", file.read(100_000), re.M):
            kind = "ITP"  # GROMACS and Amber both say .top
    with get_parser_for(str(path), format=kind)(str(path)) as parser:
        return MDAnalysis.Universe(parser.parse(**options), to_guess=())


@dataclass(frozen=True, eq=False)
class Topology:
    universe: Any
    source: str
    notes: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path, count: int) -> "Topology":
        require_file(path)
        try:
            with warnings.catch_warnings(action="ignore"):
                return cls(_universe(path, count), str(path))
        except Exception as error:  # MDAnalysis raises whatever its parser met
            cause = str(error).strip().split("\n")[0][:200]
            raise InputError(
                f"{path} cannot be read as a topology ({cause}). Give a GRO, PDB, TPR, PSF or LAMMPS data file."
            ) from None

    @classmethod
    def of(cls, source: str, molecule: Ints, names: Any, elements: Any, resnames: Any) -> "Topology":
        """For particles that are already in memory. A residue is a run of one resname within a molecule."""
        resnames = np.asarray(resnames, dtype=object)
        starts = np.r_[True, (np.diff(molecule) != 0) | (resnames[1:] != resnames[:-1])]
        return cls(
            _bare_universe(len(molecule), np.cumsum(starts), names=names, elements=elements, resnames=resnames[starts]),
            source,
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
                    if re.search(r"\belement\b", trial) and not self.has("elements") and self.has("names"):
                        self.universe.add_TopologyAttr("elements", self.labels("element").astype(object))
                    if len(found := self.universe.select_atoms(trial).indices):
                        return np.asarray(found)
            except Exception as error:  # as above
                raise InputError(f"Cannot select '{text}' in {self.source}: {error}. {self._choices()}") from None
        raise InputError(f"'{text}' selects nothing in {self.source}. {self._choices()}")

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
        if self.has(f"{label}s") and all(values := getattr(self.universe.atoms, f"{label}s")):
            return np.asarray(values).astype(str)
        if label != "element" or not self.has("names"):
            raise InputError(f"{self.source} does not give each atom's {label}. Give a topology that does, with --top.")
        from MDAnalysis.guesser import DefaultGuesser

        names, guesser = self.universe.atoms.names, DefaultGuesser(None)
        guessed = {
            name: name if re.fullmatch("[A-Z][a-z]", name) else guesser.guess_atom_element(name).capitalize()
            for name in dict.fromkeys(names)
        }
        self.notes.append(
            "guessed elements from names: " + ", ".join(f"{a} is {b}" for a, b in list(guessed.items())[:12])
        )
        return np.array([guessed[name] for name in names])

    def masses(self, atoms: Ints | slice = _ALL) -> Floats:
        if self.has("masses") and np.nan_to_num(self.universe.atoms.masses).any():
            return np.asarray(self.universe.atoms.masses, dtype=float)[atoms]
        import periodictable

        known = {element.symbol: element.mass for element in periodictable.elements} | {
            "D": 2.014,
            "Dummy": 0.0,
        }
        elements = self.labels("element")[atoms]
        if unknown := set(elements) - set(known):
            raise InputError(
                f"{self.source} has no masses, and '{unknown.pop()}' is no element. Give a topology with masses."
            )
        return np.array([known[element] for element in elements])

    def bonds(self) -> Ints:
        listed = self.has("bonds") and len(self.universe.bonds)
        return np.asarray(self.universe.bonds.indices if listed else np.zeros((0, 2)), dtype=np.int64)

    def bonds_within(self, atoms: Ints) -> list[list[int]]:
        """As places in `atoms`. Where the file lists none, they are taken from the distances in the first frame."""
        place = np.full(self.size, -1)
        place[atoms] = np.arange(len(atoms))
        if len(listed := [row for row in place[self.bonds()].tolist() if min(row) >= 0]) or len(atoms) == 1:
            return listed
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
