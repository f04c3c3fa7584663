"""What relaxes slowly beside the interval between frames: smooth parts of the distributions, and molecules' sizes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ibi.core.arrays import Floats
from ibi.core.statistics import standard_error
from ibi.inversion.records import Relaxation
from ibi.model.samples import Samples
from ibi.observables.records import Estimate, MoleculeSize

CORRELATED_FRAMES = 2.0  # the statistical inefficiency of an ordinary sum; the stride is chosen for it
_SLOW = 3.0  # times that: the largest of some twenty ordinary ones is measured at up to twice
_SMOOTH_SHAPES = 5  # of each observable. Finer detail is forgotten as soon as a particle has crossed it.
_BLOCKS_PER_SHAPE = 4  # with fewer, noise alone would single out modes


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
        each = min(_SMOOTH_SHAPES, blocks[..., 0].size // (_BLOCKS_PER_SHAPE * len(rows)))
        parts = [_cosines(own.stop - own.start, each) for own in rows.values()]
        shapes = linalg.block_diag(*parts)
        if not shapes.size:
            return cls(np.zeros((len(of_a_frame), 0)), np.zeros(0), [])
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
    found = {}
    for name, series in samples.sizes.items():
        each = series.swapaxes(1, 2).reshape(-1, *series.shape[1::2])
        means, errors = each.mean(axis=(0, 1)), standard_error(each)
        variance = max(means[2] - means[0] ** 2, 1e-300)
        time, share = _times(errors[0] ** 2 / variance * samples.frames * series.shape[2], samples)
        errors = np.maximum(errors, standard_error(series.mean(axis=2)))  # molecules may also swell together
        gyration, end_to_end = (Estimate(float(means[k]), float(errors[k])) for k in (0, 1))
        found[name] = MoleculeSize(gyration, end_to_end, time, share)
    return found
