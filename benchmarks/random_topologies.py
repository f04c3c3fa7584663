"""GROMACS topologies drawn at random: their function types, combination rule and layout. Needs NumPy alone."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

SIDE, _MOLECULES = 3.2, 8
_ELEMENTS = {"C": (6, 12.011), "N": (7, 14.007), "O": (8, 15.999), "S": (16, 32.06), "H": (1, 1.008)}
# For each function type, the range of each parameter.
_BONDS = {
    1: [(0.13, 0.16), (1e5, 3e5)],
    2: [(0.13, 0.16), (4e6, 9e6)],
    3: [(0.13, 0.16), (300, 500), (15, 25)],
    4: [(0.13, 0.16), (5e4, 2e5), (-25, -15)],
    5: [],
    6: [(0.13, 0.16), (1e3, 1e4)],
    7: [(0.3, 0.4), (500, 2000)],
    10: [(0.1, 0.16), (0.16, 0.17), (0.17, 0.2), (500, 2000)],
}
_ANGLES = {
    1: [(100, 125), (300, 600)],
    2: [(100, 125), (300, 600)],
    3: [(0.13, 0.16), (0.13, 0.16), (1e4, 1e5)],
    4: [(0.13, 0.16), (0.13, 0.16), (0.2, 0.28), (1e4, 1e5)],
    5: [(100, 125), (300, 600), (0.2, 0.28), (5e3, 2e4)],
    6: [(100, 125), (0, 5), (-20, 20), (100, 300), (-50, 50), (0, 100)],
    9: [(0.3, 0.7), (500, 2000)],
    10: [(100, 125), (20, 100)],
}
_PERIODIC = [(-180, 180), (-5, 10), None]  # the last is a whole number
_DIHEDRALS = {1: _PERIODIC, 2: [(-180, 180), (5, 50)], 3: [(-10, 10)] * 6, 4: _PERIODIC, 5: [(-5, 5)] * 4, 9: _PERIODIC}
_SITES = {
    ("2", 1): [(0.3, 0.7)],
    ("2", 2): [(0.03, 0.1)],
    ("3", 1): [(0.1, 0.4), (0.1, 0.4)],
    ("3", 2): [(0.3, 0.7), (-0.1, -0.05)],
    ("3", 3): [(100, 130), (0.05, 0.1)],
    ("3", 4): [(-0.4, 0.4), (-0.4, 0.4), (3, 6)],
    ("4", 2): [(0.8, 1.2), (0.8, 1.2), (0.05, 0.1)],
    **{("n", function): [] for function in (1, 2, 3)},
}
_TYPE_SECTIONS = {"bonds": "bondtypes", "angles": "angletypes", "dihedrals": "dihedraltypes"}


@dataclass
class Molecule:
    name: str
    elements: list[str]  # with "Dummy" for a virtual site
    names: list[str]
    charges: list[float]
    positions: np.ndarray
    lines: list[str]


@dataclass
class RandomTopology:
    random: np.random.Generator
    rule: int = 0
    types: dict[str, str] = field(default_factory=dict)  # each one's element
    listed: dict[str, list[str]] = field(default_factory=dict)  # the lines of each section of types
    macros: list[str] = field(default_factory=list)
    molecules: list[Molecule] = field(default_factory=list)  # in the order of the box
    _named: set[tuple] = field(default_factory=set)

    @classmethod
    def written(cls, folder: Path, seed: int) -> "RandomTopology":
        """As topol.top, what that includes, and conf.gro."""
        topology = cls(np.random.default_rng(seed))
        topology._write(folder)
        return topology

    def _chance(self, share: float) -> bool:
        return bool(self.random.random() < share)

    def _one_of(self, choices):
        return list(choices)[self.random.integers(len(choices))]

    def _numbers(self, ranges) -> str:
        values = (self.random.integers(0, 5) if span is None else self.random.uniform(*span) for span in ranges)
        return " ".join(f"{value:.6g}" for value in values)

    def _lennard_jones(self) -> str:
        sigma, epsilon = self.random.uniform(0.18, 0.27), self.random.uniform(0.1, 0.8)
        if self.rule == 1:
            return f"{4 * epsilon * sigma**6:.6e} {4 * epsilon * sigma**12:.6e}"
        return f"{sigma * (-1 if self._chance(0.05) else 1):.5f} {epsilon:.5f}"

    def _heading(self, section: str) -> str:
        return self._one_of(["[ {} ]", "[{}]", "[ {} ] ; a comment", "\n  [\t{} ]"]).format(section)

    def _atom_types(self) -> list[str]:
        has_bonded_type, has_number = self._chance(0.5), self._chance(0.6)
        self.types = {f"opls_{k}": element for k, element in enumerate([*"CCNOS", "H", "Dummy"])}
        lines = []
        for name, element in self.types.items():
            number, mass = _ELEMENTS.get(element, (0, 0.0))
            optional = [f"b{name}"] * has_bonded_type + [str(number)] * has_number
            well = self._lennard_jones() if element not in ("H", "Dummy") or self._chance(0.5) else "0 0"
            particle = "A" if mass else self._one_of("VD")
            lines.append(" ".join([name, *optional, str(mass), self._one_of(["0", "0.000"]), particle, well]))
        self._bonded_prefix = "b" * has_bonded_type
        return lines

    def _term(self, section: str, atoms: tuple[int, ...], types: list[str], functions: dict) -> str:
        """With its parameters on the line, in a macro, or listed by type."""
        function = self._one_of(functions)
        start, parameters = (
            f"{' '.join(str(atom + 1) for atom in atoms)} {function}",
            self._numbers(functions[function]),
        )
        if not parameters or self._chance(0.35):
            return f"{start} {parameters}"
        if self._chance(0.25):
            self.macros.append(f"#define p_{len(self.macros)} {parameters}")
            return f"{start} p_{len(self.macros) - 1}"
        names = [self._bonded_prefix + types[atom] for atom in atoms][:: self._one_of([1, -1])]
        if section == "dihedrals" and function != 5 and self._chance(0.5):
            names[0] = "X"
            names[3] = self._one_of(["X", names[3]])
        key = (
            section,
            1 if function == 9 and section == "dihedrals" else function,
            min(tuple(names), tuple(names[::-1])),
        )
        if key not in self._named:
            self._named.add(key)
            lines = self.listed.setdefault(_TYPE_SECTIONS[section], [])
            lines.append(f"{' '.join(names)} {function} {parameters}")
            for _ in range(self.random.integers(3) if (section, function) == ("dihedrals", 9) else 0):
                lines.append(f"{' '.join(names)} 9 {self._numbers(_PERIODIC)}")
        return start

    def _chain(self, count: int) -> np.ndarray:
        """With angles near 110°, and no atom near any but its neighbours."""
        positions = [np.zeros(3), np.array([0.15, 0, 0])]
        while len(positions) < count:
            step = self.random.normal(size=3)
            trial = positions[-1] + self.random.uniform(0.13, 0.16) * step / np.linalg.norm(step)
            distances = np.linalg.norm(np.array(positions[:-1]) - trial, axis=1)
            if 0.22 < distances[-1] < 0.26 and distances.min() > 0.22:
                positions.append(trial)
        return np.array(positions) - np.mean(positions, axis=0)

    def _molecule(self, name: str, generates_pairs: bool) -> Molecule:
        count, sites = int(self.random.integers(5, 8)), int(self.random.integers(3))
        heavy = list(self.types)[:5]
        types = (
            [self._one_of(heavy) for _ in range(count - 1)] + [self._one_of([*heavy, "opls_5"])] + ["opls_6"] * sites
        )
        elements = [self.types[kind] for kind in types]
        names = [f"{'MW' if element == 'Dummy' else element}{k + 1}" for k, element in enumerate(elements)]
        charges = np.round(self.random.uniform(-0.4, 0.4, len(types)), 3)
        charges[0] = np.round(charges[0] - charges.sum(), 3)
        lines = [self._heading("moleculetype"), f"{name} {self.random.integers(1, 5)}", self._heading("atoms")]
        for k, kind in enumerate(types):
            mass = f" {_ELEMENTS.get(elements[k], (0, 0))[1]}" * self._chance(0.5)
            lines.append(f"{k + 1} {kind} 1 {name} {names[k]} {k + 1} {charges[k]}{mass}")
        along = {size: [tuple(range(k, k + size)) for k in range(count - size + 1)] for size in (2, 3, 4)}
        held = [pair for pair in along[2][:1] if self._chance(0.3)]
        # With a function type that is no chemical bond, two atoms would sit in each other's cores.
        chemical = {function: ranges for function, ranges in _BONDS.items() if function not in (6, 10)}
        bonds = [self._term("bonds", pair, types, chemical) for pair in along[2] if pair not in held]
        bonds += [self._term("bonds", (0, count - 2), types, {function: _BONDS[function] for function in (6, 10)})]
        lines += [self._heading("bonds"), *bonds]
        lines += [self._heading("constraints"), *(f"{i + 1} {j + 1} 1 0.15" for i, j in held)]
        lines += [
            self._heading("pairs"),
            *(self._pair(row, types, generates_pairs) for row in along[4] if self._chance(0.7)),
        ]
        for section, size, functions in (("angles", 3, _ANGLES), ("dihedrals", 4, _DIHEDRALS)):
            lines += [self._heading(section), *(self._term(section, row, types, functions) for row in along[size])]
        for site in range(count + 1, count + sites + 1):
            lines += [*self._site(site), self._heading("exclusions"), " ".join(map(str, range(site, 0, -1)))]
        lines += [self._heading("exclusions"), f"1 {count}"] * self._chance(0.3)
        positions = np.vstack([self._chain(count), np.zeros((sites, 3))])
        return Molecule(name, elements, names, charges.tolist(), positions, lines)

    def _pair(self, row: tuple[int, ...], types: list[str], generates_pairs: bool) -> str:
        ends, key = f"{row[0] + 1} {row[3] + 1}", ("pairs", *sorted((types[row[0]], types[row[3]])))
        if self._chance(0.2):
            return f"{ends} 1 {self._lennard_jones()}"
        if self._chance(0.15):
            return f"{ends} 2 {self._numbers([(0.3, 1), (-0.5, 0.5), (-0.5, 0.5)])} {self._lennard_jones()}"
        if key not in self._named and (not generates_pairs or self._chance(0.3)):
            self._named.add(key)
            self.listed.setdefault("pairtypes", []).append(f"{key[1]} {key[2]} 1 {self._lennard_jones()}")
        return f"{ends} 1"

    def _site(self, site: int) -> list[str]:
        size, function = self._one_of(_SITES)
        if size == "n":
            builders = (f"{atom} {self._numbers([(0.5, 2)] * (function == 3))}" for atom in (1, 2, 4))
            return [self._heading("virtual_sitesn"), f"{site} {function} {' '.join(builders)}"]
        builders = " ".join(map(str, [2, 1, 3, 4][: int(size)]))
        return [
            self._heading(f"virtual_sites{size}"),
            f"{site} {builders} {function} {self._numbers(_SITES[size, function])}",
        ]

    def _write(self, folder: Path) -> None:
        self.rule, generates_pairs = int(self.random.integers(1, 4)), self._chance(0.7)
        defaults = f"1 {self.rule} {'yes' if generates_pairs else 'no'} {self._numbers([(0.3, 1), (0.3, 1)])}"
        force_field = [
            "* a banner",
            self._heading("defaults"),
            defaults,
            self._heading("atomtypes"),
            *self._atom_types(),
        ]
        for first, second in itertools.combinations_with_replacement(list(self.types)[:5], 2):
            if self._chance(0.04):
                self.listed.setdefault("nonbond_params", []).append(f"{second} {first} 1 {self._lennard_jones()}")
        kinds = [self._molecule(name, generates_pairs) for name in ("ONE", "TWO")]
        for section, lines in self.listed.items():
            force_field += [self._heading(section), *lines]
        (folder / "parts").mkdir(parents=True, exist_ok=True)
        (folder / "parts" / "types.itp").write_text("\n".join([*force_field, *self.macros, ""]))
        (folder / "parts" / "two.itp").write_text("\n".join([*kinds[1].lines, ""]))
        unused = ["#ifdef POSRES", self._heading("position_restraints"), "1 1 1000 1000 1000", "#endif"]
        order = [(kinds[0], 3), (kinds[1], 4), (kinds[0], _MOLECULES - 7)]
        lines = ['#include "parts/types.itp"', *kinds[0].lines, *unused, '#include "parts/two.itp"']
        lines += [self._heading("system"), "random", self._heading("molecules")]
        (folder / "topol.top").write_text("\n".join([*lines, *(f"{kind.name} \\\n {n}" for kind, n in order), ""]))
        self.molecules = [kind for kind, count in order for _ in range(count)]
        self._write_structure(folder / "conf.gro")

    def _write_structure(self, path: Path) -> None:
        rows = []
        for number, (molecule, corner) in enumerate(zip(self.molecules, np.ndindex(2, 2, 2), strict=True), 1):
            turn = np.linalg.qr(self.random.normal(size=(3, 3)))[0]
            for name, position in zip(
                molecule.names, molecule.positions @ turn + 1.05 + 1.1 * np.array(corner), strict=True
            ):
                rows.append(
                    f"{number:5d}{molecule.name:<5}{name:>5}{len(rows) + 1:5d}" + "".join(f"{x:8.3f}" for x in position)
                )
        path.write_text("\n".join(["random", str(len(rows)), *rows, f"{SIDE} {SIDE} {SIDE}", ""]))
