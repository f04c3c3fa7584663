"""Force fields as text whose σ, ε and charges can be changed by atom type: OpenMM's XML, and a GROMACS topology."""

import copy
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ibi.core.errors import InputError
from ibi.core.stored import Stored

_MERGED = ("AtomTypes", "Residues", "Patches")
_CHARGE_COLUMN = 6  # of a line under [ atoms ]


@dataclass(frozen=True)
class TypeChange:
    """Of one atom type: factors on σ and ε, and a shift of the charge of each of its atoms."""

    sigma: float = 1.0
    epsilon: float = 1.0
    charge: float = 0.0

    @property
    def of_lennard_jones(self) -> bool:
        return (self.sigma, self.epsilon) != (1, 1)


@dataclass(frozen=True, eq=False)
class EditableForceField(Stored, ABC):
    text: str

    @abstractmethod
    def lennard_jones(self, atom_type: str) -> tuple[float, float]:
        """σ and ε."""

    @abstractmethod
    def changed(self, changes: Mapping[str, TypeChange]) -> Self: ...


def merged_xml(texts: Sequence[str]) -> Element:
    root = Element("ForceField")
    for part in (child for text in texts for child in ElementTree.fromstring(text)):
        if part.tag in _MERGED and (first := root.find(part.tag)) is not None:
            first.extend(part)
        else:
            root.append(part)
    return root


def class_of_each_type(root: Element) -> dict[str, str]:
    return {entry.attrib["name"]: entry.attrib["class"] for entry in root.iterfind("AtomTypes/Type")}


def xml_text(root: Element) -> str:
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode") + "\n"


def number_text(value: float) -> str:
    return f"{value:.10g}"


@dataclass(frozen=True, eq=False)
class XmlForceField(EditableForceField, tag="xml force field"):
    residues: tuple[tuple[str, ...], ...]  # the atom types of each kind of residue in the box

    @staticmethod
    def _entry(root: Element, atom_type: str, forces: Sequence[str]) -> Element:
        """The type's own line in the first of `forces` that has one. One that its class shares is copied for it.

        A name that is no type's is a class's, and stands for all its types.
        """
        classes = class_of_each_type(root)
        own_class = classes.get(atom_type, atom_type)
        for tag in forces:
            lines = [
                (force, atom)
                for force in root.findall(tag)
                for atom in force.findall("Atom")
                if atom.get("type") in (atom_type, "") or atom.get("class", 0) in (own_class, "")
            ]
            if lines:
                force, atom = lines[-1]  # the last one holds
                if atom_type in classes and atom.get("type") != atom_type:
                    force.append(atom := copy.deepcopy(atom))
                    atom.attrib = {"type": atom_type} | {k: v for k, v in atom.items() if k not in ("class", "type")}
                return atom
        raise InputError(f"the type {atom_type} has no entry in a NonbondedForce, so its parameters cannot be fitted.")

    @classmethod
    def _lennard_jones_entry(cls, root: Element, atom_type: str) -> Element:
        entry = cls._entry(root, atom_type, ("LennardJonesForce", "NonbondedForce"))
        if not {"sigma", "epsilon"} <= set(entry.attrib):
            raise InputError(f"the type {atom_type} takes σ or ε from its residue. Move them to its NonbondedForce.")
        return entry

    @classmethod
    def lennard_jones_in(cls, root: Element, atom_type: str) -> tuple[float, float]:
        entry = cls._lennard_jones_entry(root, atom_type)
        return float(entry.attrib["sigma"]), float(entry.attrib["epsilon"])

    def lennard_jones(self, atom_type: str) -> tuple[float, float]:
        return self.lennard_jones_in(ElementTree.fromstring(self.text), atom_type)

    def _charge_entries(self, root: Element, atom_type: str) -> list[Element]:
        """Where charges are by residue, those of other residues stay, and so stay neutral."""
        if "charge" in (entry := self._entry(root, atom_type, ("NonbondedForce",))).attrib:
            return [entry]
        present = [Counter(types) for types in self.residues]
        templates = (residue.findall("Atom") for residue in root.findall("Residues/Residue"))
        used = (atoms for atoms in templates if Counter(atom.get("type", "") for atom in atoms) in present)
        classes = class_of_each_type(root)
        names = [atom_type] if atom_type in classes else [name for name in classes if classes[name] == atom_type]
        return [atom for atoms in used for atom in atoms if atom.get("type") in names]

    def changed(self, changes: Mapping[str, TypeChange]) -> Self:
        root = ElementTree.fromstring(self.text)
        for atom_type, change in changes.items():
            if change.of_lennard_jones:
                entry = self._lennard_jones_entry(root, atom_type)
                for key in ("sigma", "epsilon"):
                    entry.set(key, number_text(float(entry.attrib[key]) * getattr(change, key)))
            for entry in self._charge_entries(root, atom_type) if change.charge else ():
                entry.set("charge", number_text(float(entry.attrib["charge"]) + change.charge))
        return replace(self, text=xml_text(root))


