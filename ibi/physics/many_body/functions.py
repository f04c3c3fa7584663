"""The angular function of a three-body term, and the embedding function of a local density."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.interpolate import CubicSpline

from ibi.core.arrays import Floats
from ibi.core.geometry import Kind
from ibi.physics.many_body import openmm_forces as openmm_many_body
from ibi.physics.many_body.coordinates import many_body_coordinates, virial_name
from ibi.protocols.interaction import ForceKernel
from ibi.protocols.table import Table
from ibi.system.coordinates import Coordinate, Weights
from ibi.system.particles import BeadModel

_COSINE_INTERVALS = 2048  # forces are then good to 10⁻⁵, and the table stays in the processor's cache
_NEAR_STRAIGHT = 0.01  # in radians: A′(θ)/sin θ is taken no nearer to 0 or π
_PADDING = 12  # nodes, over which a spline forgets its end to 10⁻⁷
_SKIN = 1.3  # times the pair tables': a list of shells takes longer to make


@dataclass(frozen=True, eq=False)
class ManyBodyFunction(Table):
    exports: ClassVar[tuple[str, ...]] = ("lammps", "openmm")

    def _add_forces(self, positions: Floats, shells: Any, term: Any, forces: Floats) -> float:
        raise NotImplementedError

    @classmethod
    def kernel(cls, functions: Mapping[str, Self], model: BeadModel, skin: float) -> ForceKernel:
        from ibi.kernels.shells import KeptShells  # only workers need it

        terms = [
            (table, many_body_coordinates(model)[name].kernel_term(len(model.masses)))
            for name, table in functions.items()
        ]
        cutoff = max(many_body_coordinates(model)[name].cutoff for name in functions)
        kept = KeptShells(model.box, model.exclusions, cutoff, _SKIN * skin)

        def add(positions: Floats, forces: Floats, with_energy: bool) -> float:
            shells = kept.at(positions)
            return sum(table._add_forces(positions, shells, term, forces) for table, term in terms)

        return add


@dataclass(frozen=True, eq=False)
class TripletFunction(ManyBodyFunction, tag="triplet table"):
    """A(θ) from 0 to π. It is level at both ends, where a force would have no direction."""

    kind: Kind = "triplet"

    @cached_property
    def spline(self) -> CubicSpline:
        return CubicSpline(self.x, self.u, bc_type="clamped")

    def virial_weights(self, coordinate: Coordinate) -> Weights:
        return {virial_name(coordinate.name): self.energy(coordinate.fine_grid.centres)[:, None]}

    @cached_property
    def _by_cosine(self) -> Floats:
        theta = np.arccos(np.linspace(-1, 1, _COSINE_INTERVALS + 1))
        inside = np.clip(theta, _NEAR_STRAIGHT, np.pi - _NEAR_STRAIGHT)
        slopes = self.force(inside) / np.sin(inside)
        return np.column_stack([self.energy(theta), slopes, np.r_[np.diff(slopes), 0], 0 * theta])

    def _add_forces(self, positions: Floats, shells: Any, term: Any, forces: Floats) -> float:
        from ibi.kernels.triplets import add_triplet_forces

        return float(add_triplet_forces(positions, shells, term, self._by_cosine, forces))

    @classmethod
    def openmm_forces(cls, functions: Mapping[str, Self], model: BeadModel) -> list[Any]:
        return [openmm_many_body.triplet_force(model, name, table.x, table.u) for name, table in functions.items()]


@dataclass(frozen=True, eq=False)
class EmbeddingFunction(ManyBodyFunction, tag="embedding table"):
    """F(ρ) from ρ = 0. It goes on in a straight line past its last node."""

    kind: Kind = "local_density"

    @cached_property
    def spline(self) -> CubicSpline:
        return CubicSpline(self.x, self.u)  # many beads may have no neighbour, so the first node's slope matters

    def virial_weights(self, coordinate: Coordinate) -> Weights:
        return {virial_name(coordinate.name): self.force(coordinate.fine_grid.centres)[:, None]}

    @cached_property
    def _cubics(self) -> Floats:
        return np.ascontiguousarray(self.spline.c.T)

    def _add_forces(self, positions: Floats, shells: Any, term: Any, forces: Floats) -> float:
        from ibi.kernels.local_density import add_embedding_forces

        return float(add_embedding_forces(positions, shells, term, self.x, self._cubics, forces))

    def padded(self) -> tuple[Floats, Floats]:
        """ρ and F with more nodes at both ends, for a program whose spline is wrong at its ends."""
        x = self.x[0] + (self.x[1] - self.x[0]) * np.arange(-_PADDING, len(self.x) + _PADDING)
        return x, self.energy(x)

    @classmethod
    def openmm_forces(cls, functions: Mapping[str, Self], model: BeadModel) -> list[Any]:
        return [openmm_many_body.embedding_force(model, name, *table.padded()) for name, table in functions.items()]


MANY_BODY_FUNCTIONS: dict[Kind, type[ManyBodyFunction]] = {
    "triplet": TripletFunction,
    "local_density": EmbeddingFunction,
}
