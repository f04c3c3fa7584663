"""From a closed box to the bulk: S(0), the offset of g, compressibility and Kirkwood-Buff integrals.

S is the Ashcroft-Langreth matrix over species of molecule, ⟨ρ_m(q)·ρ_n(−q)⟩/√(N_m·N_n).
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box

# One of each ± pair of the 32 shortest wave vectors of a cubic box.
LONG_WAVES = np.array(
    [n for n in (np.indices((5, 5, 5)).reshape(3, -1).T - 2).tolist() if n > [0, 0, 0] and np.dot(n, n) <= 4]
)


LARGEST_OFFSET = 0.5  # only a box that has separated comes near it; this keeps its g finite
# A fit of 1/S that falls below this share of its value on the longest wave is near a spinodal, and not believed.
_LEAST_INTERCEPT = 0.2


def long_wave_structure(groups: Sequence[Floats], box: Box) -> Floats:
    """S_mn = Re ρ_m(q)·ρ_n(−q)/√(N_m·N_n) of one frame, shaped (`LONG_WAVES`, groups, groups).

    Each group is the positions (N_m, 3) of one species.
    """
    from ibi.kernels.reciprocal import density_modes  # planning does without numba

    modes = [density_modes(positions @ box.reduced.inverse, LONG_WAVES) for positions in groups]
    scaled = np.column_stack(modes) / np.sqrt([len(positions) for positions in groups])
    return (scaled[:, :, None] * scaled[:, None, :].conj()).real


def wave_imbalance(groups: Sequence[Floats], forces: Sequence[Floats], box: Box) -> Floats:
    """Shaped like `long_wave_structure`, and zero on average, given each group's forces in kT/nm.

    It is Re (ρ_m − i·Σ q·F·exp(i·q·r)/q²)·ρ_n*/√(N_m·N_n) − δ_mn, Yvon's identity. A wave that happens to be strong
    has a strong restoring force, so this tells much of the noise in S.
    """
    from ibi.kernels.reciprocal import modes_with_forces

    inverse, parts = box.reduced.inverse, zip(groups, forces, strict=True)
    modes = [modes_with_forces(x @ inverse, 2 * np.pi * f @ inverse, LONG_WAVES) / np.sqrt(len(x)) for x, f in parts]
    density, pull = np.stack(modes, axis=-1)
    restoring = density - 1j * pull / long_wavenumbers(box)[:, None] ** 2
    return (restoring[:, :, None] * density[:, None, :].conj()).real - np.eye(len(groups))


def with_less_noise(s: Floats, imbalance: Floats) -> Floats:
    """Block means of S (..., waves, species, species), less their regression on those of `wave_imbalance`."""
    blocks = tuple(range(s.ndim - 3))
    mean = s.mean(axis=blocks)
    control = mean @ imbalance  # for Gaussian waves, this is S − ⟨S⟩ and a fast noise
    control = (control + control.swapaxes(-1, -2)) / 2
    diagonal = np.einsum("wmm->wm", mean)
    weights, centred = 1 / (diagonal[:, :, None] * diagonal[:, None, :] + 1e-300), control - control.mean(axis=blocks)
    slope = np.sum(weights * centred * (s - mean)) / (np.sum(weights * centred**2) + 1e-300)
    return s - np.clip(slope, 0, 1) * control


def long_wavenumbers(box: Box) -> Floats:
    return 2 * np.pi * np.linalg.norm(LONG_WAVES @ box.reduced.inverse.T, axis=1)


def extrapolate_to_zero(q: Floats, s: Floats, known: Floats | None = None, charges: Floats | None = None) -> Floats:
    """S(0) from S on long waves, shaped (waves, species, species).

    1/S is fitted to a + b·q² (Ornstein-Zernike) once its `known` long-ranged part, given at q = 0 and
    then at each q, is taken out. With None, S itself is fitted.

    `charges` (species,) are z·√N of ions. Screening leaves no fluctuation of the charge at q = 0, so only the
    neutral combinations of species are extrapolated, and S(0) is singular.
    """
    if charges is not None:
        neutral = linalg.null_space(charges[None])
        among = neutral.T @ s @ neutral
        return neutral @ extrapolate_to_zero(q, among, np.zeros((len(q) + 1, *among.shape[1:]))) @ neutral.T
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
    if np.linalg.eigvals(inverse @ by_shell[0]).real.min() < _LEAST_INTERCEPT:
        return by_shell[0]
    return np.linalg.inv(inverse)


def tail_offset(s_zero: Floats, first: Floats, second: Floats) -> float:
    """δ = w_aᵀ·S(0)·w_b: in a closed box, g normalised by N_a·N_b tends to 1 − δ. For one species δ = S(0)/N.

    `first` and `second` are the w (species,) of two sets of particles: their numbers in each species over
    N_set·√N_species.
    """
    return float(np.clip(first @ s_zero @ second, -LARGEST_OFFSET, LARGEST_OFFSET))


def reduced_compressibility(s_zero: Floats, counts: Ints) -> Floats:
    """ρ·kT·κ_T, with ρ the density of molecules. `s_zero` may have leading axes."""
    root = np.sqrt(counts / counts.sum())
    return 1 / (root @ np.linalg.pinv(s_zero, 1e-10) @ root)


def kirkwood_buff(s_zero: Floats, first: Floats, second: Floats, volume: float) -> Floats:
    """G_ab in nm³ from the `Molecules.share` of two sets of particles."""
    return volume * (first @ (s_zero - np.eye(len(first))) @ second)
