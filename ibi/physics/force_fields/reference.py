"""The targets that a trajectory of the same liquid gives, such as an ab initio one."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ibi.core.arrays import Ints, members_of
from ibi.core.curve import Curve
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.core.machine import usable_cores
from ibi.formats.topologies.elements import VIRTUAL, element_masses
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.inputs.fields import Amount
from ibi.physics.force_fields.built import Built
from ibi.physics.force_fields.kinds import TrajectorySource
from ibi.structure.rdf import FRAMES_FOR_BLOCKS, default_grid, measure_rdfs

_SAME_SHARE = 0.05  # relative, of an element among the atoms
_OTHER_MOLECULES = 0.1  # of the atoms: a proton in flight makes a few


@dataclass(frozen=True, eq=False)
class ReferenceLiquid:
    source: TrajectorySource
    trajectory: Trajectory

    @classmethod
    def open(cls, source: TrajectorySource) -> "ReferenceLiquid":
        files = source.trajectory, source.topology, source.box, source.unit
        return cls(source, Trajectory.open(*files, source.start, source.stop, source.step))

    @cached_property
    def elements(self) -> list[str]:
        return list(self.trajectory.topology.labels("element").tolist())

    @property
    def density(self) -> Amount:
        """Of its first frame, with natural isotopes."""
        box, masses = next(self.trajectory.frames()).in_bulk("A reference").box, element_masses()
        return Amount(sum(masses.get(element, 0.0) for element in self.elements) / box.volume, by_mass=True)

    def curves(self, selections: Mapping[str, list[str] | None], model: Built) -> dict[str, Curve]:
        """The g(r) between molecules, of each of these pairs."""
        trajectory, topology = self.trajectory, self.trajectory.topology
        self._check_composition(model)
        members = {}
        for name, selection in selections.items():
            try:
                members[name] = topology.select_pair(name, self.source.select.get(name) or selection)
            except InputError as error:
                raise InputError(f"pair {name}: {error} Name its atoms there under select.") from None
        grid = default_grid(next(trajectory.frames()).in_bulk("A reference"), topology.size, None, None)
        exclusions = Exclusions.same_molecule(self._molecules(model))
        rdfs = measure_rdfs(trajectory.frames(), members, exclusions, grid, "density", usable_cores(), may_shrink=True)
        if (frames := next(iter(rdfs.values())).frames) < FRAMES_FOR_BLOCKS:
            raise InputError(f"has {frames} frames, and a g(r) with errors needs {FRAMES_FOR_BLOCKS}. Give more.")
        note = f"counted between molecules, over {frames:,} frames"
        return {
            name: replace(rdf.as_curve(), source=str(trajectory.path), notes=(note, *rdf.notes))
            for name, rdf in rdfs.items()
        }

    def _check_composition(self, model: Built) -> None:
        theirs, ours = (Counter(elements) for elements in (self.elements, model.labels()["elements"]))
        del theirs[VIRTUAL], ours[VIRTUAL]
        for element in sorted(theirs | ours):
            shares = theirs[element] / theirs.total(), ours[element] / ours.total()
            if abs(shares[0] - shares[1]) > _SAME_SHARE * max(shares):
                raise InputError(
                    f"{shares[0]:.1%} of its atoms are {element}, and {shares[1]:.1%} of the model's. Give the model "
                    "the same molecules and fractions; or the trajectory a topology that names its elements."
                )

    def _molecules(self, model: Built) -> Ints:
        """Where the file marks none, those of the bonds in its first frame. The model's free ions stay free."""
        topology, elements = self.trajectory.topology, np.array(self.elements)
        own = np.array(model.labels()["elements"])
        wanted = set(_formulas(own, model.molecule))
        try:
            molecule = topology.molecules()
            if set(_formulas(elements, molecule)) <= wanted:
                return molecule
        except InputError:
            pass
        bonded = np.flatnonzero(np.isin(elements, own[model.bonds.ravel()]))
        bonds = bonded[np.array(topology.bonds_within(bonded) if len(bonded) else [], dtype=int).reshape(-1, 2)]
        molecule = Exclusions.within_bonds(len(elements), bonds, 1).molecule
        others = [formula for formula in _formulas(elements, molecule) if formula not in wanted]
        if sum(map(len, others)) > _OTHER_MOLECULES * len(elements):
            example = "".join(f"{element}{count}" for element, count in Counter(others[0]).items())
            raise InputError(
                f"its first frame has molecules that the model lacks, such as {example[:40]}. Check its box and unit, "
                "or give a topology with bonds."
            )
        return molecule


def _formulas(elements: np.ndarray, molecule: Ints) -> list[tuple[str, ...]]:
    parts = [elements[atoms] for atoms in members_of(molecule)]
    return [tuple(sorted(part[part != VIRTUAL].tolist())) for part in parts]
