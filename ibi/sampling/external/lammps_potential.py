"""A potential as LAMMPS's commands state it, alone or under an overlay of pair tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ibi.core.errors import InputError
from ibi.formats.lammps_text import ANGSTROMS, ATOMIC_UNITS, LammpsUnits, atoms_data, pair_section
from ibi.protocols.table import Table
from ibi.sampling.external.lammps_words import check_line, file_name_for, runs_python, words_of
from ibi.sampling.external.model import BasePotential
from ibi.system.particles import BeadModel, Configuration

TABLE_POINTS = 4000
# Seconds for one atom and one step on a core, by how a pair style's name begins.
_SECONDS_PER_ATOM = {
    ("lj/", "morse", "buck", "born", "table", "eam", "sw", "zbl", "soft", "yukawa", "mie/"): 2e-6,
    ("adp", "tersoff", "vashishta", "edip", "coul/", "polymorphic"): 4e-6,
    ("meam", "airebo", "rebo", "bop"): 2e-5,
}
_OF_ANY_OTHER_STYLE, _OF_A_MESH = 1e-4, 6e-6  # the first are mostly learned, or reactive
_SUFFIXES = ("/opt", "/omp", "/gpu", "/kk", "/intel")


@dataclass(frozen=True, eq=False)
class LammpsPotential(BasePotential, tag="lammps"):
    """Each line is what follows its command. Files are named without a folder."""

    units: str
    types: tuple[str, ...]  # the element of each atom type
    masses: tuple[float, ...]  # likewise
    charges: tuple[float, ...] | None
    pair_style: str
    pair_coeff: tuple[str, ...]
    others: dict[str, str] = field(default_factory=dict)  # pair_modify, kspace_style and kspace_modify
    qeq: str | None = None  # the fix that equilibrates its charges
    newton: bool = True
    files: dict[str, Any] = field(default_factory=dict)  # arrays of their bytes

    def __post_init__(self) -> None:
        """A run folder is data too, so its lines are checked as a recipe's are."""
        lines = [("pair_style", self.pair_style), *(("pair_coeff", line) for line in self.pair_coeff)]
        for command, line in (*lines, *self.others.items(), *[("qeq", self.qeq)] * bool(self.qeq)):
            check_line(command, str(line))
        are_known = self.others.keys() <= {"pair_modify", "kspace_style", "kspace_modify"}
        are_plain = all(name == file_name_for(name) for name in (*self.files, *self.types))
        if not (are_known and are_plain and self.units in ATOMIC_UNITS):
            raise InputError("this is no potential that ibi wrote. Start again from the recipe.")

    @property
    def label(self) -> str:
        return f"LAMMPS's {self.pair_style}"

    @property
    def runs_code(self) -> bool:
        return runs_python(self.pair_style)

    @property
    def scales(self) -> LammpsUnits:
        return ATOMIC_UNITS[self.units]

    @property
    def style(self) -> str:
        """The pair style's own name."""
        name = words_of(self.pair_style)[0]
        return next((name.removesuffix(suffix) for suffix in _SUFFIXES if name.endswith(suffix)), name)

    @property
    def _is_hybrid(self) -> bool:
        return self.style.startswith("hybrid")

    @property
    def seconds_per_atom(self) -> float:
        styles = {words_of(line)[2] for line in self.pair_coeff if len(words_of(line)) > 2} - {"none"}
        seconds = _OF_A_MESH * ("kspace_style" in self.others)
        for style in styles if self._is_hybrid else [self.style]:
            known = (cost for names, cost in _SECONDS_PER_ATOM.items() if style.startswith(names))
            seconds += next(known, _OF_ANY_OTHER_STYLE)
        return seconds

    @property
    def file_contents(self) -> dict[str, bytes]:
        return {name: content.tobytes() for name, content in self.files.items()}

    def opening(self) -> list[str]:
        """The commands that come before the box."""
        style = "atomic" if self.charges is None else "charge"
        newton = [] if self.newton else ["newton off"]
        return [f"units {self.units}", f"atom_style {style}", "atom_modify map array", *newton]

    def data(self, model: BeadModel, configuration: Configuration) -> str:
        types = np.array([self.types.index(element) for element in model.bead_types])[model.kinds]
        charges = None if self.charges is None else np.array(self.charges)[types]
        return atoms_data(self.types, self.masses, types, configuration.positions, configuration.box, charges)

    def commands(self) -> list[str]:
        """Those of its pairs and its mesh."""
        lines = [f"pair_style {self.pair_style}", *(f"pair_coeff {line}" for line in self.pair_coeff)]
        return lines + [f"{command} {line}" for command, line in self.others.items()]

    def closing(self) -> list[str]:
        """The commands that come after those. Some styles set masses of their own."""
        masses = [f"mass {number} {mass:.12g}" for number, mass in enumerate(self.masses, 1)]
        return masses + [f"fix charges all {self.qeq}"] * bool(self.qeq)

    def overlaid(self, tables: Mapping[tuple[str, str], Table], file: str) -> "LammpsPotential":
        """With these tables added, each keyed by its two elements. They go into a file of that name."""
        if not tables:
            return self
        words, coefficients = words_of(self.pair_style), [words_of(line) for line in self.pair_coeff]
        if not self._is_hybrid:
            coefficients = [[*line[:2], words[0], *line[2:]] for line in coefficients]
            words = ["hybrid/overlay", *words]
        elif self.style == "hybrid":
            words[0] = words[0].replace("hybrid", "hybrid/overlay")
        own_tables = words.count("table")
        if own_tables == 1:  # a style that comes twice is told apart by a number
            coefficients = [[*line[:3], "1", *line[3:]] if line[2:3] == ["table"] else line for line in coefficients]
        style = f"table {own_tables + 1}" if own_tables else "table"
        words += ["1.0"] * (self.style == "hybrid/scaled") + ["table", "linear", str(TABLE_POINTS)]
        added = table_coefficients(tables, self.types, style, file)
        text = table_file(tables, self.units)
        return replace(
            self,
            pair_style=" ".join(words),
            pair_coeff=(*map(" ".join, coefficients), *added),
            files=self.files | {file: np.frombuffer(text.encode(), np.uint8)},
        )


def table_file(tables: Mapping[tuple[str, str], Table], units: str) -> str:
    scales = ANGSTROMS, ATOMIC_UNITS[units].energy
    text = f"# Written by ibi. UNITS: {units}\n"
    for elements, table in tables.items():
        text += pair_section("-".join(elements), table.energy, table.force, table.x[-1], TABLE_POINTS, scales)
    return text


def table_coefficients(
    tables: Mapping[tuple[str, str], Table], types: Sequence[str], style: str, file: str
) -> list[str]:
    """What follows pair_coeff for each."""
    lines = []
    for elements in tables:
        first, second = sorted(types.index(element) + 1 for element in elements)
        lines.append(f"{first} {second} {style} {file} {'-'.join(elements)}")
    return lines


def by_elements(model: BeadModel, tables: Mapping[str, Table]) -> dict[tuple[str, str], Table]:
    """From tables by the names of their pairs."""
    keyed = {}
    for name, table in tables.items():
        first, second = model.pair_kinds(model.pairs[name])
        keyed[model.bead_types[first], model.bead_types[second]] = table
    return keyed
