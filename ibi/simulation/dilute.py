"""The dilute limit, g = exp(−u/kT), as a sampler without noise."""

from collections.abc import Iterator, Sequence

import numpy as np

from ibi.core.term import jacobian
from ibi.core.units import BOLTZMANN
from ibi.simulation.observer import ideal_pressure, observable_rows, split_by_term, whole_bins
from ibi.simulation.protocol import PRESSURE, Request, Samples

_FRAMES = 10**6  # the weight of an exact answer beside the prior


class DiluteSampler:
    def sample(self, requests: Sequence[Request]) -> Iterator[tuple[int, Samples]]:
        yield from enumerate(map(_exact_samples, requests))


def _exact_samples(request: Request) -> Samples:
    model = request.model
    kt, molecules = BOLTZMANN * model.temperature, model.molecules
    inverse = np.eye(len(molecules.counts))
    parts = []
    for term in model.terms:
        x, unit = term.fine_grid.centres, term.unit_counts(model.box.volume, term.fine_grid)
        weight = np.exp(np.minimum(-request.tables[term.name].energy(x) / kt, 50)) * jacobian(term.kind, x)
        if term.kind == "pair":
            shares = np.outer(*(molecules.share(members) for members in term.members))
            scale = np.outer(molecules.counts, molecules.counts)
            inverse += (shares + shares.T) * scale * (unit @ (1 - weight)) / np.prod([len(m) for m in term.members])
        else:
            weight /= weight.sum() * term.fine_grid.step
        parts.append(unit * weight)
    histogram = np.concatenate(parts)
    rows = observable_rows(request)
    observables = rows @ histogram
    observables[PRESSURE] += ideal_pressure(model)
    # Pairs come and go independently; the members of a bonded term are fixed in number.
    covariance = (rows.multiply(histogram) @ rows.T).toarray()
    for term, part, stop in zip(model.terms, parts, np.cumsum([len(part) for part in parts]), strict=True):
        if term.kind != "pair":
            mean = rows[:, stop - len(part) : stop] @ part
            covariance -= np.outer(mean, mean) / part.sum()
    return Samples(
        counts=split_by_term(model.terms, np.tile(whole_bins(histogram), (1, 2, 1))),
        observables=np.tile(observables, (1, 2, 1)),
        covariance=covariance,
        frames=_FRAMES,
        volumes=np.full((1, 2), model.box.volume),
        s_zero=np.tile(np.linalg.pinv(inverse), (2, 1, 1)),
        closed_box=False,
        timestep=request.dynamics.timestep,
    )
