"""How fast the bonded terms make a molecule vibrate, which limits its time step.

With b as the gradient of a term's coordinate and k as its curvature, the squared frequencies are the eigenvalues of
Σ k·b·bᵀ in coordinates that are weighted by √mass. Virtual sites pass their share on, and constraints take theirs off.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.protocols.table import Table
from ibi.system.particles import BeadModel
from ibi.system.virtual_sites import Site, for_the_kernels

FEWEST_STEPS_IN_A_PERIOD = 5  # grompp warns of a bond with fewer; at about three, any integrator blows up
_LARGEST_MOLECULE = 1500  # beads; a larger one is judged by its first so many


def values_of(frames: Floats, rows: Ints) -> Floats:
    """The lengths, angles or dihedrals (frames, rows) in frames (frames, beads, 3) of one molecule."""
    from ibi.kernels.bonded import bonded_coordinates

    members = np.asarray(rows)[None] + frames.shape[1] * np.arange(len(frames))[:, None, None]
    flat = np.ascontiguousarray(frames, float).reshape(-1, 3)
    return bonded_coordinates(flat, members.reshape(-1, members.shape[2])).reshape(len(frames), -1)


@dataclass(frozen=True, eq=False)
class Skeleton:
    """One molecule in some of its shapes."""

    frames: Floats  # (frames, beads, 3)
    masses: Floats
    constraints: Ints
    sites: Sequence[Site] = ()

    def _weighted_gradients(self, rows: Sequence[Sequence[int]]) -> Floats:
        from ibi.kernels.bonded import add_gradient
        from ibi.kernels.virtual_sites import pass_on_forces

        gradients, sites = np.zeros((len(self.frames), len(rows), len(self.masses), 3)), for_the_kernels(self.sites)
        for positions, of_frame in zip(self.frames.astype(float), gradients, strict=True):
            for row, gradient in zip(rows, of_frame, strict=True):
                add_gradient(positions, np.array([row], np.int64), gradient)
                if sites:
                    pass_on_forces(positions, sites, gradient)
        per_root = np.divide(1, np.sqrt(self.masses), out=np.zeros(len(self.masses)), where=self.masses > 0)
        return (gradients * per_root[:, None]).reshape(len(self.frames), len(rows), 3 * len(self.masses))

    @cached_property
    def _held(self) -> Floats:
        gradients = self._weighted_gradients(self.constraints.tolist())
        return gradients / np.linalg.norm(gradients, axis=2, keepdims=True)

    def gradients(self, rows: Sequence[Sequence[int]]) -> Floats:
        """b of each row, shaped (frames, rows, 3·beads)."""
        gradients = self._weighted_gradients(rows)
        return gradients - gradients @ np.linalg.pinv(self._held) @ self._held if len(self.constraints) else gradients

    def coupling_of_constraints(self) -> Floats:
        """In each frame, the largest eigenvalue of the matrix that LINCS expands in. Near 1, its series fails."""
        overlaps = self._held @ self._held.swapaxes(1, 2) - np.eye(len(self.constraints))
        return np.abs(np.linalg.eigvalsh(overlaps)).max(axis=1, initial=0.0)


def shortest_period(model: BeadModel, tables: Mapping[str, Table], positions: Floats) -> float:
    """In ps, of the fastest vibration in a typical molecule of any species. Infinite without bonded terms."""
    fastest = 0.0
    for species, layout in enumerate(model.molecules.layouts):
        size, blueprint = min(layout.shape[1], _LARGEST_MOLECULE), model.blueprint(species)
        terms = [(row, name) for row, name in model.terms_of(layout[0]) if max(row) < size]
        if not terms or (blueprint.is_rigid and size < layout.shape[1]):
            continue
        frames = positions[layout[: max(200 // size, 1), :size]]
        skeleton = Skeleton(frames, model.masses[layout[0, :size]], blueprint.constraints, blueprint.sites)
        curvatures = [tables[name].spline(values_of(frames, np.array([row]))[:, 0], 2) for row, name in terms]
        weighted = skeleton.gradients([row for row, _ in terms]) * np.sqrt(np.maximum(curvatures, 0)).T[:, :, None]
        fastest = max(fastest, float(np.median(np.linalg.norm(weighted, 2, axis=(1, 2)))))
    return 2 * np.pi / fastest if fastest else np.inf
