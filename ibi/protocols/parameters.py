"""Parameters, apart from the interactions that use them, as one flat vector."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ibi.core.arrays import Floats, Ints
from ibi.core.variance import VarianceComponent


@dataclass(frozen=True, eq=False)
class ParameterBlock:
    """k parameters with a Gaussian prior. Interactions share them by holding blocks of the same name."""

    name: str
    start: Floats  # (k,)
    prior_mean: Floats  # (k,)
    prior_covariance: Floats  # (k, k)
    components: tuple[VarianceComponent, ...] = ()  # further parts of the prior, whose sizes are inferred
    bounds: tuple[float, float] = (-np.inf, np.inf)
    label: str = ""  # of a single parameter that is reported by name, such as epsilon
    is_logarithm: bool = False  # of the value that is reported

    @classmethod
    def single(cls, name: str, start: float, width: float) -> "ParameterBlock":
        """One parameter that is reported by `name`. Its prior is centred on `start`, with the deviation `width`."""
        centre = np.array([float(start)])
        return cls(name, centre, centre, np.array([[float(width) ** 2]]), label=name)


class ParameterVector:
    """Blocks end to end, each once, in the order in which they first come."""

    def __init__(self, blocks: Iterable[ParameterBlock], centre: Floats | None = None) -> None:
        self.blocks: dict[str, ParameterBlock] = {}
        self._indices: dict[str, Ints] = {}
        self.size = 0
        for block in blocks:
            if block.name not in self.blocks:
                self.blocks[block.name] = block
                self._indices[block.name] = np.arange(self.size, self.size + len(block.start))
                self.size += len(block.start)
        kept = self.blocks.values()
        self.has_labels = any(block.label for block in kept)
        self.start = np.concatenate([[], *(block.start for block in kept)])
        self.prior_mean = np.concatenate([[], *(block.prior_mean for block in kept)]) if centre is None else centre
        self.prior_covariance = linalg.block_diag(np.zeros((0, 0)), *(block.prior_covariance for block in kept))
        placed = np.eye(self.size)
        self.components = [component.through(placed[:, self.indices([b])]) for b in kept for component in b.components]
        self.lowest, self.highest = np.reshape([block.bounds for block in kept for _ in block.start], (-1, 2)).T

    def indices(self, blocks: Iterable[ParameterBlock]) -> Ints:
        """Where these blocks lie in the vector."""
        return np.concatenate([np.zeros(0, int), *(self._indices[block.name] for block in blocks)])

    def within_bounds(self, theta: Floats) -> Floats:
        return np.clip(theta, self.lowest, self.highest)
