"""From a closed box to the bulk: S(0), the offset of g, compressibility and Kirkwood-Buff integrals.

S is the Ashcroft-Langreth matrix over species of molecule, ⟨ρ_m(q)·ρ_n(−q)⟩/√(N_m·N_n).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.kernels.reciprocal import density_modes

# One of each ± pair of the 32 shortest wave vectors of a cubic box.
LONG_WAVES = np.array(
    [n for n in (np.indices((5, 5, 5)).reshape(3, -1).T - 2).tolist() if n > [0, 0, 0] and np.dot(n, n) <= 4]
)


@dataclass(frozen=True, eq=False)
class Molecules:
    """The molecule of each particle, and the species of each molecule."""

    of_particle: Ints
    species: Ints

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.species)

    @property
    def are_single_particles(self) -> bool:
        return len(self.species) == len(self.of_particle)

    def centres(self, positions: Floats) -> Floats:
        if self.are_single_particles:
            return positions
        sums = [np.bincount(self.of_particle, positions[:, axis]) for axis in range(3)]
        return np.column_stack(sums) / np.bincount(self.of_particle)[:, None]

    def share(self, particles: Ints) -> Floats:
        """w such that w_aᵀ·S(0)·w_b is the relative covariance of the numbers in two sets of particles."""
        members = np.bincount(self.species[self.of_particle[particles]], minlength=len(self.counts))
        return members / np.sqrt(self.counts) / len(particles)

    def long_waves(self, positions: Floats, box: Box) -> Floats:
        """S on each of `LONG_WAVES` in one frame, shaped (waves, species, species)."""
        fractions = self.centres(positions) @ box.reduced.inverse
        modes = np.column_stack(
            [density_modes(fractions[self.species == s], LONG_WAVES) for s in range(len(self.counts))]
        ) / np.sqrt(self.counts)
        return (modes[:, :, None] * modes[:, None, :].conj()).real


def long_wavenumbers(box: Box) -> Floats:
    return 2 * np.pi * np.linalg.norm(LONG_WAVES @ box.reduced.inverse.T, axis=1)


def extrapolate_to_zero(q: Floats, s: Floats, known: Floats | None) -> Floats:
    """S(0) from S on long waves, shaped (waves, species, species).

    1/S is fitted to a + b·q² (Ornstein-Zernike) once its `known` long-ranged part, given at q = 0 and
    then at each q, is taken out. With None, as for ions where S(0) is singular, S itself is fitted.
    """
    shell = np.unique(np.round(q / q.min(), 6), return_inverse=True)[1]
    averaging = (shell == np.arange(shell.max() + 1)[:, None]) / np.bincount(shell)[:, None]
    by_shell = np.tensordot(averaging, s, 1)
    weights = np.sqrt(np.bincount(shell)) / (averaging @ q)
    design = np.column_stack([weights, weights * (averaging @ q) ** 2])
    intercept = np.linalg.pinv(design)[0] * weights
    if known is None:
        values, vectors = np.linalg.eigh(np.tensordot(intercept, by_shell, 1))
        return (vectors * np.maximum(values, 1e-6)) @ vectors.T
    remainder = np.linalg.pinv(by_shell) - np.tensordot(averaging, known[1:], 1)
    inverse = np.tensordot(intercept, remainder, 1) + known[0]
    # Near a spinodal the line can cross zero; the longest wave is then the best there is.
    if np.linalg.eigvals(inverse @ by_shell[0]).real.min() < 0.2:
        return by_shell[0]
    return np.linalg.inv(inverse)


def reduced_compressibility(s_zero: Floats, counts: Ints) -> Floats:
    """ρ·kT·κ_T, with ρ the density of molecules. `s_zero` may have leading axes."""
    root = np.sqrt(counts / counts.sum())
    return 1 / (root @ np.linalg.pinv(s_zero) @ root)


def kirkwood_buff(s_zero: Floats, first: Floats, second: Floats, volume: float) -> Floats:
    """G_ab in nm³ from the `Molecules.share` of two sets of particles."""
    return volume * (first @ (s_zero - np.eye(len(first))) @ second)
