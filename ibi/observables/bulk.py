"""What the samples of a closed box say about the bulk fluid."""

from ibi.core.arrays import Floats
from ibi.model.coordinates import PairDistance
from ibi.model.particles import Model
from ibi.model.samples import PRESSURE, Samples
from ibi.observables.records import Estimate
from ibi.structure import finite_size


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
