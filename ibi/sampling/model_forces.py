"""The forces that a bead model has of itself, and that are never fitted: listed pairs, and those of a solvent."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.units import COULOMB
from ibi.system.particles import BeadModel
from ibi.system.solvation import Solvation

_CORE, _SMALLEST_CORE = 0.6, 0.1  # in σ, and in nm: inside it the force is constant, for the overlaps of a new box
_TETHER = 100.0  # in kJ/mol/nm²: a solute strays by 0.15 nm


def lennard_jones_powers(sigma_and_epsilon: Floats) -> tuple[Floats, Floats]:
    """C6 and C12. A negative σ stands for repulsion alone, as in GROMACS."""
    sigma, epsilon = sigma_and_epsilon.T
    return 4 * epsilon * np.maximum(sigma, 0) ** 6, 4 * epsilon * sigma**12


def listed_pairs(model: BeadModel) -> tuple[Ints, Floats]:
    """Their beads, and the factors (pairs, 3) of 1/r, 1/r⁶ and 1/r¹²."""
    beads, sigma_and_epsilon = model.of_all_molecules("listed_pairs", "sigma_and_epsilon")
    c6, c12 = lennard_jones_powers(sigma_and_epsilon)
    return beads, np.column_stack([COULOMB * model.charges[beads].prod(axis=1), -c6, c12])


def _excluded_charges(model: BeadModel, cutoff: float) -> tuple[Ints, Floats]:
    """The reaction field acts on an excluded pair too, as a spring of no length. Returns the pairs and (r₀, k)."""
    pairs = model.exclusions.unordered_pairs().astype(np.int64)
    stiffness = COULOMB * model.charges[pairs].prod(axis=1) / cutoff**3
    return pairs[stiffness != 0], np.column_stack([0 * stiffness, stiffness])[stiffness != 0]


@dataclass(frozen=True)
class _SolventPair:
    """Lennard-Jones, and charges in a conducting reaction field. Both are zero at the cutoff."""

    c6: float
    c12: float
    charges: float  # their product, times Coulomb's constant
    cutoff: float

    @property
    def x(self) -> Floats:
        return np.array([0.0, self.cutoff])

    @property
    def _core(self) -> float:
        return max(_CORE * (self.c12 / self.c6) ** (1 / 6) if self.c6 > 0 else 0.0, _SMALLEST_CORE)

    def _unshifted(self, r: Any) -> Any:
        return self.c12 / r**12 - self.c6 / r**6 + self.charges * (1 / r + r**2 / (2 * self.cutoff**3))

    def energy(self, x: Floats) -> Floats:
        r = np.maximum(x, self._core)
        return self._unshifted(r) - self._unshifted(self.cutoff) + self.force(r) * (r - x)

    def force(self, x: Floats) -> Floats:
        r = np.maximum(x, self._core)
        return 12 * self.c12 / r**13 - 6 * self.c6 / r**7 + self.charges * (1 / r**2 - r / self.cutoff**3)


class ListedPairForces:
    def __init__(self, model: BeadModel) -> None:
        self._beads, self._factors = listed_pairs(model)

    def set_box(self, box: Box) -> None:
        """Molecules are whole, so the box does not matter."""

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        self._added(positions, forces)

    def energy(self, positions: Floats) -> float:
        return self._added(positions, np.zeros_like(positions))

    def virial(self, positions: Floats) -> float:
        self._added(positions, forces := np.zeros_like(positions))
        return float(np.sum(positions * forces))

    def _added(self, positions: Floats, forces: Floats) -> float:
        from ibi.kernels.valence import add_listed_pairs

        return float(add_listed_pairs(positions, self._beads, self._factors, forces))


class SolventForces:
    def __init__(self, model: BeadModel, solvation: Solvation, skin: float) -> None:
        from ibi.kernels.pair_forces import PairForces
        from ibi.kernels.valence import add_springs

        classes, of_bead = np.unique(np.column_stack([model.kinds, model.charges]), axis=0, return_inverse=True)
        tables = {}
        for a, b in itertools.combinations_with_replacement(range(len(classes)), 2):
            types, charges = tuple(classes[[a, b], 0].astype(int)), COULOMB * classes[a, 1] * classes[b, 1]
            tables[a, b] = _SolventPair(solvation.c6[types], solvation.c12[types], charges, solvation.cutoff)
        self._pairs = PairForces(tables, of_bead.ravel(), model.box, model.exclusions, skin)
        self._excluded, self._add_springs = _excluded_charges(model, solvation.cutoff), add_springs
        self._solvation, self._places = solvation, solvation.places @ model.box.vectors

    def set_box(self, box: Box) -> None:
        self._pairs.set_box(box)
        self._places = self._solvation.places @ box.vectors

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        self._pairs.add_forces(positions, forces)
        self._add_springs(positions, *self._excluded, forces)
        anchors = self._solvation.anchors
        forces[anchors] -= _TETHER * (positions[anchors] - self._places)

    def energy(self, positions: Floats) -> float:
        tethers = _TETHER / 2 * np.sum((positions[self._solvation.anchors] - self._places) ** 2)
        excluded = self._add_springs(positions, *self._excluded, np.zeros_like(positions))
        return float(self._pairs.energy(positions) + excluded + tethers)


def openmm_forces(model: BeadModel) -> list[Any]:
    """The same, as OpenMM's."""
    import openmm

    def between(energy: str, names: str, pairs: Ints, values: Floats) -> list[Any]:
        force = openmm.CustomBondForce(energy)
        for name in names.split():
            force.addPerBondParameter(name)
        for pair, row in zip(pairs.tolist(), values.tolist(), strict=True):
            force.addBond(*pair, row)
        return [force] if len(pairs) else []

    forces = between("first/r + sixth/r^6 + twelfth/r^12", "first sixth twelfth", *listed_pairs(model))
    if (solvation := model.solvation) is None:
        return forces
    cutoff = solvation.cutoff
    pairs = openmm.CustomNonbondedForce(
        f"c12(kind1, kind2)*(1/r^12 - {cutoff**-12!r}) - c6(kind1, kind2)*(1/r^6 - {cutoff**-6!r})"
        f" + {COULOMB!r}*charge1*charge2*(1/r + {0.5 / cutoff**3!r}*r^2 - {1.5 / cutoff!r})"
    )
    for name, table in (("c6", solvation.c6), ("c12", solvation.c12)):
        pairs.addTabulatedFunction(name, openmm.Discrete2DFunction(*table.shape, table.ravel().tolist()))
    pairs.addPerParticleParameter("kind")
    pairs.addPerParticleParameter("charge")
    for row in np.column_stack([model.kinds, model.charges]).tolist():
        pairs.addParticle(row)
    for excluded in model.exclusions.unordered_pairs().tolist():
        pairs.addExclusion(*excluded)
    pairs.setNonbondedMethod(pairs.CutoffPeriodic)
    pairs.setCutoffDistance(cutoff)
    tethers = openmm.CustomExternalForce(f"{_TETHER / 2!r}*periodicdistance(x, y, z, x0, y0, z0)^2")
    for name in ("x0", "y0", "z0"):
        tethers.addPerParticleParameter(name)
    for anchor, place in zip(solvation.anchors.tolist(), (solvation.places @ model.box.vectors).tolist(), strict=True):
        tethers.addParticle(anchor, place)
    return [*forces, pairs, tethers, *between("k/2*(r - r0)^2", "r0 k", *_excluded_charges(model, cutoff))]
