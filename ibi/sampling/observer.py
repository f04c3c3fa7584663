"""Measuring frames as they are sampled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.sampling.engine import Request
from ibi.structure.molecule_size import FEWEST_BEADS, squared_sizes
from ibi.system.coordinates import SUB_BINS, Coordinate
from ibi.system.particles import BeadModel, Model


class Observer:
    """Turns a frame into one histogram: the sub-bins of every coordinate, end to end."""

    def __init__(self, model: Model) -> None:
        self._names, self._masses = list(model.coordinate), model.masses
        self._sizes = {coordinate.name: coordinate.fine_grid.size for coordinate in model.coordinates}
        species = zip(model.species_names, model.molecules.layouts, strict=True) if isinstance(model, BeadModel) else ()
        self._sized = {name: beads for name, beads in species if beads.shape[1] >= FEWEST_BEADS}
        kinds: dict[type[Coordinate], list[Coordinate]] = {}
        for coordinate in model.coordinates:
            kinds.setdefault(type(coordinate), []).append(coordinate)
        self._counters = [
            ([member.name for member in group], kind.counter(group, model.exclusions, model.box.volume))
            for kind, group in kinds.items()
        ]

    def histogram(self, positions: Floats, box: Box, left_empty: str = "") -> Floats:
        counts: dict[str, Floats] = {}
        for names, count in self._counters:
            found = [np.zeros(self._sizes[left_empty])] if names == [left_empty] else count(positions, box)
            counts.update(zip(names, found, strict=True))
        return np.concatenate([counts[name] for name in self._names])

    def sizes(self, positions: Floats) -> dict[str, Floats]:
        """Rg², the squared end-to-end distance and Rg⁴ of each species of bead molecule, shaped (groups, 3)."""
        squares = {name: squared_sizes(positions[beads], self._masses[beads[0]]) for name, beads in self._sized.items()}
        return {name: np.column_stack([of_species, of_species[:, 0] ** 2]) for name, of_species in squares.items()}


def split_by_coordinate(coordinates: Sequence[Coordinate], counts: Floats) -> dict[str, Floats]:
    parts = np.split(counts, np.cumsum([coordinate.grid.size for coordinate in coordinates])[:-1], axis=-1)
    return {coordinate.name: part for coordinate, part in zip(coordinates, parts, strict=True)}


def whole_bins(histogram: Floats) -> Floats:
    return histogram.reshape(*histogram.shape[:-1], -1, SUB_BINS).sum(axis=-1)


def _sheppard(values: Floats) -> Floats:
    """f − Δ²f/24 of midpoint values (sub-bins, 1), whose sum over a histogram is then exact to fourth order."""
    return values - np.pad(np.diff(values, 2, axis=0), ((1, 1), (0, 0))) / 24


@dataclass(frozen=True, eq=False)
class FrameSums:
    """A matrix (sums, sub-bins of all coordinates). Weights that are even over a bin are held once, for speed."""

    rows: Any  # as from `Model.rows`

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    def __matmul__(self, histogram: Floats) -> Floats:
        bins = histogram.reshape(-1, SUB_BINS, *histogram.shape[1:]).sum(axis=1)
        return np.asarray(self.rows @ np.concatenate([histogram, bins]))

    def written_out(self) -> Any:
        bins = self.rows.shape[1] // (SUB_BINS + 1)
        repeated = sparse.kron(self.rows[:, -bins:], np.ones((1, SUB_BINS)), format="csr")
        return sparse.csr_array(self.rows[:, :-bins] + repeated)


def frame_sums(request: Request) -> FrameSums:
    """The request's sums, then rows for the interactions' virial pressure W/3V and their energy."""
    model, energy = request.model, {}
    virial = model.rows({}, 1)
    for name, function in request.functions.items():
        coordinate = model.coordinate[name]
        energy[name] = _sheppard(function.energy(coordinate.fine_grid.centres)[:, None])
        weights = function.virial_weights(coordinate) if request.pressure else {}
        virial += model.rows({key: _sheppard(weight) / (3 * model.box.volume) for key, weight in weights.items()}, 1)
    asked = [] if request.sums is None else [request.sums]
    return FrameSums(sparse.vstack([*asked, virial, model.rows(energy, 1)], format="csr"))
