"""What the samples of a closed box say about the bulk fluid."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.estimate import Estimate
from ibi.structure import finite_size
from ibi.system.coordinates import PairDistance
from ibi.system.particles import Model
from ibi.system.samples import PRESSURE, Samples


def box_offset(model: Model, pair: PairDistance, samples: Samples) -> float:
    """δ, where the tail of g normalised by N_a·N_b tends to 1 − δ in a box of the model's size."""
    return finite_size.tail_offset(samples.s_zero.mean(axis=0), *map(model.molecules.share, pair.members))


def bulk_counts(model: Model, pair: PairDistance, samples: Samples) -> Floats:
    """Counts per frame and bin, in this box, where the bulk g is 1."""
    return pair.unit_counts(model.box.volume) * (1 - (box_offset(model, pair, samples) if samples.closed_box else 0.0))


def pressure_of(samples: Samples) -> Estimate:
    return Estimate.of_blocks(samples.sums[..., PRESSURE])


def compressibility_of(model: Model, samples: Samples) -> Estimate:
    counts = model.molecules.counts
    reduced = finite_size.reduced_compressibility(samples.s_zero, counts)
    return Estimate.of_jackknife(reduced * model.box.volume / (counts.sum() * model.kt))


def kirkwood_buff_of(model: Model, pair: PairDistance, samples: Samples) -> Estimate:
    first, second = map(model.molecules.share, pair.members)
    return Estimate.of_jackknife(finite_size.kirkwood_buff(samples.s_zero, first, second, model.box.volume))


EnergyGradient = Callable[[str, Floats], Floats]  # ∂u/∂θ (len(x), n), from a coordinate's name and x


def modulus_slope(model: Model, inverse_slope: Floats) -> Floats:
    """∂(1/κ)/∂θ (n,) from ∂(1/S(0))/∂θ, where 1/κ = kT/V·Σ √N_m·(1/S)_mn·√N_n."""
    root = np.sqrt(model.molecules.counts)
    return model.kt / model.box.volume * np.einsum("m,mnk,n->k", root, inverse_slope, root)


def kirkwood_buff_slope(model: Model, pair: PairDistance, samples: Samples, inverse_slope: Floats) -> Floats:
    """∂G/∂θ (n,) from ∂(1/S(0))/∂θ: δG = V·w_aᵀ·δS·w_b, with δS = −S·δ(1/S)·S."""
    first, second = (samples.s_zero.mean(axis=0) @ model.molecules.share(members) for members in pair.members)
    return -model.box.volume * np.einsum("m,mnk,n->k", first, inverse_slope, second)


def inverse_structure_slope(model: Model, samples: Samples, gradient: EnergyGradient) -> Floats:
    """∂(1/S(0))/∂θ (species, species, n) in the random-phase approximation, δ(1/S) = ρ·∫g·δu dV/kT.

    Its error slows the approach and leaves no bias.
    """
    species = len(model.molecules.counts)
    slope = np.zeros((species, species, gradient("", np.zeros(1)).shape[1]))
    for name, coordinate in model.coordinate.items():
        curvatures = coordinate.density_curvatures(partial(gradient, name), samples.mean_counts(name))
        if curvatures is not None:
            shares = np.array([model.molecules.share(members) for members in coordinate.members])
            slope += np.einsum("am,abk,bn->mnk", shares, curvatures, shares) / model.kt
    return slope


def integral_of_h(model: Model, pair: PairDistance, samples: Samples) -> float | None:
    """∫(g − 1) dV, unless g also counts some of the pairs within a molecule."""
    excludes_all = model.exclusions.whole or model.lists_every_pair_within_molecules
    return kirkwood_buff_of(model, pair, samples).value if excludes_all and model.is_homogeneous else None