@dataclass(frozen=True, eq=False)
class GromacsForceField(EditableForceField, tag="gromacs force field"):
    """The lines that grompp would read, with what they include, each with the name of its file as its comment."""

    def _lines(self) -> Iterator[tuple[str, list[str], str]]:
        """Each line's section, fields and file."""
        section = ""
        for line in self.text.splitlines():
            content, _, file = line.partition(";")
            if content.startswith("["):
                section = content.strip("[] ")
            yield ("" if content.startswith(("[", "#")) else section), content.split(), file.strip()

    @property
    def _has_c6_and_c12(self) -> bool:
        return any(section == "defaults" and fields[1] == "1" for section, fields, _ in self._lines())

    def _types(self) -> dict[str, list[str]]:
        return {fields[0]: fields for section, fields, _ in self._lines() if section == "atomtypes"}

    def lennard_jones(self, atom_type: str) -> tuple[float, float]:
        first, second = map(float, self._types()[atom_type][-2:])
        if not self._has_c6_and_c12:
            return first, second
        return ((second / first) ** (1 / 6), first**2 / second / 4) if first and second else (0.0, 0.0)

    def changed(self, changes: Mapping[str, TypeChange]) -> Self:
        types, by_powers, lines, molecule = self._types(), self._has_c6_and_c12, [], ""
        present = {fields[0] for section, fields, _ in self._lines() if section == "molecules"}
        for section, fields, file in self._lines():
            molecule = fields[0] if section == "moleculetype" else molecule
            if section == "atomtypes" and (change := changes.get(fields[0], TypeChange())).of_lennard_jones:
                factors = (
                    [change.epsilon * change.sigma**n for n in (6, 12)] if by_powers else [change.sigma, change.epsilon]
                )
                fields[-2:] = (
                    number_text(float(old) * factor) for old, factor in zip(fields[-2:], factors, strict=True)
                )
            if section == "atoms" and molecule in present and (shift := changes.get(fields[1], TypeChange()).charge):
                old = fields[_CHARGE_COLUMN] if len(fields) > _CHARGE_COLUMN else types[fields[1]][-4]
                fields = [
                    *fields[: _CHARGE_COLUMN - 1],
                    *(fields[_CHARGE_COLUMN - 1 : _CHARGE_COLUMN] or fields[:1]),
                    number_text(float(old) + shift),
                    *fields[_CHARGE_COLUMN + 1 :],
                ]
            lines.append(f"{' '.join(fields)} ; {file}")
        return replace(self, text="\n".join(lines) + "\n")

    def changed_lines(self, original: "GromacsForceField") -> str:
        """Each line that differs, under its file and section, after the old one as a comment."""
        written, place, molecule = ["; Put each line in place of the one that is commented out above it."], "", ""
        for (section, new, file), (_, old, _) in zip(self._lines(), original._lines(), strict=True):
            molecule = new[0] if section == "moleculetype" else molecule
            if new != old:
                heading = f"\n; in {file}" + f", molecule {molecule}" * (section == "atoms") + f"\n[ {section} ]"
                written += [heading] * (heading != place) + [f"; {'  '.join(old)}", f"  {'  '.join(new)}"]
                place = heading
        return "\n".join(written) + "\n"
