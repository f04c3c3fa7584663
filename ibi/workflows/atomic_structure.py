"""What a fitted material is made of: partial S(q), coordination numbers, bond angles and configurations."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import SimulationError
from ibi.core.formatting import TextTable, with_error
from ibi.core.grid import Grid
from ibi.core.statistics import standard_error
from ibi.exports.configurations import extended_xyz, lammps_data
from ibi.formats.atomic import write_file
from ibi.physics.pairs.derived import landmark_uncertainties
from ibi.protocols.comparison import Comparison
from ibi.report.charts import Line, Panel, draw
from ibi.report.page import Section
from ibi.runs.csv_files import Columns, write_tables
from ibi.sampling.engine import Engine, Request
from ibi.structure.beyond_the_box import continued
from ibi.structure.first_shell import ANGLES, MOST_NEIGHBOURS, FirstShells
from ibi.structure.landmarks import find_landmarks
from ibi.structure.transform import to_reciprocal
from ibi.system.particles import BeadModel, Configuration
from ibi.workflows.final_model import FinalModel

_FRAMES, _STRIDES_APART = 96, 10
_BONDED = 1.25  # a first peak, over the nearest that either of its atoms has
_Q = Grid(0.25, 1000)  # in 1/nm
_SEEN = 0.005  # a share of the atoms
_BALL = 0.3  # a drawn atom's radius, over the distance to its nearest neighbours


def describe_atoms(finals: Sequence[FinalModel], folder: Path, engine: Engine) -> tuple[dict[str, Any], list[Section]]:
    """Write their files. Returns the figures, by state where there are several, and the report's sections."""
    finals = [final for final in finals if final.ends]
    figures: dict[str, Any] = {}
    sections = []
    for index, samples in sorted(engine.sample(list(map(_request, finals))), key=lambda outcome: outcome[0]):
        if isinstance(samples, SimulationError):
            raise samples
        atoms = _Atoms(finals[index], samples.trajectories)
        atoms.write(folder)
        sections += atoms.sections()
        figures |= {atoms.state: atoms.figures()} if atoms.state else atoms.figures()
    return figures, sections


def _request(final: FinalModel) -> Request:
    """A glass goes on from its configurations as they are."""
    state = final.state
    stride = _STRIDES_APART * state.dynamics.stride
    dynamics = replace(state.dynamics, timestep=final.timestep, stride=stride, steps=_FRAMES * stride, cooling_steps=0)
    seed = final.plan.seed, 0, 2, final.index
    return Request(state.model, final.functions, dynamics, seed, final.ends, pressure=False, keep_frames=True)


