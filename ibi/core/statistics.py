"""Standard errors of correlated series."""

from dataclasses import dataclass, field

import numpy as np

from ibi.core.arrays import Floats

_BATCHES = (16, 8, 4)


def standard_error(series: Floats) -> Floats:
    """Error of the mean of `series`, shaped (independent runs, consecutive blocks, ...).

    Correlation between blocks is summed lag by lag for as long as it stays above its own noise.
    Deviations are from the grand mean, so runs that disagree count as slow correlation.
    """
    runs, length = series.shape[:2]
    count = runs * length
    if count < 2:
        return np.full(series.shape[2:], np.nan)
    centred = series - series.mean(axis=(0, 1))
    variance = (centred**2).sum(axis=(0, 1)) / count
    total, window = variance.copy(), np.ones_like(variance)
    correlated = np.ones(variance.shape, dtype=bool)
    for lag in range(1, min(length, count // 4 + 1)):
        covariance = (centred[:, lag:] * centred[:, :-lag]).sum(axis=(0, 1)) / count
        correlated &= covariance > variance / np.sqrt(count)
        if not correlated.any():
            break
        total = total + 2 * covariance * correlated
        window = window + 2 * correlated
    # Each lag summed has lost one share of the variance to the estimated mean.
    return np.sqrt(total / np.maximum(count - window, 1))


def covariance_of_mean(series: Floats) -> Floats:
    """(k, k), of the mean of a series (runs, blocks, k): its standard errors, with the correlations of its blocks."""
    flat = series.reshape(-1, series.shape[-1])
    centred = flat - flat.mean(axis=0)
    scaled = centred * standard_error(series) / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    return scaled.T @ scaled


def batch_error(series: Floats) -> float:
    """Error of the mean of a (runs, blocks) series that may be short beside its slowest mode.

    Summing the autocorrelation misses a slow tail that is within the noise at each lag. So this is the largest of
    that error and those from the means of 16, 8 and 4 batches. It is about a third too large for uncorrelated blocks.
    """
    flat, errors = series.ravel(), [float(standard_error(series))]
    for count in (count for count in _BATCHES if count <= len(flat)):
        errors.append(float(np.std([part.mean() for part in np.array_split(flat, count)], ddof=1) / np.sqrt(count)))
    return max(errors)


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if np.size(values) else 0.0


def leave_one_out(series: Floats, groups: int = 16) -> Floats:
    """Means of a (runs, blocks, ...) series with each of `groups` stretches left out in turn."""
    flat = series.reshape(-1, *series.shape[2:])
    total = flat.sum(axis=0)
    parts = np.array_split(flat, min(groups, len(flat)))
    return np.array([(total - part.sum(axis=0)) / (len(flat) - len(part)) for part in parts])


def jackknife_error(estimates: Floats) -> Floats:
    """Standard error from estimates made on `leave_one_out` means."""
    return np.sqrt((len(estimates) - 1) * np.var(estimates, axis=0))


@dataclass(eq=False)
class RunningBlocks:
    """The mean of a stream of arrays and its block-averaged error, in bounded memory."""

    most_blocks: int = 64
    count: int = 0
    block_length: int = 1
    sums: list[Floats] = field(default_factory=list)

    def add(self, values: Floats) -> None:
        if self.count == self.block_length * self.most_blocks:
            self.sums = [a + b for a, b in zip(self.sums[::2], self.sums[1::2], strict=True)]
            self.block_length *= 2
        if self.count % self.block_length == 0:
            self.sums.append(np.array(values, dtype=float))
        else:
            self.sums[-1] += values
        self.count += 1

    @property
    def mean(self) -> Floats:
        return np.sum(self.sums, axis=0) / self.count

    @property
    def blocks(self) -> Floats:
        """Means of the complete blocks, shaped (1, blocks, ...)."""
        return np.array(self.sums[: self.count // self.block_length])[None] / self.block_length

    @property
    def error(self) -> Floats:
        blocks = self.blocks
        return standard_error(blocks) * np.sqrt(blocks.shape[1] * self.block_length / self.count)
