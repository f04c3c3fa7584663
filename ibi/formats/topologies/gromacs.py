"""The one reader of GROMACS topologies. It keeps every section, and whoever uses a molecule says which it can take."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ibi.core.errors import InputError, suggestion
from ibi.core.exclusions import Exclusions
from ibi.core.geometry import Kind
from ibi.formats.account import Parts
from ibi.formats.text import require_file
from ibi.formats.topologies.gromacs_lines import Preprocessor, TopologyLine
from ibi.formats.topologies.gromacs_types import TYPE_SECTIONS, AtomType, Defaults, Numbers, TypeTables, numbers_of

# The sections of a molecule whose lines are so many atoms, a function type, and parameters.
_ATOMS_IN_A_LINE = {
    "bonds": 2,
    "pairs": 2,
    "pairs_nb": 2,
    "constraints": 2,
    "angles": 3,
    "dihedrals": 4,
    "cmap": 5,
    "settles": 1,
    **{f"virtual_sites{builders}": builders + 1 for builders in (1, 2, 3, 4)},
}
_OF_A_MOLECULE = (*_ATOMS_IN_A_LINE, "virtual_sitesn", "exclusions", "atoms")
_OF_THE_WHOLE = (*TYPE_SECTIONS, "defaults", "atomtypes", "moleculetype", "system", "molecules")
_WITHOUT_EFFECT = ("implicit_genborn_params", "implicit_surface_params")  # grompp passes over them too
_BETWEEN_MOLECULES = "intermolecular_interactions"
_KINDS: dict[str, Kind] = {"bonds": "bond", "constraints": "bond", "angles": "angle", "dihedrals": "dihedral"}
# What a reader of beads takes from a molecule: its atoms, and `MoleculeType.bonded`.
BEAD_SECTIONS = Parts(used=r"\[ (?:atoms|bonds|constraints|angles|dihedrals) \]")
_CHEMICAL = {"bonds": (1, 2, 3, 4, 5, 7, 8), "constraints": (1,)}  # the function types that nrexcl counts
_WEIGHTED_SITE = 3


@dataclass(frozen=True)
class Atom:
    type: str
    name: str
    charge: float
    mass: float | None  # None if it is in a file that was not found
    residue: str = ""
    residue_number: str = "1"
    atomic_number: int | None = None


@dataclass(frozen=True)
class MoleculeEntry:
    """A line of a molecule, with its parameters looked up. Atoms count from 1."""

    section: str
    atoms: list[int]
    function: int
    parameters: Numbers  # none if they are in a file that was not found
    place: str = field(default="", compare=False, repr=False)
    macro: str = ""  # that stands for its parameters, and is defined in some file that was not read

    def refuse_a_macro(self) -> None:
        """For whoever would take a line without parameters to mean the force field's own."""
        if self.macro:
            raise InputError(f"{self.place}: {self.macro} is not defined. Include its force field, or write it out.")

    @property
    def kind(self) -> Kind:
        return _KINDS[self.section]

    @property
    def is_chemical_bond(self) -> bool:
        return self.function in _CHEMICAL.get(self.section, ())


@dataclass
class MoleculeType:
    exclusions: int  # nrexcl
    atoms: list[Atom] = field(default_factory=list)
    entries: list[MoleculeEntry] = field(default_factory=list)
    sections: list[str] = field(default_factory=list)  # all that have a line, as '[ bonds ]'

    @property
    def bonded(self) -> list[MoleculeEntry]:
        """Its bonds, constraints, angles and dihedrals."""
        return [entry for entry in self.entries if entry.section in _KINDS]

    @property
    def virtual_sites(self) -> list[MoleculeEntry]:
        return [entry for entry in self.entries if entry.section.startswith("virtual_sites")]

    def excluded_pairs(self) -> set[tuple[int, int]]:
        """Those within nrexcl bonds, and those that are listed. Atoms count from 0. A rigid water's are not implied."""
        bonds = np.array([entry.atoms for entry in self.entries if entry.is_chemical_bond], np.int64).reshape(-1, 2)
        near = Exclusions.within_bonds(len(self.atoms), bonds - 1, max(self.exclusions, 0))
        pairs = {(i, j) for i, j in near.unordered_pairs().tolist()}
        for i, *others in (entry.atoms for entry in self.entries if entry.section == "exclusions"):
            pairs |= {(min(i, j) - 1, max(i, j) - 1) for j in others if j != i}
        return pairs

    def chemical_bonds(self) -> list[tuple[int, int]]:
        """With the two of a rigid water. Atoms count from 0."""
        bonds = [(entry.atoms[0] - 1, entry.atoms[1] - 1) for entry in self.entries if entry.is_chemical_bond]
        for oxygen in (entry.atoms[0] - 1 for entry in self.entries if entry.section == "settles"):
            bonds += [(oxygen, oxygen + 1), (oxygen, oxygen + 2)]
        return list(dict.fromkeys((min(bond), max(bond)) for bond in bonds))


