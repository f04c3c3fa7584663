"""Coulomb forces on a CPU, by Ewald summation."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from ibi.core.arrays import Floats, Ints, Mask
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.units import COULOMB
from ibi.kernels.ewald import reciprocal_sum, remove_excluded
from ibi.kernels.pair_forces import PairForces, aligned_zeros
from ibi.kernels.simd import WIDTH
from ibi.protocols.table import Table
from ibi.system.coulomb_range import EWALD_DECAY, ewald_range
from ibi.system.particles import BeadModel

_UNREACHED = 40.0  # in kT
_SMALLEST_CORE = 0.002  # of the range: a few intervals of its table
_NODES = 2000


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
    """A `ForceKernel`. Only the charged particles take part."""

    def __init__(
        self,
        charges: Floats,
        kinds: Ints,
        box: Box,
        exclusions: Exclusions,
        reach: float,
        skin: float,
        cores: Mapping[tuple[int, int], float] | None = None,
    ) -> None:
        """Particles of one kind have one charge. `cores` are distances that pairs of kinds never get within."""
        self._charged, self._alpha = np.flatnonzero(charges), EWALD_DECAY / reach
        self._all, self._charges = len(self._charged) == len(kinds), charges[self._charged] * math.sqrt(COULOMB)
        kinds, exclusions = kinds[self._charged], exclusions.subset(self._charged)
        charge, screened = dict(zip(kinds.tolist(), self._charges.tolist(), strict=True)), {}
        for a, b in itertools.combinations_with_replacement(sorted(charge), 2):
            core = max((cores or {}).get((a, b), 0.0), _SMALLEST_CORE * reach)
            screened[a, b] = _ScreenedCoulomb(np.linspace(0, reach, _NODES), charge[a] * charge[b], self._alpha, core)
        self._pairs = PairForces(screened, kinds, box, exclusions, skin)
        self._excluded = exclusions.unordered_pairs().astype(np.int64)
        self._rows, self._waves, self._kept = _waves(box, self._alpha)
        self.set_box(box)
        slots = -(-len(kinds) // WIDTH) * WIDTH
        self._phases, self._scratch = aligned_zeros(3, self._weights.shape[1], 2, slots), aligned_zeros(5, slots)
        self._forces = np.zeros((len(kinds), 3))
        self._self_energy = -self._alpha / math.sqrt(math.pi) * float(self._charges @ self._charges)

    def set_box(self, box: Box) -> None:
        """One much like the first. The waves stay the same, with w = 4π/V·exp(−k²/4α²)/k²."""
        self._box, self._to_cartesian = box, 2 * np.pi * box.inverse.T
        squares = np.where(self._kept, ((self._waves @ self._to_cartesian) ** 2).sum(axis=-1), np.inf)
        self._weights = 4 * np.pi / box.volume * np.exp(-squares / (4 * self._alpha**2)) / squares
        self._pairs.set_box(box)

    @classmethod
    def of_beads(
        cls, model: BeadModel, tables: Mapping[str, Table], skin: float, reach: float | None = None
    ) -> "EwaldForces":
        charge, cores = dict(zip(model.kinds.tolist(), model.charges.tolist(), strict=True)), {}
        for name in model.pairs.keys() & tables.keys():
            a, b = model.pair_kinds(model.pairs[name])
            cores[a, b] = _core(tables[name], COULOMB * charge[a] * charge[b], model.kt)
        return cls(model.charges, model.kinds, model.box, model.exclusions, reach or ewald_range(model), skin, cores)

    def __call__(self, positions: Floats, forces: Floats, with_energy: bool) -> float:
        on_charges, positions = self._forces, positions if self._all else positions[self._charged]
        on_charges.fill(0.0)
        self._pairs.add_forces(positions, on_charges)
        energy = self._self_energy + reciprocal_sum(
            positions @ self._box.inverse, self._charges, self._rows, self._weights, self._phases, self._scratch
        )
        on_charges += self._scratch[:3, : len(on_charges)].T @ self._to_cartesian
        if len(self._excluded):
            energy += remove_excluded(positions, self._charges, self._excluded, self._alpha, on_charges)
        forces[slice(None) if self._all else self._charged] += on_charges
        return float(energy + self._pairs.energy(positions)) if with_energy else 0.0


def _core(wall: Table, product: float, kt: float) -> float:
    """The distance that no such pair gets within. Coulomb's repulsion does not count, since other charges screen it."""
    r = wall.x[1:]
    return float(r[wall.u[1:] + min(product, 0.0) / r > _UNREACHED * kt].max(initial=0.0))


def _waves(box: Box, alpha: float) -> tuple[Ints, Floats, Mask]:
    """The rows of `reciprocal_sum`, their integer triples, and which of those are one of each ±k within k_max."""
    k_max = 2 * alpha * EWALD_DECAY
    top = max(int(k_max * box.lengths.max() / (2 * np.pi)), 1)
    planes = np.array([(a, b) for a in range(top + 1) for b in range(-top, top + 1) if (a, b) >= (0, 0)])
    n = np.zeros((len(planes), top + 1, 2, 3))
    n[..., :2], n[..., 2] = planes[:, None, None], np.outer(np.arange(top + 1), [1, -1])
    squares = ((2 * np.pi * n @ box.inverse.T) ** 2).sum(axis=-1)
    kept = (squares > 0) & (squares <= k_max**2)
    kept[:, 0, 1] = kept[0, :, 1] = False  # they are there already, as +n₂
    used, highest = kept.any(axis=(1, 2)), (kept.any(axis=2) * np.arange(top + 1)).max(axis=1)
    return np.column_stack([planes, highest])[used], n[used], kept[used]
