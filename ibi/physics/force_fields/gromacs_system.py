"""A GROMACS topology as an OpenMM System: what mdrun simulates with PME and `constraints = h-bonds`."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import openmm

from ibi.core.arrays import Floats
from ibi.core.errors import InputError, suggestion
from ibi.core.units import COULOMB
from ibi.formats.account import Parts
from ibi.formats.topologies.gromacs import GromacsTopology, MoleculeEntry, MoleculeType, missing_includes
from ibi.formats.topologies.gromacs_types import TypeTables
from ibi.physics.force_fields.gromacs_bonded import BondedForces, parameters_of, virtual_site

_SIMULATED = Parts(
    used=r"\[ (?:atoms|bonds|pairs|angles|dihedrals|cmap|constraints|settles|exclusions|virtual_sites[1234n]) \]"
)
_ELSEWHERE = "Remove it, or simulate it in GROMACS and give the trajectory."
_RIGID_AS_CONSTRAINTS = (1, 2, 3, 4)  # the function types of bonds whose first parameter is their length
_REORDERED = "_FF_AMBER_LEAP_ATOM_REORDERING"
_PERIODIC_IMPROPER = 4


@dataclass(frozen=True, eq=False)
class _Run:
    """Molecules of one kind that follow each other."""

    molecule: MoleculeType
    firsts: range  # the first atom of each


def gromacs_system(topology: GromacsTopology, is_hydrogen: Sequence[bool], cutoff: float, path: Path) -> Any:
    check_simulable(topology, path)
    system, runs = openmm.System(), []
    for name, count in topology.molecules:
        molecule, first = topology.types[name], system.getNumParticles()
        runs.append(_Run(molecule, range(first, first + count * len(molecule.atoms), len(molecule.atoms))))
        for atom in molecule.atoms * count:
            system.addParticle(atom.mass)
    bonded = BondedForces(system)
    for run in runs:
        _add_within_molecules(system, bonded, run, is_hydrogen[run.firsts[0] :])
    _add_listed_pairs(system, topology.tables, runs)
    _add_nonbonded(system, topology.tables, runs, cutoff)
    return system


def check_simulable(topology: GromacsTopology, path: Path) -> None:
    tables = topology.tables
    if topology.missing:
        raise InputError(f"{path}: {missing_includes(topology)}")
    if tables.defaults is None or not topology.molecules:
        lacking = "[ molecules ]" if tables.defaults else "[ defaults ]"
        raise InputError(f"{path} has no {lacking}. Give the whole .top, as grompp would take it.")
    if tables.defaults.function != 1 or tables.defaults.repulsion_power != 12:
        raise InputError(f"{path}: its [ defaults ] ask for another form than Lennard-Jones's 12-6. {_ELSEWHERE}")
    _SIMULATED.refuse_others(topology.sections, path, _ELSEWHERE)
    for name in topology.counts:
        molecule, owner = topology.types[name], f"{name} in {path}"
        _SIMULATED.refuse_others(molecule.sections, owner, _ELSEWHERE)
        _check_atoms(molecule, tables, owner)
        for entry in molecule.entries:
            entry.refuse_a_macro()
        impropers = (entry for entry in molecule.entries if entry.section == "dihedrals")
        if _REORDERED in topology.macros and any(entry.function == _PERIODIC_IMPROPER for entry in impropers):
            raise InputError(
                f"{owner} has impropers, whose atoms grompp puts in another order for {_REORDERED}. To take them as "
                "they are written, #undef that after the force field. Or give Amber's own topology."
            )


def _check_atoms(molecule: MoleculeType, tables: TypeTables, owner: str) -> None:
    if not molecule.atoms:
        raise InputError(f"{owner} has no [ atoms ]. Add them.")
    sites = {entry.atoms[0] for entry in molecule.virtual_sites}
    for number, atom in enumerate(molecule.atoms, 1):
        if atom.type not in tables.atoms:
            raise InputError(
                f"{owner}: the type {atom.type} is not under [ atomtypes ]. {suggestion(atom.type, tables.atoms)}"[:400]
            )
        if tables.atoms[atom.type].particle == "S":
            raise InputError(f"{owner}: {atom.name} is the shell of a polarisable model. {_ELSEWHERE}")
        if (number in sites) != (not atom.mass) or (atom.mass or 0.0) < 0:
            raise InputError(f"{owner}: {atom.name} must have a mass, or else be a virtual site with none. Correct it.")


def _add_within_molecules(system: Any, bonded: BondedForces, run: _Run, is_hydrogen: Sequence[bool]) -> None:
    masses = [atom.mass or 0.0 for atom in run.molecule.atoms]
    lengths: dict[tuple[int, int], float] = {}
    for entry in run.molecule.entries:
        if entry.section.startswith("virtual_sites"):
            for first in run.firsts:
                system.setVirtualSite(first + entry.atoms[0] - 1, virtual_site(entry, first, masses))
        elif held := _held_lengths(entry, is_hydrogen, masses):
            lengths |= held
        elif entry.section not in ("pairs", "exclusions"):
            bonded.add(entry, run.firsts)
    for first, ((i, j), length) in itertools.product(run.firsts, lengths.items()):
        system.addConstraint(first + i, first + j, length)


def _held_lengths(
    entry: MoleculeEntry, is_hydrogen: Sequence[bool], masses: Sequence[float]
) -> dict[tuple[int, int], float]:
    """The constraints that a line stands for, if any."""
    atoms = [atom - 1 for atom in entry.atoms]
    if entry.section == "settles":
        oxygen, (bond, span) = atoms[0], parameters_of(entry)
        return {(oxygen, oxygen + 1): bond, (oxygen, oxygen + 2): bond, (oxygen + 1, oxygen + 2): span}
    are_real = all(masses[atom] for atom in atoms)
    if entry.section == "constraints" and not are_real:
        raise InputError(f"{entry.place}: this constrains a virtual site. Make it a bond of function type 5.")
    is_bond = entry.section == "bonds" and entry.function in _RIGID_AS_CONSTRAINTS
    if entry.section == "constraints" or (is_bond and are_real and any(is_hydrogen[atom] for atom in atoms)):
        return {(min(atoms), max(atoms)): parameters_of(entry)[0]}
    return {}


def _add_listed_pairs(system: Any, tables: TypeTables, runs: Sequence[_Run]) -> None:
    """They act beside the usual forces, unless the pair is also excluded."""
    force = openmm.CustomBondForce(f"{COULOMB}*charges/r + c12/r^12 - c6/r^6")
    force.setName("1-4")
    for name in ("charges", "c6", "c12"):
        force.addPerBondParameter(name)
    for run in runs:
        for entry in (entry for entry in run.molecule.entries if entry.section == "pairs"):
            values = _pair_parameters(entry, run.molecule, tables)
            for first in run.firsts:
                force.addBond(*(first + atom - 1 for atom in entry.atoms), values)
    if force.getNumBonds():
        system.addForce(force)


def _pair_parameters(entry: MoleculeEntry, molecule: MoleculeType, tables: TypeTables) -> tuple[float, float, float]:
    """The product of its charges, C6 and C12."""
    assert tables.defaults
    first, second = (molecule.atoms[atom - 1] for atom in entry.atoms)
    charges, given = tables.defaults.fudge_qq * first.charge * second.charge, entry.parameters
    if entry.function == 1 and len(given) >= 2:
        return charges, *tables.as_powers(given)
    if entry.function == 1 and not given and tables.defaults.generates_pairs:
        c6, c12 = tables.powers(first.type, second.type)
        return charges, tables.defaults.fudge_lj * c6, tables.defaults.fudge_lj * c12
    if entry.function == 2 and len(given) >= 5:
        return given[0] * given[1] * given[2], *tables.as_powers(given[3:])
    raise InputError(
        f"{entry.place}: this pair has no parameters, on its line or under [ pairtypes ]. Write them, or set "
        "gen-pairs to yes."
    )


@dataclass(frozen=True, eq=False)
class _LennardJonesTable:
    """C6 and C12 between the types in the box."""

    c6: Floats
    c12: Floats
    sigma: Floats = field(init=False)
    epsilon: Floats = field(init=False)

    def __post_init__(self) -> None:
        c6, c12 = np.diag(self.c6), np.diag(self.c12)
        has_well = (c6 > 0) & (c12 > 0)
        sixth = np.divide(c12, c6, out=np.zeros_like(c6), where=has_well)
        object.__setattr__(self, "sigma", sixth ** (1 / 6))
        object.__setattr__(self, "epsilon", np.divide(c6, 4 * sixth, out=np.zeros_like(c6), where=has_well))

    def _equals(self, c6: Floats, c12: Floats) -> bool:
        return np.allclose(c6, self.c6, rtol=1e-6, atol=0) and np.allclose(c12, self.c12, rtol=1e-6, atol=0)

    @property
    def is_lorentz_berthelot(self) -> bool:
        sigma, epsilon = np.add.outer(self.sigma, self.sigma) / 2, np.sqrt(np.outer(self.epsilon, self.epsilon))
        return self._equals(4 * epsilon * sigma**6, 4 * epsilon * sigma**12)

    def custom_force(self, kinds: Sequence[int]) -> Any:
        """A product is several times faster than a table."""
        roots = np.sqrt(np.abs([np.diag(self.c6), np.diag(self.c12)]))
        if self._equals(*(np.outer(root, root) for root in roots)):
            force = openmm.CustomNonbondedForce("repulsion1*repulsion2/r^12 - attraction1*attraction2/r^6")
            names, values = ["attraction", "repulsion"], roots.T
        else:
            force = openmm.CustomNonbondedForce("c12(kind1, kind2)/r^12 - c6(kind1, kind2)/r^6")
            names, values = ["kind"], np.arange(len(self.c6), dtype=float)[:, None]
            for name, table in (("c6", self.c6), ("c12", self.c12)):
                force.addTabulatedFunction(name, openmm.Discrete2DFunction(*table.shape, table.ravel().tolist()))
        for name in names:
            force.addPerParticleParameter(name)
        for kind in kinds:
            force.addParticle(values[kind].tolist())
        return force


def _add_nonbonded(system: Any, tables: TypeTables, runs: Sequence[_Run], cutoff: float) -> None:
    atoms = [atom for run in runs for atom in run.molecule.atoms * len(run.firsts)]
    kind_of = {name: kind for kind, name in enumerate(dict.fromkeys(atom.type for atom in atoms))}
    kinds = [kind_of[atom.type] for atom in atoms]
    powers = np.array([[tables.powers(first, second) for second in kind_of] for first in kind_of])
    table = _LennardJonesTable(powers[..., 0], powers[..., 1])
    is_usual = table.is_lorentz_berthelot
    excluded = []
    for run in runs:
        within = np.array(sorted(run.molecule.excluded_pairs()), np.int64).reshape(-1, 2)
        excluded += (np.array(run.firsts)[:, None, None] + within).reshape(-1, 2).tolist()

    usual = openmm.NonbondedForce()
    usual.setNonbondedMethod(usual.PME)
    usual.setCutoffDistance(cutoff)
    for atom, kind in zip(atoms, kinds, strict=True):
        usual.addParticle(atom.charge, table.sigma[kind] or 1.0, table.epsilon[kind] if is_usual else 0.0)
    for i, j in excluded:
        usual.addException(i, j, 0.0, 1.0, 0.0)
    system.addForce(usual)
    if not is_usual:
        custom = table.custom_force(kinds)
        custom.setName("LJ (SR)")
        custom.setNonbondedMethod(custom.CutoffPeriodic)
        custom.setCutoffDistance(cutoff)
        custom.setUseLongRangeCorrection(True)
        for i, j in excluded:
            custom.addExclusion(i, j)
        system.addForce(custom)
