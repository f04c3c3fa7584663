"""The parameters that a GROMACS force field lists by type, looked up by grompp's rules."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

Numbers = tuple[float, ...]
_WILDCARD = "X"
_LINEAR = 9  # among angles
_REPEATABLE = 9  # the dihedral whose lines add up
# The section of a molecule that each section of types serves, and how many atoms it names.
TYPE_SECTIONS = {
    "bondtypes": ("bonds", 2),
    "constrainttypes": ("constraints", 2),
    "angletypes": ("angles", 3),
    "dihedraltypes": ("dihedrals", 4),
    "cmaptypes": ("cmap", 5),
    "pairtypes": ("pairs", 2),
    "nonbond_params": ("nonbonded", 2),
}


@dataclass(frozen=True)
class Defaults:
    """The line under [ defaults ]."""

    function: int = 1  # Lennard-Jones; 2 is Buckingham's
    combination_rule: int = 1
    generates_pairs: bool = False
    fudge_lj: float = 1.0
    fudge_qq: float = 1.0
    repulsion_power: float = 12.0

    @classmethod
    def of(cls, words: Sequence[str]) -> "Defaults":
        function = {"lj": "1", "buckingham": "2"}.get(words[0].lower(), words[0])
        rule = {"geometric": "1", "arithmetic": "2", "geomsigeps": "3"}.get(words[1].lower(), words[1])
        if int(rule) not in (1, 2, 3):
            raise ValueError
        generates_pairs = len(words) > 2 and words[2][0] in "yY"
        return cls(int(function), int(rule), generates_pairs, *numbers_of(words[3:6]))


@dataclass(frozen=True)
class AtomType:
    bonded_as: str
    atomic_number: int | None
    mass: float
    charge: float
    particle: str  # A for an atom, V or D for a virtual site, S for a shell
    lennard_jones: Numbers  # C6 and C12, or σ and ε

    @classmethod
    def of(cls, words: Sequence[str]) -> "AtomType":
        """A bonded type and an atomic number may each follow the name. The particle's letter tells which do."""
        at = next((k for k in (5, 3) if k < len(words) and len(words[k]) == 1 and words[k].isalpha()), 4)
        optional = list(words[1 : at - 2])
        number = int(optional.pop()) if optional and optional[-1].lstrip("+-").isdecimal() else 0
        mass, charge, *lennard_jones = numbers_of([*words[at - 2 : at], *words[at + 1 :]])
        if len(lennard_jones) < 2 or not words[at].isalpha():
            raise ValueError
        bonded_as = optional[0] if optional else words[0]
        return cls(bonded_as, number if number > 0 else None, mass, charge, words[at].upper(), tuple(lennard_jones))


def numbers_of(words: Sequence[str]) -> Numbers:
    numbers = tuple(map(float, words))
    if not all(map(math.isfinite, numbers)):
        raise ValueError
    return numbers


@dataclass
class TypeTables:
    defaults: Defaults | None = None
    atoms: dict[str, AtomType] = field(default_factory=dict)
    # By section and function type, and then by the atoms' types. A periodic dihedral can have several lines.
    _listed: dict[tuple[str, int], dict[tuple[str, ...], list[Numbers]]] = field(default_factory=dict)
    _matched: dict[tuple[int, tuple[str, ...]], list[Numbers]] = field(default_factory=dict)

    def add(self, type_section: str, words: Sequence[str]) -> None:
        section, size = TYPE_SECTIONS[type_section]
        if section == "dihedrals" and len(words[2]) == 1 and words[2].isdecimal():
            # Two types name the middle of a proper dihedral, and the ends of an improper one.
            ends_are_named = words[2] == "2"
            types = (words[0], "X", "X", words[1]) if ends_are_named else ("X", words[0], words[1], "X")
            words = [*types, *words[2:]]
        function, parameters = int(words[size]), numbers_of(words[size + 1 :])
        table = self._listed.setdefault(_table_of(section, function), {})
        lines = table.setdefault(_key(section, words[:size]), [])
        if section != "dihedrals" or function != _REPEATABLE:
            lines.clear()  # the last one holds
        parameters = _oriented(section, function, words[:size], parameters)
        if parameters not in lines:
            lines.append(parameters)
        self._matched.clear()

    def lines_for(self, section: str, function: int, types: Sequence[str]) -> list[Numbers]:
        """The parameters of a term whose own line gives none. `types` are the atoms' types."""
        if section not in ("pairs", "nonbonded"):
            types = [self.atoms[name].bonded_as if name in self.atoms else name for name in types]
        table = self._listed.get(_table_of(section, function), {})
        if section != "dihedrals":
            return [_oriented(section, function, types, line) for line in table.get(_key(section, types), [])]
        if (function, tuple(types)) not in self._matched:
            best = max(table, key=lambda pattern: _named_in_match(pattern, types), default=None)
            has_match = best is not None and _named_in_match(best, types) >= 0
            self._matched[function, tuple(types)] = table[best] if best and has_match else []
        return self._matched[function, tuple(types)]

    def powers(self, first: str, second: str) -> tuple[float, float]:
        """C6 and C12 between two atom types."""
        assert self.defaults
        if listed := self.lines_for("nonbonded", 1, (first, second)):
            return self.as_powers(listed[0])
        (v1, w1), (v2, w2) = (self.atoms[name].lennard_jones[:2] for name in (first, second))
        rule = self.defaults.combination_rule
        combined = (abs(v1) + abs(v2)) / 2 if rule == 2 else math.sqrt(abs(v1 * v2))
        sign = -1 if rule != 1 and min(v1, v2) < 0 else 1
        return self.as_powers((sign * combined, math.sqrt(abs(w1 * w2))))

    def as_powers(self, parameters: Numbers) -> tuple[float, float]:
        """C6 and C12 from two numbers as the file gives them. A negative σ stands for repulsion alone."""
        assert self.defaults
        if self.defaults.combination_rule == 1:
            return parameters[0], parameters[1]
        sigma, epsilon = parameters[:2]
        return 4 * epsilon * max(sigma, 0) ** 6, 4 * epsilon * sigma**12


def _table_of(section: str, function: int) -> tuple[str, int]:
    return section, 1 if (section, function) == ("dihedrals", _REPEATABLE) else function


def _key(section: str, types: Sequence[str]) -> tuple[str, ...]:
    """A term reads the same from either end; a cmap does not."""
    return tuple(types) if section == "cmap" else min(tuple(types), tuple(types[::-1]))


def _oriented(section: str, function: int, types: Sequence[str], parameters: Numbers) -> Numbers:
    """Between the order of `types` and that of their key. A linear angle's weight is that of its first atom."""
    if (section, function) == ("angles", _LINEAR) and parameters and _key(section, types) != tuple(types):
        return 1 - parameters[0], *parameters[1:]
    return parameters


def _named_in_match(pattern: Sequence[str], types: Sequence[str]) -> int:
    """How many of its types are no wildcard; −1 if it does not match. The first with the most is taken."""
    for order in (types, types[::-1]):
        if all(wanted in (_WILDCARD, name) for wanted, name in zip(pattern, order, strict=True)):
            return sum(wanted != _WILDCARD for wanted in pattern)
    return -1
