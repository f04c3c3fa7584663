"""Molecules with Sage's parameters, as a force field in OpenMM's XML.

That format gives bonded terms by atom type. So each atom is a type of its own, whose class is Sage's type.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from openmm import app
from rdkit import Chem

from ibi.physics.smiles import sage
from ibi.system.force_field_text import xml_text

WATER = "HOH"  # the name by which OpenMM knows to keep it rigid
_CREDIT = f"{sage.NAME} with NAGL's charges, by the Open Force Field Initiative, under CC BY 4.0"


@dataclass(frozen=True, eq=False)
class Template:
    residue: str
    molecule: Chem.Mol
    parameters: sage.Parameters

    @cached_property
    def atom_names(self) -> list[str]:
        """Like C1, O1, H1, H2: each element is counted in the order of the SMILES."""
        names, counted = [], Counter[str]()
        for element in (atom.GetSymbol() for atom in self.molecule.GetAtoms()):
            counted[element] += 1
            names.append("O" if self.residue == WATER and element == "O" else f"{element}{counted[element]}")
        return names

    @property
    def atom_types(self) -> list[str]:
        return [f"{self.residue}-{name}" for name in self.atom_names]

    @property
    def elements(self) -> list[Any]:
        return [app.Element.getByAtomicNumber(atom.GetAtomicNum()) for atom in self.molecule.GetAtoms()]


def _add(parent: Element, tag: str, types: Sequence[str] = (), **values: Any) -> Element:
    named = {f"type{k + 1}": name for k, name in enumerate(types)}
    texts = {key: f"{value:.12g}" if isinstance(value, float) else str(value) for key, value in values.items()}
    return SubElement(parent, tag, named | texts)


def _add_residue(template: Template, types: Element, residues: Element) -> None:
    residue, parameters = _add(residues, "Residue", name=template.residue), template.parameters
    for k, (atom_type, element) in enumerate(zip(template.atom_types, template.elements, strict=True)):
        entry = _add(types, "Type", name=atom_type, element=element.symbol, mass=element.mass._value)
        entry.set("class", parameters.types[k])
        _add(residue, "Atom", name=template.atom_names[k], type=atom_type, charge=parameters.charges[k])
    for first, second in parameters.bonds:
        _add(residue, "Bond", atomName1=template.atom_names[first], atomName2=template.atom_names[second])


def _add_bonded_terms(template: Template, bonds: Element, angles: Element, torsions: Element) -> None:
    parameters, types = template.parameters, template.atom_types
    for atoms, (length, stiffness) in parameters.bonds.items():
        _add(bonds, "Bond", [types[atom] for atom in atoms], length=length, k=stiffness)
    for atoms, (angle, stiffness) in parameters.angles.items():
        _add(angles, "Angle", [types[atom] for atom in atoms], angle=angle, k=stiffness)
    for tag, terms in (("Proper", parameters.propers), ("Improper", parameters.impropers)):
        for atoms, cosines in terms.items():
            values: dict[str, float] = {}
            for n, (periodicity, phase, height) in enumerate(cosines, 1):
                values |= {f"periodicity{n}": periodicity, f"phase{n}": phase, f"k{n}": height}
            _add(torsions, tag, [types[atom] for atom in atoms], **values)


def force_field_xml(templates: Sequence[Template]) -> str:
    root = Element("ForceField")
    SubElement(SubElement(root, "Info"), "Source").text = _CREDIT
    types, residues = SubElement(root, "AtomTypes"), SubElement(root, "Residues")
    bonds, angles = SubElement(root, "HarmonicBondForce"), SubElement(root, "HarmonicAngleForce")
    torsions = SubElement(root, "PeriodicTorsionForce", ordering="smirnoff")
    scales = {"coulomb14scale": sage.section("Electrostatics"), "lj14scale": sage.section("vdW")}
    nonbonded = SubElement(root, "NonbondedForce", {key: part.attrib["scale14"] for key, part in scales.items()})
    SubElement(nonbonded, "UseAttributeFromResidue", name="charge")
    lennard_jones: dict[str, tuple[float, float]] = {}
    for template in templates:
        _add_residue(template, types, residues)
        _add_bonded_terms(template, bonds, angles, torsions)
        lennard_jones |= template.parameters.lennard_jones
    for name, (sigma, epsilon) in lennard_jones.items():
        _add(nonbonded, "Atom", sigma=sigma, epsilon=epsilon).set("class", name)
    return xml_text(root)
