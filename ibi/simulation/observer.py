"""Measuring frames as they are sampled."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.term import SUB_BINS, Term
from ibi.core.units import BOLTZMANN
from ibi.kernels.bonded import bonded_coordinates
from ibi.simulation.protocol import Model, Request
from ibi.structure.pair_counter import PairCounter


class Observer:
    """Turns a frame into one histogram: the sub-bins of every term, end to end."""

    def __init__(self, model: Model) -> None:
        self._terms = model.terms
        pairs = [term for term in model.terms if term.kind == "pair"]
        selections = [(term.members[0], term.members[1]) for term in pairs]
        self._counter = PairCounter(selections, model.exclusions, pairs[0].fine_grid) if pairs else None
        self._rows = {t.name: np.column_stack(t.members) for t in model.terms if t.kind != "pair"}
        self._volume = model.box.volume

    def histogram(self, positions: Floats, box: Box) -> Floats:
        pair_counts: Any = iter(self._counter.count(positions, box) if self._counter else ())
        parts = []
        for term in self._terms:
            if term.kind == "pair":
                parts.append(next(pair_counts) * (box.volume / self._volume / (2 if term.alike else 1)))
            else:
                grid = term.fine_grid
                values = bonded_coordinates(positions, self._rows[term.name])
                bins = np.minimum((values - grid.start) / grid.step, grid.size - 1).astype(int)
                parts.append(np.bincount(bins, minlength=grid.size))
        return np.concatenate(parts)


def split_by_term(terms: Sequence[Term], counts: Floats) -> dict[str, Floats]:
    parts = np.split(counts, np.cumsum([term.grid.size for term in terms])[:-1], axis=-1)
    return {term.name: part for term, part in zip(terms, parts, strict=True)}


def whole_bins(histogram: Floats) -> Floats:
    return histogram.reshape(*histogram.shape[:-1], -1, SUB_BINS).sum(axis=-1)


def _sheppard(values: Floats) -> Floats:
    """Midpoint values, corrected so that their sum over a histogram is exact to fourth order."""
    return values - np.r_[0, np.diff(values, 2), 0] / 24


def observable_rows(request: Request) -> Any:
    """The request's projection, then rows for the tables' virial pressure and their energy."""
    model = request.model
    virial, energy = [], []
    for term in model.terms:
        x, table = term.fine_grid.centres, request.tables.get(term.name)
        energy.append(_sheppard(table.energy(x)) if table else np.zeros_like(x))
        # Angles do not change when the box is scaled.
        stretches = table and term.kind in ("pair", "bond")
        virial.append(_sheppard(x * table.force(x)) if table and stretches else np.zeros_like(x))
    rows = sparse.csr_array([np.concatenate(virial) / (3 * model.box.volume), np.concatenate(energy)])
    return rows if request.projection is None else sparse.vstack([request.projection, rows], format="csr")


def ideal_pressure(model: Model) -> float:
    return len(model.masses) * BOLTZMANN * model.temperature / model.box.volume
