"""The dilute limit, g = exp(−u/kT), as a sampler without noise."""

from collections.abc import Iterator, Sequence

import numpy as np

from ibi.core.arrays import Floats
from ibi.protocols.table import LARGEST_EXPONENT
from ibi.sampling.engine import Request
from ibi.sampling.observer import frame_sums, split_by_coordinate, whole_bins
from ibi.system.samples import PRESSURE, Samples

_FRAMES = 10**6  # the weight of an exact answer beside the prior


class DiluteEngine:
    def sample(self, requests: Sequence[Request]) -> Iterator[tuple[int, Samples]]:
        yield from enumerate(map(_exact_samples, requests))


def _exact_samples(request: Request) -> Samples:
    model = request.model
    molecules, tables, parts = model.molecules, request.tables, []
    inverse = np.eye(len(molecules.counts))
    for name, coordinate in model.coordinate.items():
        grid, table = coordinate.fine_grid, tables[name]
        x, unit = grid.centres, coordinate.unit_counts(model.box.volume, grid)
        weight = np.exp(np.minimum(-table.energy(x) / model.kt, LARGEST_EXPONENT)) * table.geometry.jacobian(x)
        if name in model.pairs:  # 1/S(0) = 1 + ρ·∫(1 − exp(−u/kT)) dV
            shares = np.outer(*(molecules.share(members) for members in coordinate.members))
            scale = np.outer(molecules.counts, molecules.counts) / np.prod([len(m) for m in coordinate.members])
            inverse += (shares + shares.T) * scale * (unit @ (1 - weight))
        else:
            weight /= weight.sum() * grid.step
        parts.append(unit * weight)
    return samples_of_histogram(request, parts, np.linalg.pinv(inverse))


def samples_of_histogram(request: Request, parts: Sequence[Floats], s_zero: Floats) -> Samples:
    """`parts` are each coordinate's mean counts, on its fine grid."""
    model, histogram = request.model, np.concatenate(parts)
    rows = frame_sums(request).written_out()
    sums = rows @ histogram
    sums[PRESSURE] += model.ideal_pressure
    # Pairs come and go independently; the members of a bonded term are fixed in number.
    covariance = (rows.multiply(histogram) @ rows.T).toarray()
    for name, part, stop in zip(model.coordinate, parts, np.cumsum([len(part) for part in parts]), strict=True):
        if name in model.bonded:
            mean = rows[:, stop - len(part) : stop] @ part
            covariance -= np.outer(mean, mean) / part.sum()
    return Samples(
        counts=split_by_coordinate(model.coordinates, np.tile(whole_bins(histogram), (1, 2, 1))),
        sums=np.tile(sums, (1, 2, 1)),
        covariance=covariance,
        frames=_FRAMES,
        volumes=np.full((1, 2), model.box.volume),
        s_zero=np.tile(s_zero, (2, 1, 1)),
        closed_box=False,
        timestep=request.dynamics.timestep,
    )
