"""Coulomb forces between beads on a CPU, by particle-mesh Ewald."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.units import COULOMB
from ibi.kernels.excluded_pairs import remove_excluded
from ibi.kernels.mesh import MeshEwald
from ibi.kernels.pair_forces import PairForces
from ibi.protocols.table import Table
from ibi.system.coulomb_range import mesh_range
from ibi.system.particles import BeadModel

_UNREACHED = 40.0  # in kT
_SMALLEST_CORE = 0.002  # of the range: a few intervals of its table
_NODES = 2000
_TOLERANCE = 5e-4  # OpenMM's default


@dataclass(frozen=True, eq=False)
class _ScreenedCoulomb:
    """q·q′·erfc(α·r)/r. Within `core` it is a parabola, so that no start at random can fall through a finite wall."""

    x: Floats
    product: float
    alpha: float
    core: float

    def energy(self, x: Floats) -> Floats:
        r = np.maximum(x, self.core)
        return self.product * (1 - erf(self.alpha * r)) / r + self.force(r) * (r**2 - x**2) / (2 * r)

    def force(self, x: Floats) -> Floats:
        r = np.maximum(x, self.core)
        gaussian = 2 * self.alpha / math.sqrt(math.pi) * np.exp(-((self.alpha * r) ** 2))
        return self.product * ((1 - erf(self.alpha * r)) / r + gaussian) * x / r**2


class EwaldForces:
    """Only the charged beads take part."""

    def __init__(
        self,
        charges: Floats,
        kinds: Ints,
        box: Box,
        exclusions: Exclusions,
        reach: float,
        skin: float,
        cores: Mapping[tuple[int, int], float],
    ) -> None:
        """Particles of one kind have one charge. `cores` are distances that pairs of kinds never get within."""
        self._charged, alpha = np.flatnonzero(charges), math.sqrt(-math.log(2 * _TOLERANCE)) / reach
        self._all, charges = len(self._charged) == len(kinds), charges[self._charged] * math.sqrt(COULOMB)
        kinds, exclusions = kinds[self._charged], exclusions.subset(self._charged)
        charge, screened = dict(zip(kinds.tolist(), charges.tolist(), strict=True)), {}
        for a, b in itertools.combinations_with_replacement(sorted(charge), 2):
            core = max(cores.get((a, b), 0.0), _SMALLEST_CORE * reach)
            screened[a, b] = _ScreenedCoulomb(np.linspace(0, reach, _NODES), charge[a] * charge[b], alpha, core)
        self._pairs = PairForces(screened, kinds, box, exclusions, skin)
        self._mesh = MeshEwald(charges, box, alpha, _TOLERANCE)
        excluded = exclusions.unordered_pairs().astype(np.int64)
        self._excluded = excluded, np.column_stack([charges[excluded].prod(axis=1), np.full(len(excluded), alpha)])

    @classmethod
    def of_beads(
        cls, model: BeadModel, tables: Mapping[str, Table], skin: float, reach: float | None = None
    ) -> "EwaldForces":
        charge, cores = dict(zip(model.kinds.tolist(), model.charges.tolist(), strict=True)), {}
        for name in model.pairs.keys() & tables.keys():
            a, b = model.pair_kinds(model.pairs[name])
            cores[a, b] = _core(tables[name], COULOMB * charge[a] * charge[b], model.kt)
        return cls(model.charges, model.kinds, model.box, model.exclusions, reach or mesh_range(model, 0), skin, cores)

    def set_box(self, box: Box) -> None:
        """One much like the first."""
        self._pairs.set_box(box)
        self._mesh.set_box(box)

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        positions, on_charges = (positions, forces) if self._all else (positions[self._charged], forces[self._charged])
        self._pairs.add_forces(positions, on_charges)
        self._mesh.add_forces(positions, on_charges)
        if len(self._excluded[0]):
            remove_excluded(positions, *self._excluded, on_charges)
        if not self._all:
            forces[self._charged] = on_charges

    def energy(self, positions: Floats) -> float:
        positions = positions[self._charged]
        energy = self._pairs.energy(positions) + self._mesh.energy(positions)
        if len(self._excluded[0]):
            energy += remove_excluded(positions, *self._excluded, np.zeros_like(positions))
        return energy


def _core(wall: Table, product: float, kt: float) -> float:
    """The distance that no such pair gets within. Coulomb's repulsion does not count, since other charges screen it."""
    r = wall.x[1:]
    return float(r[wall.u[1:] + min(product, 0.0) / r > _UNREACHED * kt].max(initial=0.0))
