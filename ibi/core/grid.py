"""Uniform bins."""

import math
from dataclasses import dataclass

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.errors import InputError


@dataclass(frozen=True)
class Grid:
    """`size` bins of width `step`, the first edge at `start`."""

    step: float
    size: int
    start: float = 0.0

    @classmethod
    def up_to(cls, stop: float, step: float) -> "Grid":
        """As many whole bins as fit between 0 and `stop`, forgiving round-off."""
        if not (0 < step <= stop < math.inf):
            raise InputError(f"The bin width ({step:g}) must be above 0 and within the range ({stop:g}).")
        if stop / step > limits.BINS:
            raise InputError(f"{stop / step:.3g} bins is past the limit of {limits.BINS:,}. Use wider bins.")
        return cls(step, math.floor(stop / step + 1e-6))

    @property
    def stop(self) -> float:
        return self.start + self.step * self.size

    @property
    def edges(self) -> Floats:
        return self.start + self.step * np.arange(self.size + 1)

    @property
    def centres(self) -> Floats:
        return self.start + self.step * (np.arange(self.size) + 0.5)

    @property
    def shell_volumes(self) -> Floats:
        return shell_volumes(self.edges)

    def subdivided(self, parts: int) -> "Grid":
        return Grid(self.step / parts, self.size * parts, self.start)


def shell_volumes(edges: Floats) -> Floats:
    """Exact volumes of the spherical shells between consecutive radii."""
    return 4 * np.pi / 3 * np.diff(edges**3)


def edges_around(centres: Floats) -> Floats:
    """Edges half way between possibly uneven points."""
    middle = (centres[1:] + centres[:-1]) / 2
    first = 2 * centres[0] - middle[0]
    return np.r_[max(first, 0.0) if centres[0] >= 0 else first, middle, 2 * centres[-1] - middle[-1]]


def round_down(value: float) -> float:
    """The largest of 1, 2, 2.5, 4, 5 or 8 times a power of ten that does not exceed `value`."""
    power = 10.0 ** math.floor(math.log10(value) + 1e-9)
    return float(f"{power * max(m for m in (1, 2, 2.5, 4, 5, 8) if m * power <= value * (1 + 1e-8)):.3g}")
