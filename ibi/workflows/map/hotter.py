"""A mapped trajectory's targets at a higher temperature, from the fluctuations of its energy."""

from dataclasses import replace

import numpy as np

from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.frames import Frame
from ibi.core.grid import Grid
from ibi.core.statistics import RunningBlocks, rms
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.physics.mapping.schema import Mapping
from ibi.physics.temperature.fluctuations import HOTTER, read_energies, weights_when_hotter
from ibi.structure.pair_counter import PairCounter
from ibi.structure.rdf import partial_selections
from ibi.workflows.map.bead_frames import BeadFrames
from ibi.workflows.map.targets import MappedTargets

_FEWEST_FRAMES = 100


def when_hotter(found: MappedTargets, beads: BeadFrames, mapping: Mapping, trajectory: Trajectory) -> MappedTargets:
    assert mapping.energies
    model, record = beads.model, beads.record
    if len(beads) < _FEWEST_FRAMES:
        raise InputError(f"{len(beads)} frames are too few to show how they fluctuate. Give some thousands.")
    system = mapping.units or ("lj" if trajectory.is_reduced else None)
    energies = read_energies(
        mapping.energies, [np.array(record.times), np.array(record.steps)], trajectory.span, system
    )
    weights = weights_when_hotter(energies, model.kt, trajectory.size)
    counted = {name: np.zeros_like(histogram.counts) for name, histogram in found.histograms.items()}
    rdfs, of_pairs = dict(found.rdfs), _PairChanges(found, beads) if found.rdfs else None
    for configuration, weight in zip(beads, weights, strict=True):
        frame = Frame(configuration.positions, Box(configuration.box))
        for name, histogram in found.histograms.items():
            counted[name] += weight * histogram.count(frame)
        if of_pairs:
            of_pairs.add(frame, weight)
    note = f"the energies give the targets at {HOTTER * mapping.temperature:.5g} K too"
    if of_pairs:
        per_volume = 1 / np.abs(np.linalg.det(record.boxes))
        denser = float(weights @ per_volume / per_volume.sum())
        changes, errors = of_pairs.running.mean, of_pairs.running.error
        for (name, rdf), change, error in zip(found.rdfs.items(), changes, errors, strict=True):
            rdf = replace(rdf, density=denser * rdf.density, total_density=denser * rdf.total_density)
            rdfs[name] = replace(rdf, g=np.maximum(rdf.g + change, 0), error=np.hypot(rdf.error, error))
        note += f"; g changes by {rms(changes):.2g}, of which noise gives {rms(errors):.2g}"
    trajectory.notes.append(note)
    histograms = {name: replace(histogram, reweighted=counted[name]) for name, histogram in found.histograms.items()}
    return replace(found, rdfs=rdfs, histograms=histograms)


class _PairChanges:
    """The mean of (weight − 1)·(a frame's g − the mean g), for each pair."""

    def __init__(self, found: MappedTargets, beads: BeadFrames) -> None:
        model, rdfs = beads.model, list(found.rdfs.values())
        selections = partial_selections(model.bead_labels()[1], np.arange(len(model.masses)))
        self._grid = Grid(float(rdfs[0].edges[1]), len(rdfs[0].r))
        self._counter = PairCounter([selections[name] for name in found.rdfs], model.exclusions, self._grid)
        self._means, self._pairs = np.array([rdf.g for rdf in rdfs]), np.array([[np.prod(rdf.counts)] for rdf in rdfs])
        self.running = RunningBlocks()

    def add(self, frame: Frame, weight: float) -> None:
        g = self._counter.count(frame.positions, frame.box) / frame.shell_shares(self._grid) / self._pairs
        self.running.add((weight - 1) * (g - self._means))
