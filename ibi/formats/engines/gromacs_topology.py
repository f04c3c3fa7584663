"""The parts of a GROMACS topology that a bead model has."""

from dataclasses import dataclass, field
from pathlib import Path

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.formats.text import decode, read_bytes
from ibi.model.geometry import BONDED, Kind

_BONDED: dict[str, Kind] = {f"{kind}s": kind for kind in BONDED}
_HARMLESS = ("defaults", "system")


@dataclass(frozen=True)
class Atom:
    type: str
    name: str
    charge: float
    mass: float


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


@dataclass
class GromacsTopology:
    types: dict[str, MoleculeType] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)


def _lines(path: Path, ignored: list[str], depth: int = 0) -> list[tuple[str, list[str]]]:
    """Each line's place and words, with includes that lie beside the file read in."""
    found = []
    for number, line in enumerate(decode(read_bytes(path, limits.RECIPE_BYTES * 20), path).split("\n"), 1):
        words = line.split(";")[0].replace("[", " [ ").replace("]", " ").split()
        if words[:1] == ["#include"] and depth < 5 and (included := path.parent / words[-1].strip('"<>')).is_file():
            found += _lines(included, ignored, depth + 1)
        elif words and words[0].startswith("#"):
            ignored.append(" ".join(words))
        elif words:
            found.append((f"{path}, line {number}", words))
    return found


def read_gromacs_topology(path: Path) -> GromacsTopology:
    topology, section, molecule = GromacsTopology(), "", MoleculeType(0)
    defaults: dict[str, tuple[float, float]] = {}
    for place, words in _lines(path, topology.ignored):
        try:
            if words[0] == "[":
                section = words[1].lower()
            elif section == "atomtypes":  # ... mass charge particle-type V W
                last = max(k for k, word in enumerate(words) if word in ("A", "S", "V", "D") and k > 2)
                defaults[words[0]] = float(words[last - 1]), float(words[last - 2])
            elif section == "moleculetype":
                molecule = topology.types[words[0]] = MoleculeType(int(words[1]))
            elif section == "atoms":
                charge = float(words[6]) if len(words) > 6 else defaults[words[1]][0]
                molecule.atoms.append(
                    Atom(
                        words[1],
                        words[4],
                        charge,
                        float(words[7]) if len(words) > 7 else defaults[words[1]][1],
                    )
                )
            elif section in _BONDED:
                size = BONDED[_BONDED[section]].particles
                molecule.bonded.append(
                    Bonded(
                        _BONDED[section],
                        list(map(int, words[:size])),
                        int(words[size]),
                        list(map(float, words[size + 1 :])),
                    )
                )
            elif section == "molecules":
                topology.types[words[0]]
                topology.counts[words[0]] = topology.counts.get(words[0], 0) + int(words[1])
            elif section not in _HARMLESS and f"[ {section} ]" not in topology.ignored:
                topology.ignored.append(f"[ {section} ]")
        except (ValueError, IndexError, KeyError):
            raise InputError(
                f"{place}: cannot read this line of [ {section} ]. Write out its numbers, and define what it names."
            ) from None
    topology.counts = {name: count for name, count in topology.counts.items() if count}
    if not topology.counts:
        raise InputError(f"{path} lists no [ molecules ]. Give the topology of the bead system.")
    return topology
