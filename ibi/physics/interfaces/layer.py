"""A layer as its trajectory has it: its direction, its kind, and each type's density profile."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.grid import Grid
from ibi.core.statistics import RunningBlocks
from ibi.physics.interfaces.coordinates import Height
from ibi.physics.interfaces.kinds import LayerKind
from ibi.physics.interfaces.recognition import Layering
from ibi.system.particles import BeadModel, Configuration

_BINS_IN_A_SPACING = 5
_ORIENTED = 1.5  # the median height of a molecule's outermost type, over that of its innermost
_RAREST = 0.05  # an envelope's least value, over its largest


@dataclass(frozen=True, eq=False)
class Layer:
    """Profiles are by bead type, in beads per nm³ on the bins of `heights`."""

    normal: int
    kind: LayerKind
    heights: dict[str, Height]
    profiles: dict[str, Floats]
    errors: dict[str, Floats]
    anchor: str
    outermost: str  # of the types in the anchor's molecules
    molecules: int  # that have the anchor

    @classmethod
    def of(cls, frames: Iterable[Configuration], model: BeadModel, layering: Layering) -> "Layer":
        anchors, half = np.flatnonzero(model.kinds == layering.anchor), model.box.widths[layering.normal] / 2
        bins = math.ceil(_BINS_IN_A_SPACING * half * model.density ** (1 / 3)) * 2
        grid, heights = Grid(float(half) / bins, bins), {}
        for kind in np.unique(model.kinds):
            name, beads = model.bead_types[kind], np.flatnonzero(model.kinds == kind)
            heights[name] = Height(f"{name}.profile", grid, (beads, anchors), layering.normal)
        running = RunningBlocks(most_blocks=32)
        for frame in frames:
            running.add(np.array([height.count(frame.positions, Box(frame.box), grid) for height in heights.values()]))
        per_count = bins / model.box.volume
        profiles, errors = (dict(zip(heights, per_count * rows, strict=True)) for rows in (running.mean, running.error))
        own = np.isin(model.molecules.of_particle, model.molecules.of_particle[anchors])
        medians = {model.bead_types[kind]: 0.0 for kind in np.unique(model.kinds[own])}
        medians = {name: float(median_height(profiles[name], grid)) for name in medians}
        is_bilayer = max(medians.values()) > _ORIENTED * min(medians.values())
        return cls(
            layering.normal,
            "bilayer" if is_bilayer else "slab",
            heights,
            profiles,
            errors,
            anchor=model.bead_types[layering.anchor],
            outermost=max(medians, key=medians.__getitem__),
            molecules=len(np.unique(model.molecules.of_particle[anchors])),
        )

    @property
    def grid(self) -> Grid:
        return self.heights[self.anchor].grid

    @property
    def spacing(self) -> float:
        """Between beads, at the density around a typical one."""
        total = np.sum(list(self.profiles.values()), axis=0)
        return float((total @ total / total.sum()) ** (-1 / 3))

    def envelope(self, first: str, second: str, r: Floats) -> Floats:
        """The g(r) that these two types would have through their profiles alone, without any other correlation.

        Such beads are as likely to differ in height by any amount up to r. So it is the mean, out to r, of the two
        profiles' correlation.
        """
        whole = [np.r_[self.profiles[name], self.profiles[name][::-1]] for name in (first, second)]
        spectra = [np.fft.rfft(profile / profile.mean()) for profile in whole]
        correlation = np.fft.irfft(spectra[0] * spectra[1].conj(), len(whole[0])) / len(whole[0])
        shifts = self.grid.step * np.arange(len(correlation))
        means = (np.cumsum(correlation) - (correlation[0] + correlation) / 2)[1:] / np.arange(1, len(correlation))
        means = np.r_[correlation[0], means]
        return np.asarray(np.interp(r, shifts, np.maximum(means, _RAREST * means.max())))


def median_height(profiles: Floats, grid: Grid) -> Floats:
    """Of profiles (..., bins). Unlike the mean, it does not mind a few strays."""
    passed = np.cumsum(profiles, axis=-1)
    to_go = passed[..., -1:] / 2 - (passed - profiles)
    return np.asarray(grid.step * np.clip(to_go / np.maximum(profiles, 1e-300), 0, 1).sum(axis=-1))


def thickness(profiles: Floats, grid: Grid, kind: LayerKind) -> Floats:
    """A bilayer's is from head to head. A slab's is between Gibbs's surfaces, where a step would hold as many beads."""
    if kind == "bilayer":
        return 2 * median_height(profiles, grid)
    mean = profiles.reshape(-1, grid.size).mean(axis=0)
    edge = int(np.clip(np.sum(mean > (mean[: max(grid.size // 20, 1)].mean() + mean.min()) / 2), 2, grid.size - 2))
    inside, outside = profiles[..., : edge // 2].mean(axis=-1), profiles[..., (edge + grid.size) // 2 :].mean(axis=-1)
    return np.asarray(2 * grid.stop * (profiles.mean(axis=-1) - outside) / np.maximum(inside - outside, 1e-300))
