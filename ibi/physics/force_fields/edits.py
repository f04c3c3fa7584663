"""Changes to a force field's XML beyond σ, ε and charges: a pair's form, a site's place, a length or an angle."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ibi.core.stored import Stored
from ibi.physics.tables.expression import Expression
from ibi.system.force_field_text import XmlForceField, class_of_each_type, number_text

Values = Mapping[str, float]  # of the free numbers, by the names of their blocks

# OpenMM's XML has no attribute for these.
_SAME_RANGE = """
from openmm import CustomNonbondedForce, NonbondedForce
for usual in sys.getForces():
    for custom in sys.getForces():
        if isinstance(usual, NonbondedForce) and isinstance(custom, CustomNonbondedForce):
            if custom.getNumPerParticleParameters() and custom.getPerParticleParameterName(0) == "is_first":
                custom.setUseLongRangeCorrection(usual.getUseDispersionCorrection())
                custom.setUseSwitchingFunction(usual.getUseSwitchingFunction())
                custom.setSwitchingDistance(usual.getSwitchingDistance())
"""
_LENNARD_JONES = "4*sqrt(epsilon1*epsilon2)*(six^2 - six); six = ((sigma1 + sigma2)/2/r)^6"


@dataclass(frozen=True, eq=False)
class XmlEdit(Stored, ABC):
    name: str  # its numbers' blocks are called name.label

    @abstractmethod
    def apply(self, root: Element, values: Values) -> None: ...

    def describe(self, values: Values) -> str:
        return ""


@dataclass(frozen=True, eq=False)
class PairFormEdit(XmlEdit, tag="pair form"):
    """A custom force adds the form and takes off Lennard-Jones, so that the atoms' other pairs stay as they are."""

    ends: tuple[tuple[str, ...], tuple[str, ...]]  # the atom types of each
    expression: Expression
    held: Mapping[str, float]

    def numbers(self, values: Values) -> dict[str, float]:
        names = sorted(self.expression.names() - {"r"})
        return {name: self.held[name] if name in self.held else values[f"{self.name}.{name}"] for name in names}

    def apply(self, root: Element, values: Values) -> None:
        is_the_pair = "min(is_first1*is_second2 + is_first2*is_second1, 1)"
        form = self.expression.for_openmm(self.numbers(values))
        energy = f"{is_the_pair}*({form} - replaced); replaced = {_LENNARD_JONES}"
        force = SubElement(root, "CustomNonbondedForce", energy=energy, bondCutoff="3")
        keys = "is_first", "is_second", "sigma", "epsilon"
        for key in keys:
            SubElement(force, "PerParticleParameter", name=key)
        SubElement(force, "Atom", {"class": "", **dict.fromkeys(keys, "0")})
        for atom_type in dict.fromkeys(self.ends[0] + self.ends[1]):
            numbers = *(atom_type in end for end in self.ends), *XmlForceField.lennard_jones_in(root, atom_type)
            SubElement(force, "Atom", {"type": atom_type, **dict(zip(keys, map(number_text, numbers), strict=True))})
        if all(script.text != _SAME_RANGE for script in root.findall("Script")):
            SubElement(root, "Script").text = _SAME_RANGE

    def describe(self, values: Values) -> str:
        numbers = ", ".join(f"{name} = {value:.5g}" for name, value in self.numbers(values).items())
        return f"In place of Lennard-Jones, {self.name} has {self.expression.text} with {numbers}, in nm and kJ/mol."


def bonded_lines(root: Element, types: tuple[tuple[str, ...], ...]) -> Iterator[Element]:
    """The harmonic bonds or angles that hold for any of these rows of atom types."""
    classes = class_of_each_type(root)

    def holds(line: Element, row: tuple[str, ...]) -> bool:
        places = enumerate(row, 1)
        return all(
            line.get(f"type{k}") in (name, "") or line.get(f"class{k}") in (classes[name], "") for k, name in places
        )

    for line in root.iterfind("HarmonicBondForce/Bond" if len(types[0]) == 2 else "HarmonicAngleForce/Angle"):
        if any(holds(line, row) or holds(line, row[::-1]) for row in types):
            yield line


