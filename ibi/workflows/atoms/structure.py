"""A material's partial S(q), coordination numbers and bond angles."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.grid import Grid
from ibi.core.statistics import standard_error
from ibi.physics.pairs.derived import landmark_uncertainties
from ibi.protocols.comparison import Comparison
from ibi.runs.csv_files import Columns
from ibi.structure.beyond_the_box import continued
from ibi.structure.first_shell import ANGLES, MOST_NEIGHBOURS, FirstShells
from ibi.structure.landmarks import find_landmarks
from ibi.structure.transform import to_reciprocal
from ibi.system.particles import BeadModel, Configuration
from ibi.workflows.final_model import FinalModel

_BONDED = 1.25  # a first peak, over the nearest that either of its atoms has
_Q = Grid(0.25, 1000)  # in 1/nm


@dataclass(frozen=True, eq=False)
class AtomicStructure:
    """Measured on a short trajectory from each of a fit's last configurations."""

    final: FinalModel
    trajectories: list[list[Configuration]]

    @property
    def state(self) -> str:
        return self.final.state.name

    @cached_property
    def model(self) -> BeadModel:
        assert isinstance(self.final.state.model, BeadModel)
        return self.final.state.model

    @cached_property
    def partials(self) -> dict[str, Comparison]:
        return {name: curve for name, curve in self.final.result.comparisons.items() if name in self.model.pairs}

    def name(self, *kinds: int) -> str:
        return "-".join(self.model.bead_types[kind] for kind in kinds)

    @cached_property
    def shell_distances(self) -> Floats:
        """(2, kinds, kinds): each pair's first peak and first minimum. Without those it has no shell."""
        distances = np.zeros((2, *[len(self.model.bead_types)] * 2))
        distances[0] = np.inf
        for name, partial in self.partials.items():
            landmarks = find_landmarks(partial.x, partial.values)
            if landmarks.peaks and landmarks.minima:
                a, b = self.model.pair_kinds(self.model.pairs[name])
                distances[:, a, b] = distances[:, b, a] = landmarks.peaks[0].r, landmarks.minima[0].r
        return distances

    @cached_property
    def is_bond(self) -> Floats:
        """(kinds, kinds): whether the pair touch, and are not second neighbours."""
        peaks = self.shell_distances[0]
        return np.isfinite(peaks) & (peaks < _BONDED * np.maximum.outer(peaks.min(axis=1), peaks.min(axis=1)))

    @cached_property
    def _shells(self) -> list[list[FirstShells]]:
        kinds, radii = self.model.kinds, self.shell_distances[1]
        return [
            [FirstShells(frame.positions, Box(frame.box), kinds, radii) for frame in run] for run in self.trajectories
        ]

    @cached_property
    def coordinations(self) -> dict[tuple[int, int], Floats]:
        """Shares (runs, frames, numbers), by the kinds of the centre and of its neighbours."""
        pairs = map(tuple, np.argwhere(self.shell_distances[1] > 0).tolist())
        return {
            (a, b): np.array([[shells.coordination(a, b) for shells in run] for run in self._shells]) for a, b in pairs
        }

    @cached_property
    def angles(self) -> dict[str, Columns]:
        """Per degree."""
        distributions = {}
        for triplet in self._triplets():
            counts = np.array([[shells.angles(*triplet) for shells in run] for run in self._shells])
            if (total := counts.sum(axis=2).mean() * ANGLES.step) > 0:
                p, error = counts.mean(axis=(0, 1)) / total, standard_error(counts) / total
                distributions[self.name(*triplet)] = {"theta_deg": ANGLES.centres, "p": p, "p_error": error}
        return distributions

    def _triplets(self) -> Iterator[tuple[int, int, int]]:
        for centre, bonds in enumerate(self.is_bond):
            for first, last in itertools.combinations_with_replacement(np.flatnonzero(bonds).tolist(), 2):
                yield first, centre, last

    @cached_property
    def structure_factors(self) -> dict[str, Columns]:
        """Faber and Ziman's, with the bands of the g(r)."""
        spectra = {}
        for name, partial in self.partials.items():
            grid = self.model.pairs[name].grid
            q = _Q.centres[(_Q.centres > np.pi / grid.stop) & (_Q.centres < np.pi / grid.step)]
            longer, h = continued(grid, partial.values - 1, None)
            transform = self.model.density * to_reciprocal(grid.centres, q)
            band = np.zeros((grid.size, 1)) if partial.band is None else partial.band
            noise = np.maximum(partial.error**2 - (band**2).sum(axis=1) * (not partial.has_target), 0)
            error = np.sqrt(((transform @ band) ** 2).sum(axis=1) + transform**2 @ noise)
            s = 1 + self.model.density * to_reciprocal(longer.centres, q) @ h
            spectra[name] = {"q_per_nm": q, "s": s, "s_error": error}
        return spectra

    def _coordination_figures(self, centre: int, neighbour: int) -> dict[str, Any]:
        shares, model = self.coordinations[centre, neighbour], self.model
        name = next(name for name in self.partials if {*model.pair_kinds(model.pairs[name])} == {centre, neighbour})
        means, partial = shares @ np.arange(MOST_NEIGHBOURS + 1), self.partials[name]
        around_each = len(model.pairs[name].members[0]) / np.count_nonzero(model.kinds == centre)
        from_band = around_each * landmark_uncertainties(partial).get("coordination", 0.0)
        return {
            "within_nm": float(self.shell_distances[1, centre, neighbour]),
            "mean": float(means.mean()),
            "uncertainty": max(from_band, float(standard_error(means))),
            "shares": {str(count): share for count, share in enumerate(shares.mean(axis=(0, 1)).tolist())},
        }

    @cached_property
    def coordination_summary(self) -> dict[str, dict[str, Any]]:
        return {self.name(*kinds): self._coordination_figures(*kinds) for kinds in self.coordinations}

    def figures(self) -> dict[str, Any]:
        angles = {}
        for name, columns in self.angles.items():
            theta, p = columns["theta_deg"], columns["p"]
            mean = float(np.average(theta, weights=p))
            spread = float(np.sqrt(np.average((theta - mean) ** 2, weights=p)))
            angles[name] = {"most_likely_deg": float(theta[np.argmax(p)]), "mean_deg": mean, "spread_deg": spread}
        return {"coordination": self.coordination_summary, "angles": angles}
