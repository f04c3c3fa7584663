"""From an atomistic model to a box ready to simulate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Literal

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Ints, members_of
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.formats import account
from ibi.formats.text import require_file
from ibi.formats.trajectories.topology import Topology
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.inputs.settings import Simulation
from ibi.physics.force_fields import building as force_fields
from ibi.physics.force_fields.built import Built
from ibi.physics.force_fields.kinds import ForceField
from ibi.physics.force_fields.source import ModelSource
from ibi.physics.force_fields.topologies import from_topology
from ibi.physics.force_fields.water_models import water_key
from ibi.physics.pairs.kinds import PairSettings
from ibi.physics.scattering.scatterers import Sample
from ibi.protocols.plan import Dynamics, impulse_interval
from ibi.sampling.atoms import Atoms, filled_box, read_structure, water_molecule
from ibi.structure.unwrapping import BondTree
from ibi.system.coordinates import Coordinate
from ibi.system.molecules import Molecules
from ibi.system.particles import HYDROGEN_MASS_LIMIT, AtomisticModel

_CUTOFF = 0.9  # in nm, as the common water models were fitted with
_MOST_CROWDING = 2.0  # over a guess of the density; that takes hundreds of kilobars
_DENSE_START = 1.15  # times the guess: under NPT a box may grow freely, and has little room to shrink
_SHORTEST_CUTOFF = 0.4  # in nm: the first shell
Purpose = Literal["pairs", "totals", "beads"]
# With 100, g reaches 2.3 spacings, and what lies beyond adds under 10⁻⁴ to benzene's R. Beads need their third shell.
_FEWEST_MOLECULES: dict[Purpose, int] = {"pairs": 64, "totals": 100, "beads": 250}
NPT_RANGE = 0.93  # of the first box's limit, what g may reach in a box that can shrink
_BOX_IN_RANGES = {False: 2.07, True: 2.2}  # under NPT the box needs room to shrink
_FREE_HYDROGEN_TIMESTEP = 0.0005  # in ps, a twentieth of an O-H vibration
_FREE_HYDROGEN_IMPULSE = 0.001  # in ps, between nonbonded impulses; at twice that they come near resonance
_ANNEALING = 10.0  # in ps
_ROOM_AROUND_A_MOLECULE = 0.5  # in nm, between it and its own image
_FRICTION = 1.0  # in 1/ps: it holds the temperature and hardly slows diffusion
_EQUILIBRATION = 5.0  # in ps, a few lifetimes of a hydrogen bond
_FRAME_INTERVAL = 0.08  # in ps, about the time in which a first shell rattles
_LARGEST_LONE_MOLECULE = 500  # atoms; a larger file is surely a box that lost its cell
_LIQUID_DENSITIES = (1e-3, 25.0)  # in g/cm³, from a gas to past osmium
_MOST_SCALING = (0.7, 1.4)  # of a given box's volume; past that the density may count something else
_DENSEST_PACKING = 55.0  # atoms other than hydrogen in a nm³; water has 33, and glycerol 49
_MOST_ODD_BONDS = 0.5  # the minimiser mends a few, and more mean that the files do not belong together
_DALTONS_PER_NM3 = 602.2  # in 1 g/cm³


@dataclass(frozen=True, eq=False)
class Liquid:
    built: Built
    molecules: Molecules
    topology: Topology
    notes: list[str]

    @property
    def box(self) -> Box:
        assert self.built.atoms.box is not None
        return self.built.atoms.box

    def model(
        self, temperature: float, coordinates: tuple[Coordinate, ...], barostat: float | None = None
    ) -> AtomisticModel:
        built, molecule = self.built, self.molecules.of_particle
        sizes = np.bincount(molecule)
        near = Exclusions.within_bonds(len(molecule), built.bonds, 3)
        return AtomisticModel(
            temperature=temperature,
            box=self.box,
            masses=built.masses,
            molecules=self.molecules,
            exclusions=Exclusions.same_molecule(molecule),
            coordinates=coordinates,
            positions=built.atoms.positions,
            system=built.xml,
            pdb=built.atoms.pdb_text(),
            labels=built.labels(),
            force_fields=built.force_fields,
            atom_types=built.atom_types,
            known_types=built.known_types,
            small_molecules=len(near.partners) == int(sizes @ (sizes - 1)),
            barostat=barostat,
        )

    def sample(self) -> Sample:
        whole = Exclusions.same_molecule(self.molecules.of_particle)
        return replace(Sample.of_topology(self.topology, whole), positions=self.built.atoms.positions)

    def dynamics(self, given: Simulation, platform: str, picoseconds: float, timestep: float) -> Dynamics:
        """`timestep` is for constrained hydrogens."""
        vibrates = self.built.has_free_hydrogens
        timestep = given.timestep or (_FREE_HYDROGEN_TIMESTEP if vibrates else timestep)
        return Dynamics(
            timestep=timestep,
            friction=given.friction or _FRICTION,
            equilibration=given.equilibration or round(_EQUILIBRATION / timestep),
            steps=given.steps or round(picoseconds / timestep),
            stride=given.stride or max(round(_FRAME_INTERVAL / timestep), 1),
            platform=platform,
            nonbonded_interval=impulse_interval(_FREE_HYDROGEN_IMPULSE, timestep) if vibrates else 1,
            annealing=_ANNEALING * bool(self.built.smiles),
        )


def build_liquid(system: ForceField, stated_cutoff: float | None, reach: float, npt: bool, purpose: Purpose) -> Liquid:
    """`reach` is the distance that a box built here must hold beside the cutoff of the force field's own forces."""
    source = system.model
    fewest = _FEWEST_MOLECULES[purpose]
    if source.smiles:
        return _from_smiles(system, stated_cutoff, reach, npt, fewest)
    for path in filter(None, (source.structure, source.topology, source.system)):
        require_file(path)
    atoms = read_any_structure(source.structure) if source.structure else water_molecule()
    cutoff = stated_cutoff or _CUTOFF
    texts = force_fields.force_field_texts(source.forcefield or [])
    if source.water or source.forcefield:
        if atoms.topology is None:
            raise InputError(f"{source.structure} has no bonds or elements. With a force field, give a PDB file.")
        if atoms.box is None or source.count:
            atoms = _filled(system, atoms, _BOX_IN_RANGES[npt] * max(cutoff, reach), fewest)
    elif source.count:
        raise InputError(
            "count needs water, forcefield or smiles; a topology or System fixes its own number of molecules."
        )
    if atoms.box is None and not source.system:
        raise InputError(f"{source.structure} has no periodic box. Give a structure of the whole box.")
    if atoms.box and not stated_cutoff:
        cutoff = _cutoff_in(atoms.box, npt)

    if source.system:
        built = force_fields.from_system(source.system, atoms)
    elif source.topology:
        built = from_topology(source.topology, atoms, cutoff)
    else:
        texts = [force_fields.water_force_field(water_key(source.water))] if source.water else texts
        built = force_fields.from_force_fields(
            texts, atoms, cutoff, source.water or ", ".join(map(str, source.forcefield or []))
        )
    notes = [] if source.system or stated_cutoff else _on_the_cutoff(cutoff)
    return _at_density(system, built, source.label, notes + _read_and_checked(built, source))


