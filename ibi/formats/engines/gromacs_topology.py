"""The parts of a GROMACS topology that a bead model has."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.core.geometry import BONDED, Kind
from ibi.formats.text import decode, read_bytes

_BONDED: dict[str, Kind] = {f"{kind}s": kind for kind in BONDED} | {"constraints": "bond"}
_HARMLESS = ("defaults", "system")
_DEEPEST_INCLUDE = 5
CONSTRAINT = 0  # stands for the function type of a constraint, which is no bond's


@dataclass(frozen=True)
class Atom:
    type: str
    name: str
    charge: float
    mass: float | None  # None if it is in a file that was not read


@dataclass(frozen=True)
class Bonded:
    kind: Kind
    atoms: list[int]
    function: int
    parameters: list[float]


@dataclass
class MoleculeType:
    exclusions: int
    atoms: list[Atom] = field(default_factory=list)
    bonded: list[Bonded] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)  # its other sections


@dataclass
class GromacsTopology:
    types: dict[str, MoleculeType] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)


def _lines(
    path: Path, defined: dict[str, list[str]], ignored: list[str], depth: int = 0
) -> Iterator[tuple[str, list[str]]]:
    """Each line's place and words, as grompp's preprocessor leaves them. Includes must lie beside the file."""
    taken: list[bool] = []  # of each #ifdef that is open
    pending = ""
    for number, line in enumerate(decode(read_bytes(path, limits.TOPOLOGY_BYTES), path).split("\n"), 1):
        line, pending = pending + line.split(";")[0].strip(), ""
        if line.endswith("\\"):
            pending = line[:-1] + " "
            continue
        place, words = f"{path}, line {number}", line.replace("[", " [ ").replace("]", " ").split()
        directive, *rest = (line[1:].split() or [""]) if line.startswith("#") else [None]
        if directive in ("ifdef", "ifndef") and rest:
            taken.append((rest[0] in defined) == (directive == "ifdef"))
        elif directive in ("else", "endif"):
            if not taken:
                raise InputError(f"{place}: #{directive} follows no #ifdef. Remove it.")
            taken[-1:] = [not taken[-1]] if directive == "else" else []
        elif not all(taken) or not words or line.startswith("*"):
            continue
        elif directive == "define" and rest:
            defined[str(rest[0])] = list(map(str, rest[1:]))
        elif directive == "undef" and rest:
            defined.pop(str(rest[0]), None)
        elif directive is None:
            yield place, [part for word in words for part in defined.get(word) or [word]]
        elif directive == "include" and depth < _DEEPEST_INCLUDE and (file := _included(path, line)).is_file():
            yield from _lines(file, defined, ignored, depth + 1)
        else:
            ignored.append(" ".join(words))


def _included(path: Path, line: str) -> Path:
    return path.parent / line.partition("include")[2].strip().strip('"<>')[:250]


def read_gromacs_topology(path: Path, defines: tuple[str, ...] = ()) -> GromacsTopology:
    """A .top or an .itp. `defines` are the macros that an mdp file sets."""
    topology, section, molecule = GromacsTopology(), "", MoleculeType(0)
    defaults: dict[str, tuple[float, float | None]] = {}
    for place, words in _lines(path, {name: [] for name in defines}, topology.ignored):
        try:
            if words[0] == "[":
                section = words[1].lower()
            elif section == "atomtypes":  # ... mass charge particle-type V W
                last = max(k for k, word in enumerate(words) if word in ("A", "S", "V", "D") and k > 2)
                defaults[words[0]] = float(words[last - 1]), float(words[last - 2])
            elif section == "moleculetype":
                molecule = topology.types[words[0]] = MoleculeType(int(words[1]))
            elif section == "atoms":
                charge, mass = defaults.get(words[1], (0.0, None))
                charge, mass = float(words[6]) if words[6:] else charge, float(words[7]) if words[7:] else mass
                molecule.atoms.append(Atom(words[1], words[4], charge, mass))
            elif section in _BONDED:
                molecule.bonded.append(_bonded(section, words, len(molecule.atoms)))
            elif section == "molecules":
                topology.types[words[0]]
                topology.counts[words[0]] = topology.counts.get(words[0], 0) + int(words[1])
            elif section and section not in _HARMLESS:
                for ignored in (topology.ignored, molecule.ignored):
                    ignored += [] if f"[ {section} ]" in ignored else [f"[ {section} ]"]
        except (ValueError, IndexError, KeyError):
            raise InputError(
                f"{place}: cannot read this line of [ {section} ]. Write out its numbers, and define what it names."
            ) from None
    topology.counts = {name: count for name, count in topology.counts.items() if count}
    return topology


def _bonded(section: str, words: list[str], atoms: int) -> Bonded:
    size = BONDED[_BONDED[section]].particles
    members = [int(words[k]) for k in range(size)]
    if len(set(members)) < size or not 1 <= min(members) <= max(members) <= atoms:
        raise ValueError
    try:
        parameters = list(map(float, words[size + 1 :]))
    except ValueError:  # a macro of a force field that was not read
        parameters = []
    function = CONSTRAINT if section == "constraints" else int(words[size]) if len(words) > size else 1
    return Bonded(_BONDED[section], members, function, parameters)