@dataclass
class GromacsTopology:
    types: dict[str, MoleculeType] = field(default_factory=dict)
    molecules: list[tuple[str, int]] = field(default_factory=list)  # in the order of the atoms
    tables: TypeTables = field(default_factory=TypeTables)
    sections: list[str] = field(default_factory=list)  # those outside any molecule that are not read
    missing: list[str] = field(default_factory=list)  # includes that were not found
    macros: Sequence[str] = ()
    undefined: Sequence[str] = ()  # the macros that an #ifdef asked for in vain
    has_state_b: bool = False  # of a free-energy calculation
    text: str = ""  # the lines that count, each with the name of its file as its comment

    @property
    def counts(self) -> dict[str, int]:
        counts = dict.fromkeys((name for name, _ in self.molecules), 0)
        for name, count in self.molecules:
            counts[name] += count
        return counts


def is_gromacs_topology(start: str) -> bool:
    """From the start of its text. Amber's topologies end in .top too."""
    return bool(re.search(r"^\s*(?:\[\s*\w+\s*\]|#\s*include)", start, re.M))


def read_gromacs_topology(path: Path, defines: tuple[str, ...] = ()) -> GromacsTopology:
    """A .top or an .itp. `defines` are the macros that an mdp file sets."""
    preprocessor = Preprocessor(path, dict.fromkeys(defines, ""))
    parser = _Parser(GromacsTopology(missing=preprocessor.missing))
    for line in preprocessor.lines():
        parser.read(line)
    text = "\n".join(parser.kept)
    return replace(parser.topology, macros=list(preprocessor.macros), undefined=preprocessor.skipped, text=text)


def read_force_field(files: Sequence[Path], then: Path | None = None) -> GromacsTopology:
    """Files that a topology would include in turn. With `then`, that file's molecules under their force field."""
    for file in files:
        require_file(file)
    topology, macros = _included_in_turn(tuple((file, file.stat().st_mtime_ns) for file in files))
    if then is None or then in files:
        return topology
    preprocessor = Preprocessor(then, dict(macros))
    parser = _Parser(GromacsTopology(tables=topology.tables, missing=preprocessor.missing))
    for line in preprocessor.lines():
        parser.read(line)
    return parser.topology


@lru_cache(maxsize=1)  # Martini 3 has 350,000 lines
def _included_in_turn(versions: tuple[tuple[Path, int], ...]) -> tuple[GromacsTopology, dict[str, str]]:
    parser, macros = _Parser(GromacsTopology()), dict[str, str]()
    for file, _ in versions:
        for line in Preprocessor(file, macros, parser.topology.missing).lines():
            parser.read(line)
    names, defaults = ", ".join(file.name for file, _ in versions), parser.topology.tables.defaults
    if parser.topology.missing:
        raise InputError(f"{names}: {missing_includes(parser.topology)}")
    if defaults is None or defaults.function != 1 or defaults.repulsion_power != 12:
        raise InputError(
            f"{names}: there is no [ defaults ] for Lennard-Jones's 12-6. Add the force field's main file."
        )
    return parser.topology, macros


def missing_includes(topology: GromacsTopology) -> str:
    """A sentence on them, with the cure."""
    return (
        f"{topology.missing[0]} was not found beside it, or among GROMACS's own files. Copy it there, or name its "
        "folder in GMXLIB."
    )


def _is_a_name(word: str) -> bool:
    return word[0].isidentifier() and word.lower() not in ("nan", "inf", "infinity")


def _section_named(text: str) -> str:
    """Case, dashes and underscores do not count, and virtual sites were once dummies."""
    written = text.strip("[] \t").lower()
    plain = re.sub(r"[-_\s]", "", written).replace("dummies", "virtualsites")
    known = (*_OF_A_MOLECULE, *_OF_THE_WHOLE, *_WITHOUT_EFFECT, _BETWEEN_MOLECULES)
    return next((name for name in known if name.replace("_", "") == plain), written[:60])