def _cutoff_in(box: Box, npt: bool) -> float:
    return min(_CUTOFF, math.floor(100 * box.widths.min() / _BOX_IN_RANGES[npt] + 1e-6) / 100)


def _on_the_cutoff(cutoff: float) -> list[str]:
    return [f"its small box cuts the nonbonded forces at {cutoff:g} nm"] if cutoff < _CUTOFF else []


def _from_smiles(system: ForceField, stated_cutoff: float | None, reach: float, npt: bool, fewest: int) -> Liquid:
    try:
        from ibi.physics.smiles.mixture import mixture_of, packed_box
    except ModuleNotFoundError as error:
        raise InputError(f'smiles needs {error.name}, and the rest of its extra: pip install ".[smiles]".') from None

    source = system.model
    assert source.smiles
    shares = tuple(source.fractions[name] for name in source.smiles) if source.fractions else ()
    mixture = mixture_of(tuple(source.smiles.items()), shares)
    if system.density is None and not npt:
        raise InputError(
            "building a box needs the recipe's density. Add it, like '0.997 g/cm^3'; or to validate at the model's "
            "own, add pressure: 1 bar."
        )
    density = (
        system.density.per_volume(mixture.molecule_mass) if system.density else _DENSE_START * mixture.guessed_density
    )
    if (crowding := density / mixture.guessed_density) > _MOST_CROWDING:
        raise InputError(f"the density is {crowding:.2g} times that of such a liquid. Check it, and its unit.")
    side = _BOX_IN_RANGES[npt] * max(stated_cutoff or _CUTOFF, reach)
    side = max(side, mixture.longest_molecule + _ROOM_AROUND_A_MOLECULE)
    counts = mixture.counts(_molecule_count(source, density, mixture.molecule_mass, side, fewest), bool(source.count))
    molecules = mixture.contents(counts)
    # Whole numbers of molecules have not quite the mean mass.
    density = system.density.per_volume(fmean(kind.mass for kind in molecules)) if system.density else density
    box = Box.of((len(molecules) / density) ** (1 / 3))
    cutoff = stated_cutoff or _cutoff_in(box, npt)
    if cutoff < _SHORTEST_CUTOFF or box.widths.min() < mixture.longest_molecule:
        raise InputError(f"{len(molecules)} molecules fill a box of only {box.widths.min():.2g} nm. Raise count.")
    notes = mixture.notes(counts) + ([] if stated_cutoff else _on_the_cutoff(cutoff))
    return _at_density(system, packed_box(mixture, counts, float(box.widths.min()), cutoff), source.label, notes)


