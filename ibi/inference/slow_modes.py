"""What relaxes slowly beside the interval between frames: smooth parts of the distributions, and molecules' sizes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ibi.core.arrays import Floats
from ibi.core.estimate import Estimate
from ibi.core.statistics import standard_error
from ibi.core.variance import VarianceComponent, factor_of
from ibi.inference.records import Relaxation
from ibi.protocols.comparison import MoleculeSize
from ibi.system.samples import Samples

CORRELATED_FRAMES = 2.0  # the statistical inefficiency of an ordinary sum; the stride is chosen for it
_SLOW = 3.0  # times that: the largest of some twenty ordinary ones is measured at up to twice
_SMOOTH_SHAPES = 5  # of each observable. Finer detail is forgotten as soon as a particle has crossed it.
_BLOCKS_PER_SHAPE = 4  # with fewer, noise alone would single out modes
# A target's noise over what its scatter shows: long waves stay correlated for more frames than single bins do.
_SLOW_NOISE = (1.0, 1.5, 2.2)
# Its noise along the slow modes, over what this sampling would give: less from frames far apart, more without swaps.
_SLOW_MODE_NOISE, _CHANCE_OF_SLOW_MODES = (0.25, 0.5, 1.0, 2.0), 0.8


@dataclass(frozen=True, eq=False)
class SlowModes:
    """k combinations of m sums that stay correlated for many frames."""

    modes: Floats  # (m, k), each one's share of the sums in a frame, at one standard deviation
    inefficiencies: Floats  # (k,), frames to an independent sample
    owners: list[str]  # the observable that each is mostly made of

    @classmethod
    def of(cls, blocks: Floats, of_a_frame: Floats, rows: Mapping[str, slice], frames: int) -> "SlowModes":
        """Solve Σ_blocks·v = λ·Σ_frame·v among smooth v, and sum the autocorrelation along each.

        `blocks` (replicas, blocks, m) are block means, and `of_a_frame` (m, m) is the covariance from frame to frame.
        """
        count = min(_SMOOTH_SHAPES, math.prod(blocks.shape[:2]) // (_BLOCKS_PER_SHAPE * max(len(rows), 1)))
        if not count or not rows:
            return cls(np.zeros((len(of_a_frame), 0)), np.zeros(0), [])
        parts = [_cosines(part.stop - part.start, count) for part in rows.values()]
        shapes = linalg.block_diag(*parts)
        shapes = np.pad(shapes, ((0, len(of_a_frame) - len(shapes)), (0, 0)))  # the last rows may be no sums
        smooth, metric = blocks @ shapes, shapes.T @ of_a_frame @ shapes
        directions = linalg.eigh(np.atleast_2d(np.cov(smooth.reshape(-1, len(metric)), rowvar=False)), metric)[1]
        inefficiencies = frames * standard_error(smooth @ directions) ** 2
        slow = inefficiencies > _SLOW * CORRELATED_FRAMES
        shares = (directions * (metric @ directions))[:, slow]
        names = np.repeat(list(rows), [part.shape[1] for part in parts])
        owners = [max(rows, key=lambda name: share[names == name].sum()) for share in shares.T]
        return cls(of_a_frame @ shapes @ directions[:, slow], inefficiencies[slow], owners)

    @property
    def excess(self) -> Floats:
        """F (m, k), where F·Fᵀ/frames is what they add to the covariance of the sums' means."""
        return self.modes * np.sqrt(self.inefficiencies - CORRELATED_FRAMES)


def _cosines(size: int, count: int) -> Floats:
    return np.cos(np.pi * np.outer(np.arange(size) + 0.5, np.arange(min(count, size))) / size)


def unseen_variance(sums: Floats) -> Floats:
    """Twice the covariance between quarters of the sampling, which is next to nothing for a well-sampled mode.

    A slow one, such as a mixture's composition, has shown only part of its variance, and the step would overshoot.
    """
    blocks = sums.reshape(-1, sums.shape[-1])
    quarters = np.array([part.mean(axis=0) for part in np.array_split(blocks, min(4, len(blocks)))])
    return 2 * np.cov(quarters, rowvar=False, ddof=0)


def counting_noise(scale: Floats, of_a_frame: Floats, slow: SlowModes) -> list[VarianceComponent]:
    """The noise of targets that were counted in this fluid, and so have its correlations and its slow modes.

    `scale` (m,) is each target's noise over that of one frame.
    """
    components = [VarianceComponent.of("counting noise", scale[:, None] * factor_of(of_a_frame, 0.0), _SLOW_NOISE)]
    if slow.owners:
        modes = scale[:, None] * slow.excess
        components.append(VarianceComponent.of("slow noise", modes, _SLOW_MODE_NOISE, _CHANCE_OF_SLOW_MODES))
    return components


def relaxation_of(slow: SlowModes, samples: Samples) -> Relaxation | None:
    """Of the distributions, where any is slow. The time is the integral of the autocorrelation function."""
    if not slow.owners or not samples.frame_interval:
        return None
    k = int(np.argmax(slow.inefficiencies))
    return Relaxation(slow.owners[k], *_times(float(slow.inefficiencies[k]), samples))


def _times(inefficiency: float, samples: Samples) -> tuple[float, float]:
    """The relaxation time, and its share of one replica's sampling."""
    return inefficiency / 2 * samples.frame_interval, inefficiency / 2 / samples.frames * len(samples.sums)


def sizes_of(samples: Samples) -> dict[str, MoleculeSize]:
    """Each molecule counts as a run of its own, so chains that never relaxed still give an honest error."""
    by_species = {}
    for name, series in samples.sizes.items():
        per_molecule = series.swapaxes(1, 2).reshape(-1, *series.shape[1::2])
        means, errors = per_molecule.mean(axis=(0, 1)), standard_error(per_molecule)
        variance = max(means[2] - means[0] ** 2, 1e-300)
        time, share = _times(errors[0] ** 2 / variance * samples.frames * series.shape[2], samples)
        errors = np.maximum(errors, standard_error(series.mean(axis=2)))  # molecules may also swell together
        gyration, end_to_end = (Estimate(float(means[k]), float(errors[k])) for k in (0, 1))
        by_species[name] = MoleculeSize(gyration, end_to_end, time, share)
    return by_species