@dataclass
class _Parser:
    topology: GromacsTopology
    section: str = ""
    molecule: MoleculeType | None = None
    kept: list[str] = field(default_factory=list)

    def read(self, line: TopologyLine) -> None:
        if line.text.startswith("["):
            self.section = _section_named(line.text.partition("]")[0])
            self._keep(f"[ {self.section} ]", line.file)
            if self.section == _BETWEEN_MOLECULES:  # the sections after it belong to no molecule
                self.molecule = None
                self.topology.sections.append(f"[ {self.section} ]")
        elif self.section and self.section not in _WITHOUT_EFFECT:  # before the first section stands a banner
            self._keep(line.text, line.file)
            try:
                self._read_words(line.text.split(), line.place)
            except InputError:
                raise
            except (ValueError, IndexError, OverflowError):
                raise InputError(
                    f"{line.place}: cannot read this line of [ {self.section} ]. Write out its numbers, and define "
                    "what it names."
                ) from None

    def _keep(self, text: str, file: Path) -> None:
        name = "/".join(file.parts[-2:]) if file.parent.suffix == ".ff" else file.name
        self.kept.append(f"{text} ; {' '.join(name.split())}")

    def _read_words(self, words: list[str], place: str) -> None:
        topology, section = self.topology, self.section
        if section == "defaults":
            topology.tables.defaults = Defaults.of(words)
        elif section == "atomtypes":
            topology.tables.atoms[words[0]] = AtomType.of(words)
        elif section in TYPE_SECTIONS:
            topology.tables.add(section, words)
        elif section == "moleculetype":
            self._begin_molecule(words[0], int(words[1]), place)
        elif section == "molecules":
            self._add_molecules(words[0], int(words[1]), place)
        elif section != "system":
            self._read_in_molecule(words, place)

    def _begin_molecule(self, name: str, exclusions: int, place: str) -> None:
        if name in self.topology.types:
            raise InputError(f"{place}: the moleculetype {name} is defined twice. Keep one.")
        self.molecule = self.topology.types[name] = MoleculeType(exclusions)

    def _add_molecules(self, name: str, count: int, place: str) -> None:
        types = self.topology.types
        alike = [name] if name in types else [known for known in types if known.lower() == name.lower()]
        if len(alike) != 1:
            cure = missing_includes(self.topology) if self.topology.missing else suggestion(name, types)
            raise InputError(f"{place}: there is no moleculetype {name[:60]}. {cure}")
        if count < 0:
            raise ValueError
        if count:
            self.topology.molecules.append((alike[0], count))

    def _read_in_molecule(self, words: list[str], place: str) -> None:
        molecule, heading = self.molecule, f"[ {self.section} ]"
        sections = molecule.sections if molecule else self.topology.sections
        if heading not in sections:
            sections.append(heading)
        if molecule is None or self.section not in _OF_A_MOLECULE:
            return
        if self.section == "atoms":
            molecule.atoms.append(self._atom(words, len(molecule.atoms) + 1, place))
            return
        entries = self._entries(words, molecule.atoms, place)
        members = entries[0].atoms
        last = members[0] + 2 if self.section == "settles" else max(members)
        repeats_an_atom = len(set(members)) < len(members) and self.section != "exclusions"
        if min(members) < 1 or last > len(molecule.atoms) or repeats_an_atom:
            raise InputError(f"{place}: this names an atom twice, or one that its molecule lacks. Correct the line.")
        molecule.entries += entries

    def _atom(self, words: list[str], number: int, place: str) -> Atom:
        if int(words[0]) != number:
            raise InputError(f"{place}: this is atom {number}, and is numbered {words[0]}. Number them from 1.")
        kind = self.topology.tables.atoms.get(words[1])
        stated = numbers_of(words[6:8])
        self.topology.has_state_b |= len(words) > 8
        charge = stated[0] if stated else kind.charge if kind else 0.0
        mass = stated[1] if len(stated) > 1 else kind.mass if kind else None
        return Atom(words[1], words[4], charge, mass, words[3], words[2], kind.atomic_number if kind else None)

    def _entries(self, words: list[str], atoms: Sequence[Atom], place: str) -> list[MoleculeEntry]:
        section = self.section
        if section == "exclusions":
            return [MoleculeEntry(section, list(map(int, words)), 0, (), place)]
        if section == "virtual_sitesn":
            function, step = int(words[1]), 2 if int(words[1]) == _WEIGHTED_SITE else 1
            weights = numbers_of(words[3::2]) if function == _WEIGHTED_SITE else ()
            return [MoleculeEntry(section, [int(words[0]), *map(int, words[2::step])], function, weights, place)]
        size = _ATOMS_IN_A_LINE[section]
        members = [int(words[k]) for k in range(size)]
        function = int(words[size]) if len(words) > size else 1
        try:
            lines = [numbers_of(words[size + 1 :])]
        except ValueError:
            if not (macros := [word for word in words[size + 1 :] if _is_a_name(word)]):
                raise
            return [MoleculeEntry(section, members, function, (), place, macros[0][:60])]
        if not lines[0] and all(1 <= member <= len(atoms) for member in members):
            types = [atoms[member - 1].type for member in members]
            lines = self.topology.tables.lines_for(section, function, types) or lines
        return [MoleculeEntry(section, members, function, parameters, place) for parameters in lines]
