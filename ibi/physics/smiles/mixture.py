"""From a model's SMILES to a packed box with its System."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from openmm import app
from rdkit import Chem

from ibi.core import limits
from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.physics.force_fields.building import from_force_fields
from ibi.physics.force_fields.built import Built
from ibi.physics.smiles import sage
from ibi.physics.smiles.conformers import conformers_of, has_open_stereochemistry
from ibi.physics.smiles.counts import counts_for, default_fractions
from ibi.physics.smiles.force_field import WATER, Template, force_field_xml
from ibi.physics.smiles.molecule import molecules_of, numbered_smiles, plain_smiles
from ibi.sampling.atoms import Atoms
from ibi.sampling.molecule_packing import Shape, packed

# For packing, in nm: well inside their contacts, and enough that no bond lies across another.
_HYDROGEN_RADIUS, _HEAVY_RADIUS = 0.08, 0.125
_RING_FILLED = 0.7  # of its radius, by a sphere that keeps other molecules from passing through it
# In nm³, for a first guess of a liquid's density: hexane, benzene, methanol and water are then within a tenth.
_VOLUMES, _OTHER_VOLUME = {"H": 0.0085, "C": 0.016, "N": 0.011, "O": 0.013, "F": 0.018, "Li": 0.006, "Na": 0.018}, 0.036


@dataclass(frozen=True, eq=False)
class Species:
    """One kind of molecule or ion."""

    name: str  # the user's, which the parts of a salt share
    molecule: Chem.Mol  # with its atoms in the order of its template's
    template: Template
    shapes: list[Shape]

    @property
    def mass(self) -> float:
        return float(sum(element.mass._value for element in self.template.elements))

    @property
    def volume(self) -> float:
        return sum(_VOLUMES.get(atom.GetSymbol(), _OTHER_VOLUME) for atom in self.molecule.GetAtoms())


@dataclass(frozen=True, eq=False)
class Mixture:
    """A name stands for a formula unit, which for a salt is several ions."""

    units: dict[str, list[Species]]
    fractions: Floats

    @property
    def charges(self) -> Ints:
        return np.array([sum(Chem.GetFormalCharge(part.molecule) for part in unit) for unit in self.units.values()])

    def _mean(self, values: list[float]) -> float:
        return float(self.fractions @ values)

    @property
    def molecules_in_a_unit(self) -> float:
        return self._mean([len(unit) for unit in self.units.values()])

    @property
    def molecule_mass(self) -> float:
        """On average."""
        return self._mean([sum(part.mass for part in unit) for unit in self.units.values()]) / self.molecules_in_a_unit

    @property
    def guessed_density(self) -> float:
        """In molecules per nm³."""
        return self.molecules_in_a_unit / self._mean(
            [sum(part.volume for part in unit) for unit in self.units.values()]
        )

    @property
    def longest_molecule(self) -> float:
        return max(shape.length for unit in self.units.values() for part in unit for shape in part.shapes)

    def counts(self, molecules: int, is_exact: bool) -> Ints:
        """Of each name."""
        units = max(int(np.ceil(molecules / self.molecules_in_a_unit - 1e-9)), 1)
        return counts_for(self.fractions, self.charges, units, is_exact)

    def contents(self, counts: Ints) -> list[Species]:
        """Each molecule of the box."""
        both = zip(self.units.values(), counts.tolist(), strict=True)
        return [part for unit, count in both for part in unit for _ in range(count)]

    def notes(self, counts: Ints) -> list[str]:
        amounts = ", ".join(f"{count:,} {name}" for name, count in zip(self.units, counts.tolist(), strict=True))
        notes = [f"its box has {amounts}, in {sage.NAME}"]
        for name, unit in self.units.items():
            if any(has_open_stereochemistry(part.molecule) for part in unit):
                notes.append(f"the SMILES of {name} leaves its stereochemistry open, so the box mixes its isomers")
            if any(atom.GetDegree() > 4 for part in unit for atom in part.molecule.GetAtoms()):
                notes.append(f"Sage has no angles of its own for over four bonds, so the shape of {name} is distorted")
        return notes


@lru_cache(maxsize=8)
def mixture_of(smiles: tuple[tuple[str, str], ...], fractions: tuple[float, ...]) -> Mixture:
    """From each name with its SMILES; and their shares of the formula units, or none."""
    templates, units = dict[str, Template](), dict[str, list[Species]]()
    for name, text in smiles:
        try:
            units[name] = [_species(name, molecule, templates) for molecule in molecules_of(text)]
        except InputError as error:
            raise InputError(f"{name} ({text[:80]}): {error}") from None
    if len(templates) > limits.SMILES_SPECIES:
        raise InputError(f"it has {len(templates)} kinds of molecule; the limit is {limits.SMILES_SPECIES}.")
    mixture = Mixture(units, np.array(fractions) / sum(fractions) if fractions else np.zeros(0))
    return mixture if fractions else replace(mixture, fractions=default_fractions(mixture.charges))


def _species(name: str, molecule: Chem.Mol, templates: dict[str, Template]) -> Species:
    """Stereoisomers share a template, since OpenMM could not tell theirs apart."""
    key = plain_smiles(molecule)
    if key not in templates:
        residue = WATER if key == "O" else _residue_name(name, [template.residue for template in templates.values()])
        templates[key] = Template(residue, molecule, sage.parameters_of(molecule))
    elif order := molecule.GetSubstructMatch(templates[key].molecule):
        molecule = Chem.RenumberAtoms(molecule, list(order))
        Chem.GetSymmSSSR(molecule)
    return Species(name, molecule, templates[key], [_shape(molecule, shape) for shape in conformers_of(molecule)])


def _residue_name(name: str, taken: list[str]) -> str:
    """Three letters for a PDB file, which must not be those of a residue that OpenMM knows."""
    app.PDBFile._loadNameReplacementTables()
    known = {*taken, *app.PDBFile._residueNameReplacements, *app.PDBFile._standardResidues}
    letters = re.sub("[^A-Z0-9]", "", name.upper()).ljust(3, "X")[:3]
    choices = (letters, *(f"{letters[0]}{number:02}" for number in range(1, 100)))
    return next(choice for choice in choices if choice not in known)


def _shape(molecule: Chem.Mol, positions: Floats) -> Shape:
    radii = [_HYDROGEN_RADIUS if atom.GetAtomicNum() == 1 else _HEAVY_RADIUS for atom in molecule.GetAtoms()]
    spheres = list(positions)
    for ring in (positions[list(ring)] for ring in molecule.GetRingInfo().AtomRings()):
        spheres.append(ring.mean(axis=0))
        radii.append(max(_RING_FILLED * np.linalg.norm(ring - spheres[-1], axis=1).min(), _HEAVY_RADIUS))
    return Shape(np.array(spheres) - positions.mean(axis=0), np.array(radii))


def topology_of(molecules: list[Species]) -> app.Topology:
    topology = app.Topology()
    chain = topology.addChain()
    for template in (species.template for species in molecules):
        residue = topology.addResidue(template.residue, chain)
        named = zip(template.atom_names, template.elements, strict=True)
        atoms = [topology.addAtom(name, element, residue) for name, element in named]
        for first, second in template.parameters.bonds:
            topology.addBond(atoms[first], atoms[second])
    return topology


def with_sage(molecules: list[Species], atoms: Atoms, cutoff: float) -> Built:
    templates = list(dict.fromkeys(species.template for species in molecules))
    switch_width = sage.number(sage.section("vdW"), "switch_width")
    built = from_force_fields([force_field_xml(templates)], atoms, cutoff, sage.NAME, switch_width)
    classes: dict[str, str] = {}
    for template in templates:
        classes |= dict(zip(template.atom_types, template.parameters.types, strict=True))
    table = replace(
        built.atom_table(sage.NAME),
        resnames=[species.name for species in molecules],
        types=[classes[name] for name in built.atom_types],
    )
    numbered = {template: numbered_smiles(template.molecule) for template in templates}
    return replace(built, table=table, smiles=tuple(numbered[species.template] for species in molecules))


@lru_cache(maxsize=4)  # planning asks for a box more than once
def packed_positions(mixture: Mixture, counts: tuple[int, ...], side: float) -> Floats:
    random, molecules = np.random.default_rng(0), mixture.contents(np.array(counts))
    shapes = [species.shapes[random.integers(len(species.shapes))] for species in molecules]
    spheres = zip(packed(shapes, side, random), molecules, strict=True)
    return np.vstack([placed[: species.molecule.GetNumAtoms()] for placed, species in spheres])


def packed_box(mixture: Mixture, counts: Ints, side: float, cutoff: float) -> Built:
    molecules = mixture.contents(counts)
    positions = packed_positions(mixture, tuple(counts.tolist()), side)
    return with_sage(molecules, Atoms(topology_of(molecules), positions, Box.of(side)), cutoff)