@dataclass(frozen=True, eq=False)
class _Atoms:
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

    def _name(self, *kinds: int) -> str:
        return "-".join(self.model.bead_types[kind] for kind in kinds)

    @cached_property
    def _shell_distances(self) -> Floats:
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
    def _is_bond(self) -> Floats:
        """(kinds, kinds): whether the pair touch, and are not second neighbours."""
        peaks = self._shell_distances[0]
        return np.isfinite(peaks) & (peaks < _BONDED * np.maximum.outer(peaks.min(axis=1), peaks.min(axis=1)))

    @cached_property
    def _shells(self) -> list[list[FirstShells]]:
        kinds, radii = self.model.kinds, self._shell_distances[1]
        return [
            [FirstShells(frame.positions, Box(frame.box), kinds, radii) for frame in run] for run in self.trajectories
        ]

    @cached_property
    def coordinations(self) -> dict[tuple[int, int], Floats]:
        """Shares (runs, frames, numbers), by the kinds of the centre and of its neighbours."""
        pairs = map(tuple, np.argwhere(self._shell_distances[1] > 0).tolist())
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
                distributions[self._name(*triplet)] = {"theta_deg": ANGLES.centres, "p": p, "p_error": error}
        return distributions

    def _triplets(self) -> Iterator[tuple[int, int, int]]:
        for centre, bonds in enumerate(self._is_bond):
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
            "within_nm": float(self._shell_distances[1, centre, neighbour]),
            "mean": float(means.mean()),
            "uncertainty": max(from_band, float(standard_error(means))),
            "shares": {str(count): share for count, share in enumerate(shares.mean(axis=(0, 1)).tolist()) if share},
        }

    @cached_property
    def _coordination_summary(self) -> dict[str, dict[str, Any]]:
        return {self._name(*kinds): self._coordination_figures(*kinds) for kinds in self.coordinations}

    def figures(self) -> dict[str, Any]:
        angles = {}
        for name, columns in self.angles.items():
            theta, p = columns["theta_deg"], columns["p"]
            mean = float(np.average(theta, weights=p))
            spread = float(np.sqrt(np.average((theta - mean) ** 2, weights=p)))
            angles[name] = {"most_likely_deg": float(theta[np.argmax(p)]), "mean_deg": mean, "spread_deg": spread}
        return {"coordination": self._coordination_summary, "angles": angles}

    def write(self, folder: Path) -> None:
        tables = {Path("partials", self.state, f"{name}.csv"): table for name, table in self.structure_factors.items()}
        tables |= {Path("angles", self.state, f"{name}.csv"): table for name, table in self.angles.items()}
        for kinds, shares in self.coordinations.items():
            columns = {"neighbours": np.arange(shares.shape[2]), "share": shares.mean(axis=(0, 1))}
            columns["share_error"] = standard_error(shares)
            kept = slice(np.flatnonzero(columns["share"]).max() + 1)
            path = Path("coordination", self.state, f"{self._name(*kinds)}.csv")
            tables[path] = {key: values[kept] for key, values in columns.items()}
        write_tables(folder, tables)
        place, ends = folder / "configurations" / self.state, self.final.ends
        for stale in place.glob("[0-9][0-9]*.data"):  # a resumed run may end with fewer
            stale.unlink()
        write_file(place / "all.extxyz", "".join(extended_xyz(self.model, end) for end in ends))
        for number, end in enumerate(ends, 1):
            write_file(place / f"{number:02d}.data", lammps_data(self.model, end))

    def sections(self) -> list[Section]:
        from ibi.report.box_picture import box_picture  # Matplotlib is slow to import

        where, model, first = f" in {self.state}" * bool(self.state), self.model, self.final.ends[0]
        nearest = np.minimum(self._shell_distances[0].min(axis=1), model.density ** (-1 / 3))
        picture = box_picture(first.positions, Box(first.box), model.kinds, model.bead_types, _BALL * nearest)
        g = [Line(partial.x, partial.values, None, name) for name, partial in self.partials.items()]
        spectra = [Line(s["q_per_nm"], s["s"], s["s_error"], name) for name, s in self.structure_factors.items()]
        partials = {
            "One configuration": picture,
            "Partial g(r)": draw([Panel("r (nm)", "g(r)", g, level=1)]),
            "Partial S(q)": draw([Panel("q (1/nm)", "S(q), Faber-Ziman", spectra, level=1)]),
        }
        text = "The folder configurations has each independent box as extended XYZ and as LAMMPS data."
        return [Section(f"The atoms{where}", [text], partials), *self._shell_section(where)]

    def _shell_section(self, where: str) -> list[Section]:
        rows, bonds = [], []
        for kinds, shares in self.coordinations.items():
            name, mean = self._name(*kinds), shares.mean(axis=(0, 1))
            figures, seen = self._coordination_summary[name], np.flatnonzero(mean > _SEEN)
            commonest = ", ".join(f"{count}: {mean[count]:.0%}" for count in sorted(seen[np.argsort(-mean[seen])[:4]]))
            rows.append(
                [name, f"{figures['within_nm']:.3f}", with_error(figures["mean"], figures["uncertainty"]), commonest]
            )
            if self._is_bond[kinds]:
                shown = np.arange(max(seen[0] - 1, 0), min(seen[-1] + 2, len(mean)))
                bonds.append(Line(shown, mean[shown], standard_error(shares)[shown], name))
        if not self.angles:
            return []
        angles = [Line(p["theta_deg"], p["p"], p["p_error"], name) for name, p in self.angles.items()]
        images = {
            "Coordination numbers": draw([Panel("neighbours", "share of the atoms", bonds)]),
            "Bond angles": draw([Panel("angle (°)", "probability per degree", angles)]),
        }
        text = (
            "A-B counts the B around each A, out to the first minimum of their g(r). Diffraction sees only pairs, so "
            "these distributions are those of the least ordered structure that has these pairs and this reference. "
            "Their bands are those of the sampling alone."
        )
        table = TextTable(["Pair", "Within (nm)", "Mean", "Commonest"], rows)
        return [Section(f"Coordination and bond angles{where}", [text], images, [table])]
