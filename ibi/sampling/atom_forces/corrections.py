"""Tabulated corrections to a force field. They act between molecules only."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import openmm

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.kernels.pair_forces import PairForces
from ibi.protocols.table import Table
from ibi.sampling.atom_forces.nonbonded import SKIN
from ibi.sampling.openmm_tables import pair_force
from ibi.system.particles import AtomisticModel


def correction_force(system: Any, model: AtomisticModel, tables: Mapping[str, Table]) -> Any:
    """As an OpenMM force."""
    # OpenMM wants the same exclusions in every nonbonded force.
    excluded: list[list[int]] = []
    for other in system.getForces():
        if isinstance(other, openmm.NonbondedForce):
            excluded = [other.getExceptionParameters(k)[:2] for k in range(other.getNumExceptions())]
        elif isinstance(other, openmm.CustomNonbondedForce):
            excluded = [other.getExclusionParticles(k) for k in range(other.getNumExclusions())]
    force = pair_force(model, {name: (t.x, t.u) for name, t in tables.items()}, np.array(excluded), True)
    for name in tables:
        force.addInteractionGroup(*(members.tolist() for members in model.pairs[name].members))
    return force


class CorrectionForces:
    """Through the kernel, on the corrected atoms alone."""

    def __init__(self, model: AtomisticModel, tables: Mapping[str, Table], box: Box) -> None:
        pairs = [model.pairs[name] for name in tables]
        kind = np.full(len(model.masses), -1)
        for members in (members for pair in pairs for members in pair.members):
            kind[members] = kind[members[0]] if kind[members[0]] >= 0 else kind.max() + 1
        self._atoms = np.flatnonzero(kind >= 0)
        molecule = model.molecules.of_particle[self._atoms]
        order = np.argsort(molecule, kind="stable")
        links = np.column_stack([order[:-1], order[1:]])[np.diff(molecule[order]) == 0]
        by_kinds = {(int(kind[p.members[0][0]]), int(kind[p.members[1][0]])): tables[p.name] for p in pairs}
        exclusions = Exclusions.within_bonds(len(self._atoms), links, len(self._atoms))
        self._pairs = PairForces(by_kinds, kind[self._atoms], box, exclusions, SKIN)

    def set_box(self, box: Box) -> None:
        self._pairs.set_box(box)

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        on_corrected = forces.take(self._atoms, axis=0)
        self._pairs.add_forces(positions.take(self._atoms, axis=0), on_corrected)
        forces[self._atoms] = on_corrected

    def energy(self, positions: Floats) -> float:
        return self._pairs.energy(positions.take(self._atoms, axis=0))
