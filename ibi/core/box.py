"""Periodic cells."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ibi.core.arrays import Floats
from ibi.core.errors import InputError

_NEAR_COMBINATIONS = np.array([(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1)])


@dataclass(frozen=True, eq=False)
class Box:
    """A cell whose lattice vectors are the rows of `vectors`, in nm."""

    vectors: Floats

    @classmethod
    def of(cls, box: "ArrayLike | Box") -> "Box":
        """From one length, three lengths, or a 3×3 matrix with a lattice vector in each row."""
        if isinstance(box, Box):
            return box
        try:
            values = np.array(box, dtype=float)
        except (TypeError, ValueError):
            raise InputError("The box must be numbers: three lengths or a 3×3 matrix, in nm.") from None
        if values.shape in ((), (3,)):
            if not (values > 0).all():
                raise InputError(f"Box lengths must be above 0; got {values}.")
            return _rectangular(*values.tolist()) if values.shape else _rectangular(*[float(values)] * 3)
        if values.shape != (3, 3):
            raise InputError(f"The box must be three lengths or a 3×3 matrix; got shape {values.shape}.")
        cell = cls(np.ascontiguousarray(values))
        if not np.isfinite(values).all() or not cell.volume > 1e-9 * cell.lengths.prod():
            raise InputError("The box has no volume. Give three finite, independent lattice vectors.")
        return cell

    @cached_property
    def volume(self) -> float:
        return float(abs(np.linalg.det(self.vectors)))

    @cached_property
    def inverse(self) -> Floats:
        """positions @ inverse gives fractional coordinates."""
        return np.ascontiguousarray(np.linalg.inv(self.vectors))

    @cached_property
    def lengths(self) -> Floats:
        return np.sqrt((self.vectors**2).sum(axis=1))

    @cached_property
    def widths(self) -> Floats:
        """Distances between opposite faces."""
        return 1 / np.sqrt((self.inverse**2).sum(axis=0))

    def area(self, normal: int) -> float:
        """Of the face that this axis crosses."""
        return float(self.volume / self.widths[normal])

    @cached_property
    def reduced(self) -> "Box":
        """The same lattice on its shortest basis (greedy Minkowski reduction)."""
        if np.count_nonzero(self.vectors) == 3:
            return self
        basis = self.vectors.copy()
        improved = True
        while improved:
            improved = False
            for row in range(3):
                others = np.delete(basis, row, axis=0)
                projection = np.linalg.solve(others @ others.T, others @ basis[row])
                singles = np.diag(np.round(others @ basis[row] / (others**2).sum(axis=1)))
                trials = basis[row] - np.r_[np.round(projection) + _NEAR_COMBINATIONS, singles] @ others
                best = trials[np.argmin((trials**2).sum(axis=1))]
                if best @ best < basis[row] @ basis[row] * (1 - 1e-12):
                    basis[row], improved = best, True
        return Box(basis)

    @property
    def max_radius(self) -> float:
        """Half the shortest lattice vector: within it, no pair is seen twice."""
        return float(self.reduced.lengths.min() / 2)

    def require_radius(self, radius: float) -> None:
        if not 0 < radius <= self.max_radius * (1 + 1e-9):
            limit = np.floor(self.max_radius * 1e3 + 1e-6) / 1e3
            raise InputError(
                f"A range of {radius:.5g} nm does not fit this box: the limit is {limit:g} nm, half its shortest "
                "lattice vector. Ask for a range above 0 and within that."
            )

    def minimum_image(self, offsets: Floats) -> Floats:
        """The shortest periodic image of each row of `offsets`."""
        cell = self.reduced
        best = offsets - np.round(offsets @ cell.inverse) @ cell.vectors
        if np.count_nonzero(cell.vectors) > 3:
            far = (best**2).sum(axis=-1) > (cell.widths.min() / 2) ** 2
            images = best[far][:, None] + (np.indices((3, 3, 3)).reshape(3, -1).T - 1) @ cell.vectors
            best[far] = images[np.arange(len(images)), (images**2).sum(axis=-1).argmin(axis=1)]
        return best

    def as_openmm_wants(self) -> "Box":
        """This cell, which must be lower-triangular, with each tilt brought within half an edge."""
        a, b, c = self.vectors
        c = c - b * round(c[1] / b[1])
        return Box(np.array([a, b - a * round(b[0] / a[0]), c - a * round(c[0] / a[0])]))


@lru_cache(maxsize=8)
def _rectangular(*lengths: float) -> Box:
    """Kept, since a box's checks and inverse take a tenth of the time of a small frame's g(r)."""
    return Box.of(np.diag(lengths))
