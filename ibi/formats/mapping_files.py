"""Mappings of Martini's tools: the `.map` of Backward, vermouth and CGBuilder, and PyCGTOOL's `.map` and `.bnd`."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.formats import account
from ibi.formats.text import decode, read_bytes

# They name force fields, or say how to rebuild atoms from beads.
_OF_BACKWARD_ALONE = ("from", "to", "mapping", "extra", "chiral", "trans", "cis", "out", "edge", "ring")
_CHARGE = re.compile(r"[+-]?\d+(?:\.\d*)?")


@dataclass
class BeadOfAFile:
    weights: dict[str, float] = field(default_factory=dict)  # by the name of each atom
    type: str | None = None
    charge: float = 0.0


@dataclass
class _Section:
    name: str
    lines: list[tuple[str, list[str]]]  # each one's place and words


def _sections(path: Path) -> list[_Section]:
    sections: list[_Section] = []
    for number, line in enumerate(re.split(r"\r\n?|\n", decode(read_bytes(path, limits.RECIPE_BYTES), path)), 1):
        text, place = re.split(r";|(?<!\S)#", line)[0].strip(), f"{path}, line {number}"
        if heading := re.fullmatch(r"\[\s*(.*?)\s*\](.*)", text):
            sections.append(_Section(heading[1], []))
            text = heading[2]
        if text.strip():
            if not sections:
                raise InputError(f"{place}: expected a heading first, like '[ LIG ]' or '[ molecule ]'.")
            sections[-1].lines.append((place, text.split()))
    if not any(section.lines for section in sections):
        raise InputError(f"{path} is empty. Give each molecule a '[ NAME ]' line, and then its beads.")
    return sections


def read_map(path: Path) -> dict[str, dict[str, BeadOfAFile]]:
    """The beads of each molecule. One that the file does not name is ''."""
    sections = _sections(path)
    is_backward = "atoms" in (section.name.lower() for section in sections)
    molecules = _of_backward(sections, path) if is_backward else _of_pycgtool(sections)
    for name, beads in molecules.items():
        for bead in (bead for bead, own in beads.items() if not any(own.weights.values())):
            raise InputError(
                f"{path}: the bead {bead[:60]} of {name[:60] or 'its molecule'} has no atoms. Give it some."
            )
    return {name: beads for name, beads in molecules.items() if beads}


def _of_pycgtool(sections: list[_Section]) -> dict[str, dict[str, BeadOfAFile]]:
    """A line has a bead's name, its type, perhaps its charge, and its atoms."""
    molecules: dict[str, dict[str, BeadOfAFile]] = {}
    for section in sections:
        beads = molecules.setdefault(section.name, {})
        for place, (name, *words) in section.lines:
            if name.startswith("@"):
                raise InputError(f"{place}: a virtual bead is not read. Give it atoms; a timestep chooses the sites.")
            has_charge = len(words) > 2 and _CHARGE.fullmatch(words[1])
            if len(words) < 2 or name in beads:
                raise InputError(f"{place}: expected a new bead's name, its type and its atoms, like 'C1 P3 C1 O1'.")
            atoms = Counter(words[2:] if has_charge else words[1:])
            weights = {atom: float(times) for atom, times in atoms.items()}
            beads[name] = BeadOfAFile(weights, words[0], float(words[1]) if has_charge else 0.0)
    return molecules


def _of_backward(sections: list[_Section], path: Path) -> dict[str, dict[str, BeadOfAFile]]:
    """A line has an atom's number, its name, and its beads. It is shared among those, but for one with a '!'."""
    molecules: dict[str, dict[str, BeadOfAFile]] = {}
    name, unread = "", []
    for section in sections:
        kind, words = section.name.lower(), [word for _, line in section.lines for word in line]
        if kind == "molecule":
            name = words[0] if words else ""
        elif kind == "martini":
            molecules[name] = {bead: BeadOfAFile() for bead in words}
        elif kind == "atoms":
            is_declared = bool(molecules.setdefault(name, {}))
            for place, line in section.lines:
                _add_atom(place, line, molecules[name], is_declared)
        elif kind not in _OF_BACKWARD_ALONE:
            unread.append(f"[ {section.name} ]")
    account.Parts(used="").refuse_others(unread, path, "Remove it.")
    return molecules


def _add_atom(place: str, line: list[str], beads: dict[str, BeadOfAFile], is_declared: bool) -> None:
    if len(line) < 2 or not line[0].isdecimal():
        raise InputError(f"{place}: expected an atom's number, its name and its beads, like '1 C1 B1'.")
    owners = [bead for bead in line[2:] if not bead.startswith("!")]
    for bead, times in Counter(owners).items():
        if is_declared and bead not in beads:
            raise InputError(f"{place}: the bead {bead[:60]} is not under [ martini ]. Add it there.")
        weights = beads.setdefault(bead, BeadOfAFile()).weights
        if line[1] in weights:
            raise InputError(f"{place}: two atoms are named {line[1][:60]}. Rename one, or use an index file.")
        weights[line[1]] = times / len(owners)


def read_bonds(path: Path) -> dict[str, list[list[str]]]:
    """Of a `.bnd`: for each molecule, the two, three or four beads of each term."""
    molecules: dict[str, list[list[str]]] = {}
    for section in _sections(path):
        for place, beads in section.lines:
            if not 2 <= len(beads) <= 4:
                raise InputError(f"{place}: expected the two, three or four beads of one term.")
            if any(bead[0] in "+-" for bead in beads):
                raise InputError(
                    f"{place}: a term between residues is not read. Map the whole chain, in a YAML mapping."
                )
            molecules.setdefault(section.name, []).append(beads)
    return molecules