def _read_and_checked(built: Built, source: ModelSource) -> list[str]:
    """File the model's account. Returns notes on bonds that do not suit their elements, and on missing angles."""
    file = source.topology or source.system or source.structure
    if file is None:
        return []
    table = built.atom_table(str(file))
    guessed = f"guessed: {account.listed(table.guesses())}" if table.guesses() else ""
    constraints = built.system.getNumConstraints()
    held = f"{constraints:,} lengths are held" if constraints else ""
    account.record(file, table.species(built.molecule), guessed, *built.remarks, held)
    notes, share = table.odd_bonds(built.atoms.positions, built.atoms.box, source.structure or file)
    if share > _MOST_ODD_BONDS:
        raise InputError(f"Most {notes[0]}.")
    if missing := dict.fromkeys("-".join(table.names[atom] for atom in angle) for angle in built.missing_angles()):
        notes = [*notes, f"it has no term for the angles {account.listed(missing)}, so their ends can meet"]
    return notes


def read_any_structure(path: Path) -> Atoms:
    if path.suffix.lower() != ".gro":
        return read_structure(path)
    frame = next(Trajectory.open(path, dimensions=3).frames()).upright()  # OpenMM's reader takes only three decimals
    return Atoms(None, frame.positions, frame.box)


def _filled(system: ForceField, molecule: Atoms, side: float, fewest: int) -> Atoms:
    source = system.model
    if system.density is None:
        raise InputError("building a box needs the recipe's density. Add it, like '0.997 g/cm^3'.")
    if len(molecule.positions) > _LARGEST_LONE_MOLECULE:
        raise InputError(
            f"{source.structure} is copied to fill a box, so it must hold one molecule. Give it a box, and no count."
        )
    mass = sum(atom.element.mass._value for atom in molecule.topology.atoms() if atom.element)
    density = system.density.per_volume(mass)
    count = _molecule_count(source, density, mass, side, fewest)
    return filled_box(molecule, count, (count / density) ** (1 / 3))


def _molecule_count(source: ModelSource, density: float, mass: float, side: float, fewest: int) -> int:
    count = source.count or max(math.ceil(density * side**3), fewest)
    if not _LIQUID_DENSITIES[0] < density * mass / _DALTONS_PER_NM3 < _LIQUID_DENSITIES[1] or count > limits.MOLECULES:
        raise InputError(
            f"a density of {density * mass / _DALTONS_PER_NM3:.3g} g/cm³ and {count:,} molecules make no liquid to "
            "simulate. Check the density's unit."
        )
    return count


def _at_density(system: ForceField, built: Built, name: str, notes: list[str]) -> Liquid:
    box, molecule, labels = built.atoms.box, built.molecule, built.labels()
    assert box is not None
    names = np.array(labels["names"], dtype=object)
    formulas = ["".join(names[atoms]) for atoms in members_of(molecule)]
    molecules = Molecules(molecule, np.unique(formulas, return_inverse=True)[1])
    positions = BondTree.of(len(molecule), built.bonds).make_whole(built.atoms.positions, box)
    if system.density:
        count = len(formulas)
        ratio = count / box.volume / system.density.per_volume(built.masses.sum() / count)
        if not _can_be_scaled(built, ratio):
            raise InputError(
                f"its box has {ratio:.3g} times the recipe's density, which counts molecules. Correct the "
                "density, or the structure."
            )
        if abs(ratio - 1) > 1e-3:
            notes = [*notes, f"its box was scaled by {ratio - 1:+.1%} in volume, to the recipe's density"]
        positions = positions + (ratio ** (1 / 3) - 1) * molecules.centres(positions)[molecule]
        box = Box(box.vectors * ratio ** (1 / 3))
    if built.cutoff > box.widths.min() / 2:
        raise InputError(
            f"its cutoff of {built.cutoff:g} nm is past half its box, {box.widths.min() / 2:.3g} nm. Use more "
            "molecules, or lower simulation.cutoff."
        )
    topology = Topology.of(name, molecule, **labels)
    return Liquid(built.in_box(positions, box), molecules, topology, notes)


def _can_be_scaled(built: Built, ratio: float) -> bool:
    """`ratio` is the box's density over the recipe's. A box that was packed loosely is pressed together."""
    if ratio > _MOST_SCALING[0]:
        return ratio < _MOST_SCALING[1]
    assert built.atoms.box is not None
    masses, volume = built.masses, built.atoms.box.volume * ratio
    # Hydrogens take little room, and no liquid has more of its other atoms than this.
    return bool(np.sum(masses > HYDROGEN_MASS_LIMIT) / volume < _DENSEST_PACKING)


def selected_pairs(
    pairs: Mapping[str, PairSettings], source: ModelSource, topology: Topology
) -> Mapping[str, tuple[Ints, Ints]]:
    members = {}
    for name, pair in pairs.items():
        try:
            members[name] = topology.select_pair(name, source.select.get(name) or pair.select)
        except InputError as error:
            raise InputError(f"pair {name}: {error}") from None
    return members
