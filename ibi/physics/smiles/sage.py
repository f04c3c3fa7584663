"""A molecule's parameters in OpenFF Sage 2.3.0. Each term takes the last of Sage's patterns that fits its atoms."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from rdkit import Chem

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.physics.smiles.charges import partial_charges
from ibi.physics.smiles.molecule import matches
from ibi.physics.smiles.network_file import read_network

NAME = "OpenFF Sage 2.3.0"
_FILE = Path(__file__).with_name("openff-2.3.0.offxml")
_UNITS = {"angstrom": 0.1, "degree": math.pi / 180, "kilocalorie": 4.184, "kilocalorie_per_mole": 4.184}
_TREFOIL = 3  # an improper is shared among the three ways around its centre
_ANY = {"Bonds": "[*:1]~[*:2]", "Angles": "[*:1]~[*:2]~[*:3]", "ProperTorsions": "[*:1]~[*:2]~[*:3]~[*:4]"}

Atoms = tuple[int, ...]
Cosines = list[tuple[int, float, float]]  # of k·(1 + cos(nφ − φ₀)): n, φ₀ and k


@dataclass(frozen=True, eq=False)
class Parameters:
    """In nm, radians and kJ/mol, for energies ½·k·(x − x₀)²."""

    types: list[str]  # Sage's name for each atom's Lennard-Jones type
    lennard_jones: dict[str, tuple[float, float]]  # σ and ε of each type
    charges: Floats
    bonds: dict[Atoms, tuple[float, float]]  # x₀ and k
    angles: dict[Atoms, tuple[float, float]]
    propers: dict[Atoms, Cosines]
    impropers: dict[Atoms, Cosines]  # with the centre first; each is one of three


@cache
def section(name: str) -> Element:
    part = ElementTree.parse(_FILE).getroot().find(name)
    assert part is not None
    return part


def number(entry: Element, key: str) -> float:
    """From text like '457.9 * kilocalorie_per_mole ** 1 * angstrom ** -2'."""
    value, *factors = entry.attrib[key].split(" * ")
    powers = (factor.split(" ** ") for factor in factors)
    return float(value) * math.prod(_UNITS.get(unit, 1.0) ** int(power) for unit, power in powers)


def _either_way(atoms: Atoms) -> Atoms:
    return min(atoms, atoms[::-1])


def _centre_first(atoms: Atoms) -> Atoms:
    return atoms[1], *sorted((atoms[0], *atoms[2:]))


def _assigned(molecule: Chem.Mol, name: str, key: Callable[[Atoms], Atoms] = _either_way) -> dict[Atoms, Element]:
    entries = {key(atoms): entry for entry in section(name) for atoms in matches(molecule, entry.attrib["smirks"])}
    for atoms in matches(molecule, _ANY.get(name, "[*:1]")) if name in (*_ANY, "vdW") else ():
        if key(atoms) not in entries:
            elements = "-".join(molecule.GetAtomWithIdx(atom).GetSymbol() for atom in atoms)
            what = ("", "bond ", "angle ", "torsion ")[len(atoms) - 1]
            raise InputError(f"Sage has no parameters for its {what}{elements}. Give a topology of it.")
    return dict(sorted(entries.items()))


def _cosines(entry: Element, shared_among: int = 1) -> Cosines:
    terms = [key.removeprefix("k") for key in entry.attrib if key.startswith("k")]
    return [
        (
            int(entry.attrib[f"periodicity{term}"]),
            number(entry, f"phase{term}"),
            number(entry, f"k{term}") / float(entry.get(f"idivf{term}", shared_among)),
        )
        for term in terms
    ]


def _lennard_jones(entry: Element) -> tuple[float, float]:
    sigma = number(entry, "sigma") if "sigma" in entry.attrib else 2 ** (5 / 6) * number(entry, "rmin_half")
    return sigma, number(entry, "epsilon")


def _charges(molecule: Chem.Mol) -> Floats:
    """Water and single ions have theirs in Sage itself."""
    stated = _assigned(molecule, "LibraryCharges")
    if len(stated) == molecule.GetNumAtoms():
        return np.array([number(entry, "charge1") for entry in stated.values()])
    model = section("NAGLCharges").attrib
    return partial_charges(molecule, read_network(model["model_file"], model["model_file_hash"]))


def parameters_of(molecule: Chem.Mol) -> Parameters:
    atoms = list(_assigned(molecule, "vdW").values())
    bonds = {key: (number(entry, "length"), number(entry, "k")) for key, entry in _assigned(molecule, "Bonds").items()}
    angles = {key: (number(entry, "angle"), number(entry, "k")) for key, entry in _assigned(molecule, "Angles").items()}
    # Water is rigid, and its shape is that of its constraints.
    constraints = _assigned(molecule, "Constraints").items()
    held = {pair: number(entry, "distance") for pair, entry in constraints if "distance" in entry.attrib}
    for pair in held.keys() & bonds.keys():
        bonds[pair] = held[pair], bonds[pair][1]
    for first, centre, last in (triple for triple in angles if (triple[0], triple[2]) in held):
        half_sine = held[first, last] / 2 / held[_either_way((first, centre))]
        angles[first, centre, last] = 2 * math.asin(half_sine), angles[first, centre, last][1]
    impropers = _assigned(molecule, "ImproperTorsions", _centre_first)
    return Parameters(
        types=[entry.attrib["id"] for entry in atoms],
        lennard_jones={entry.attrib["id"]: _lennard_jones(entry) for entry in atoms},
        charges=_charges(molecule),
        bonds=bonds,
        angles=angles,
        propers={key: _cosines(entry) for key, entry in _assigned(molecule, "ProperTorsions").items()},
        impropers={key: _cosines(entry, _TREFOIL) for key, entry in impropers.items()},
    )
