"""All the forces of a System, held against OpenMM's own before they are trusted."""

from collections.abc import Sequence

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.statistics import rms
from ibi.kernels.team import current_team
from ibi.sampling.atom_forces.bonded_terms import BondedTerms
from ibi.sampling.atom_forces.left_to_openmm import OpenMMForces
from ibi.sampling.atom_forces.nonbonded import NonbondedForces
from ibi.sampling.atom_forces.terms import SystemTerms, terms_of
from ibi.sampling.motion import BoxForces, SumOfForces

_AGREEMENT = 3e-3  # of the RMS force; PME's own error is about 5·10⁻⁴
_agrees: dict[int, bool] = {}  # by the hash of a System's XML


class BondedKernels:
    def __init__(self, terms: Sequence[BondedTerms], particles: int) -> None:
        self._team = team = current_team()
        self._calls = [
            [(rows.kernel, rows.arguments(team.parts(len(rows.members))[share])) for rows in terms]
            for share in range(team.size)
        ]
        self._spare = np.zeros((team.size, particles, 3))  # for the other threads' forces, and for unwanted ones

    def set_box(self, box: Box) -> None:
        """Molecules are whole, so the box does not matter."""

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        self._run(positions, [forces, *self._spare[1:]])
        for of_thread in self._spare[1:]:
            forces += of_thread

    def energy(self, positions: Floats) -> float:
        return self._run(positions, list(self._spare))

    def _run(self, positions: Floats, outputs: list[Floats]) -> float:
        def run(share: int) -> float:
            if share:
                outputs[share].fill(0.0)
            return sum(kernel(positions, *arguments, outputs[share]) for kernel, arguments in self._calls[share])

        return sum(self._team.map(run))


def forces_of(terms: SystemTerms, box: Box) -> SumOfForces:
    parts: list[BoxForces] = [BondedKernels(terms.bonded, len(terms.masses))] if terms.bonded else []
    if terms.nonbonded:
        parts.append(NonbondedForces(terms.nonbonded, box))
    if terms.left_to_openmm:
        parts.append(OpenMMForces(terms, box))
    return SumOfForces(parts)


def trusted_terms(xml: str, positions: Floats, box: Box) -> SystemTerms:
    """With all left to OpenMM if the kernels give other forces on this frame, which must be free of overlaps."""
    if hash(xml) not in _agrees:
        ours, theirs = np.zeros_like(positions), np.zeros_like(positions)
        forces_of(terms_of(xml), box).add_forces(positions, ours)
        forces_of(terms_of(xml, with_kernels=False), box).add_forces(positions, theirs)
        _agrees[hash(xml)] = rms(ours - theirs) <= _AGREEMENT * rms(theirs)
    return terms_of(xml) if _agrees[hash(xml)] else terms_of(xml, with_kernels=False)
