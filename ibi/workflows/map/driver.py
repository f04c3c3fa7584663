"""`ibi map`: from an atomistic trajectory to beads, their distributions and a recipe."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.core.formatting import two_figures
from ibi.core.frames import Frame
from ibi.core.grid import Grid
from ibi.core.machine import usable_cores
from ibi.core.statistics import rms
from ibi.formats.atomic import write_file
from ibi.formats.curves.tables import csv_text
from ibi.formats.trajectories.gro import gro_text, xtc_writer
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.formats.yaml_file import read_yaml, yaml_text
from ibi.measure.findings import of_rdfs
from ibi.model.geometry import BONDED, Kind
from ibi.observables.bonded_distribution import MISSED_OVERLAP, MISSED_PER_ERROR
from ibi.observables.checks import OVER_NOISE
from ibi.observables.pair_distribution import RMSE_G
from ibi.observables.scoring import WINDOW_STARTS_AT
from ibi.planning.composition import Composition
from ibi.recipe.fields import Context
from ibi.recipe.loading import validated
from ibi.recipe.mapping_schema import Mapping
from ibi.report.charts import Line, Panel, draw
from ibi.structure.bonded_counter import count_bonded
from ibi.structure.cleaning import clean
from ibi.structure.rdf import NPT_MARGIN, RDF, TOTAL, default_grid, measure_rdfs, partial_selections
from ibi.workflows.map.bead_map import BeadMap, bead_map

_FINE_BINS = 36_000  # it has many divisors
_BINS_IN_A_SPREAD, _WIDEST_BIN = 10, 0.04  # the latter in nm or radians
_AMPLE_COUNTS = 1e5  # with fewer, bins widen as count^(−1/5), which balances noise against blurring
_EMPTY_BINS = 5  # kept on either side of a bond's
_CUTOFF_IN_PEAKS, _CUTOFF_IN_RANGES = 3, 0.9  # three shells, if some g is left beyond them


@dataclass(frozen=True)
class Mapped:
    frames: int
    beads: int
    targets: list[str]
    recipe: Path


@dataclass(eq=False)
class _Histogram:
    """Counted finely over all that is possible, since the width is known only at the end."""

    kind: Kind
    members: Ints
    grid: Grid
    counts: Floats = field(default_factory=lambda: np.zeros(_FINE_BINS))

    def add(self, frame: Frame) -> None:
        self.counts += count_bonded(frame.positions, self.members, self.grid)

    def density(self) -> tuple[Floats, Floats, Floats]:
        """x, the probability density, and the counts, on bins of about a tenth of the spread."""
        x, total = self.grid.centres, self.counts.sum()
        spread = np.sqrt(np.cov(x, aweights=self.counts, ddof=0))
        wanted = min(spread / _BINS_IN_A_SPREAD, _WIDEST_BIN) * max((_AMPLE_COUNTS / total) ** 0.2, 1) / self.grid.step
        merge = max(n for n in range(1, 1000) if _FINE_BINS % n == 0 and n <= max(wanted, 1))
        x, counts = x.reshape(-1, merge).mean(axis=1), self.counts.reshape(-1, merge).sum(axis=1)
        filled = np.flatnonzero(counts)
        kept = (
            slice(max(filled[0] - _EMPTY_BINS, 0), filled[-1] + _EMPTY_BINS + 1)
            if BONDED[self.kind].is_length
            else slice(None)
        )
        return x[kept], counts[kept] / total / (merge * self.grid.step), counts[kept]


def map_trajectory(trajectory: Trajectory, mapping_file: Path, out: Path) -> Mapped:
    document = read_yaml(mapping_file)
    mapping = validated(Mapping, document, Context(mapping_file.parent))
    if (out / "recipe.yaml").exists() or (out / "beads.xtc").exists():
        raise InputError(
            f"{out} holds a recipe or a bead trajectory, which are left as they are. Choose another folder with -o."
        )
    to_beads = bead_map(mapping, document, trajectory.topology)
    frames = map(to_beads, trajectory.frames())
    first = next(frames)
    layout = Composition(
        to_beads.species, {name: m.count or 0 for name, m in to_beads.species.items()}, first.box, None
    )
    names, histograms = layout.bead_names, _histograms(layout)
    selections = {
        name: pair for name, pair in partial_selections(names, np.arange(len(names))).items() if name != TOTAL
    }
    grid = default_grid(first, len(names), mapping.r_max, mapping.dr, margin=NPT_MARGIN)

    with xtc_writer(out / "beads.xtc") as write:

        def recorded() -> Iterator[Frame]:
            for frame in itertools.chain([first], frames):
                write(frame)
                for histogram in histograms.values():
                    histogram.add(frame)
                yield frame

        exclusions = Exclusions.within_bonds(len(names), layout.bonds(), mapping.exclusions)
        rdfs = measure_rdfs(recorded(), selections, exclusions, grid, "density", usable_cores())
    sizes = [len(molecule.beads) for molecule in to_beads.species.values() for _ in range(molecule.count or 0)]
    molecule = np.repeat(np.arange(len(sizes)), sizes)
    resnames = [name for name, each in to_beads.species.items() for _ in each.beads * (each.count or 0)]
    write_file(out / "beads.gro", gro_text(first.positions, first.box, molecule, names, resnames))

    panels = [Panel("r (nm)", "g(r)", [Line(rdf.r, rdf.g, rdf.error, name) for name, rdf in rdfs.items()], level=1)]
    for name, rdf in rdfs.items():
        measured = of_rdfs({name: rdf})
        write_file(out / "targets" / f"{name}.csv", csv_text(measured.columns, measured.comments))
    for kind in dict.fromkeys(histogram.kind for histogram in histograms.values()):
        found = {name: histogram.density() for name, histogram in histograms.items() if histogram.kind == kind}
        for name, (x, p, _) in found.items():
            write_file(out / "targets" / f"{name}.csv", csv_text({BONDED[kind].axis.column: x, "p": p}))
        panels.append(
            Panel(
                f"{kind} ({BONDED[kind].axis.unit})",
                "probability density",
                [Line(x, p, label=name) for name, (x, p, _) in found.items()],
            )
        )
    write_file(out / "targets.png", draw(panels))
    write_file(out / "recipe.yaml", _recipe(mapping, to_beads, rdfs, histograms))
    return Mapped(next(iter(rdfs.values())).frames, len(names), [*rdfs, *histograms], out / "recipe.yaml")


def _histograms(layout: Composition) -> dict[str, _Histogram]:
    found = {}
    for kind in BONDED:
        start, stop = BONDED[kind].span(2 * layout.box.max_radius)
        for name in dict.fromkeys(
            name for molecule in layout.species.values() for name in getattr(molecule, f"{kind}s")
        ):
            if name in found or not len(members := layout.members(kind, name)):
                raise InputError(
                    f"The {kind} '{name}' shares its name with another term, or joins no beads. Rename or remove it."
                )
            found[name] = _Histogram(kind, members, Grid((stop - start) / _FINE_BINS, _FINE_BINS, start))
    return found


def _recipe(mapping: Mapping, to_beads: BeadMap, rdfs: dict[str, RDF], histograms: dict[str, _Histogram]) -> str:
    first, total = (
        next(iter(rdfs.values())),
        sum(molecule.count or 0 for molecule in to_beads.species.values()),
    )
    peak = max(clean(rdf.r, rdf.g).first_peak for rdf in rdfs.values())
    cutoff = mapping.cutoff or min(
        two_figures(_CUTOFF_IN_PEAKS * peak), two_figures(_CUTOFF_IN_RANGES * first.edges[-1])
    )
    beads: dict[str, dict[str, Any]] = {name: dict(bead) for name, bead in to_beads.beads.items()}
    molecules = {}
    for name, molecule in to_beads.species.items():
        share = {"fraction": round((molecule.count or 0) / total, 6)} if len(to_beads.species) > 1 else {}
        if any("charge" in bead for bead in beads.values()):  # rounding would leave the box charged
            share = {"count": molecule.count or 0}
        if (
            len(molecule.beads) == 1
            and sum(molecule.beads[0] in other.beads for other in to_beads.species.values()) == 1
        ):
            beads[molecule.beads[0]] |= share
        else:
            molecules[name] = molecule.model_dump(mode="json", exclude_defaults=True, exclude={"count"}) | share
    recipe: dict[str, Any] = {
        "temperature": f"{mapping.temperature:g} K",
        "density": f"{first.total_density:.7g} /nm^3",
        "beads": beads,
    }
    recipe |= {"molecules": molecules, "exclusions": mapping.exclusions} if molecules else {}
    recipe["pairs"] = {name: {"target": f"targets/{name}.csv", "cutoff": f"{cutoff:g} nm"} for name in rdfs}
    for name, histogram in histograms.items():
        recipe.setdefault(f"{histogram.kind}s", {})[name] = {"target": f"targets/{name}.csv"}
    comments = f"# Written by ibi map from {first.frames} frames.\n{_noise_comment(rdfs, histograms, cutoff)}"
    return comments + yaml_text(recipe)


def _noise_comment(rdfs: dict[str, RDF], histograms: dict[str, _Histogram], cutoff: float) -> str:
    """No fit comes closer to a target than the target's own noise."""
    noisy = [
        name
        for name, rdf in rdfs.items()
        if OVER_NOISE * rms(rdf.error[(np.cumsum(rdf.g > WINDOW_STARTS_AT) > 0) & (rdf.r < cutoff)]) > RMSE_G
    ]
    for name, histogram in histograms.items():
        counts = histogram.density()[2]
        noisy += [name] * bool(OVER_NOISE * MISSED_PER_ERROR * np.sqrt(counts).sum() / counts.sum() > MISSED_OVERLAP)
    text = f"# Noisy targets: {', '.join(noisy)}. The run widens their tolerances; more frames would help.\n"
    return text if noisy else ""