@dataclass(frozen=True, eq=False)
class GeometryEdit(XmlEdit, tag="geometry"):
    """A bond's length or an angle. OpenMM takes the constraints of a rigid molecule from these lines too."""

    types: tuple[tuple[str, ...], ...]  # the rows of atom types that have it
    original: float  # their mean; each is scaled with it

    @property
    def label(self) -> str:
        return "length" if len(self.types[0]) == 2 else "angle"

    def apply(self, root: Element, values: Values) -> None:
        factor = values[f"{self.name}.{self.label}"] / self.original
        for line in bonded_lines(root, self.types):
            line.set(self.label, number_text(factor * float(line.attrib[self.label])))

    def describe(self, values: Values) -> str:
        is_angle = self.label == "angle"
        return f"The angle {self.name} is {math.degrees(values[f'{self.name}.angle']):.2f}°." if is_angle else ""


_OFFSETS = {
    "average2": ("weight2",),
    "average3": ("weight2", "weight3"),
    "outOfPlane": ("weight12", "weight13", "weightCross"),
    "localCoords": ("p1", "p2", "p3"),
}


@dataclass(frozen=True, eq=False)
class SiteEdit(XmlEdit, tag="virtual site"):
    """A virtual site's distance from the first atom that it is built on. Its direction stays."""

    types: tuple[str, ...]

    def sites(self, root: Element) -> Iterator[tuple[Element, list[str]]]:
        """Each with the types of the atoms that it is built on."""
        for residue in root.iterfind("Residues/Residue"):
            names = [atom.attrib["name"] for atom in residue.findall("Atom")]
            types = [atom.attrib["type"] for atom in residue.findall("Atom")]
            for site in residue.findall("VirtualSite"):
                if "siteName" in site.attrib:
                    keys = "siteName", "atomName1", "atomName2", "atomName3"
                    places = [names.index(site.attrib[key]) for key in keys if key in site.attrib]
                else:
                    places = [
                        int(site.attrib[key]) for key in ("index", "atom1", "atom2", "atom3") if key in site.attrib
                    ]
                if types[places[0]] in self.types:
                    yield site, [types[place] for place in places[1:]]

    @staticmethod
    def distance(root: Element, site: Element, builders: list[str]) -> float:
        """In a molecule at its equilibrium geometry. Not a number unless the first builder is bonded to the others."""

        def geometry(key: str, *row: str) -> float:
            return next((float(line.attrib[key]) for line in bonded_lines(root, (row,))), math.nan)

        weights = [float(site.attrib[key]) for key in _OFFSETS[site.attrib["type"]]]
        if site.attrib["type"] == "localCoords":
            return float(np.linalg.norm(weights)) if float(site.attrib["wo1"]) == 1 else math.nan
        arms = [geometry("length", builders[0], builders[1]) * np.array([1.0, 0.0, 0.0])]
        if len(builders) == 3:
            angle = geometry("angle", builders[1], builders[0], builders[2])
            arms.append(geometry("length", builders[0], builders[2]) * np.array([np.cos(angle), np.sin(angle), 0.0]))
            arms.append(np.cross(*arms))
        return float(np.linalg.norm(weights @ np.array(arms[: len(weights)])))

    def apply(self, root: Element, values: Values) -> None:
        """After any change of the geometry."""
        for site, builders in self.sites(root):
            factor, keys = (
                values[f"{self.name}.position"] / self.distance(root, site, builders),
                _OFFSETS[site.attrib["type"]],
            )
            weights = [factor * float(site.attrib[key]) for key in keys]
            site.attrib |= dict(zip(keys, map(number_text, weights), strict=True))
            if site.attrib["type"].startswith("average"):
                site.set("weight1", number_text(1 - sum(weights)))
