"""Rigid molecules of spheres, packed into a periodic cube so that none passes through another.

Their places and orientations minimise the squared overlaps. One that stays tangled is put down anew in a gap.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError

_ROUNDS, _STEPS = 40, 50
_DEEPEST_OVERLAP = 0.3  # of two spheres' summed radii; crossed bonds and threaded rings overlap by more
_MOVED_AT_ONCE = 0.03  # of the molecules
_TRIED_GAPS = 200  # for each that is moved


@dataclass(frozen=True, eq=False)
class Shape:
    centres: Floats  # (spheres, 3), about the origin
    radii: Floats

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.centres[:, None] - self.centres, axis=-1).max())


class _Packing:
    """A molecule's state is its centre, and a quaternion about as long as its own width, so both move it alike."""

    def __init__(self, shapes: Sequence[Shape], side: float) -> None:
        self.side, self.count = side, len(shapes)
        self.owner = np.repeat(np.arange(self.count), [len(shape.radii) for shape in shapes])
        self.centres = np.vstack([shape.centres for shape in shapes])
        self.radii = np.concatenate([shape.radii for shape in shapes])
        self.widths = 2 * np.sqrt(self._summed(self.centres**2).sum(axis=1) / np.bincount(self.owner)) + 0.1

    def _summed(self, vectors: Floats) -> Floats:
        return np.column_stack([np.bincount(self.owner, component) for component in vectors.T])

    def drawn(self, places: Floats, molecules: Ints, random: np.random.Generator) -> Floats:
        turns = random.normal(size=(len(molecules), 4))
        return np.column_stack([places, turns * (self.widths[molecules] / np.linalg.norm(turns, axis=1))[:, None]])

    def arms(self, state: Floats) -> Floats:
        return np.einsum("nij,nj->ni", Rotation.from_quat(state[:, 3:]).as_matrix()[self.owner], self.centres)

    def positions(self, state: Floats) -> Floats:
        return state[self.owner, :3] + self.arms(state)

    def tree(self, positions: Floats) -> cKDTree:
        return cKDTree(positions % self.side % self.side, boxsize=self.side, balanced_tree=False)

    def overlaps(self, positions: Floats) -> tuple[Ints, Floats, Floats]:
        """The pairs of spheres that overlap, how deeply, and the direction from the second to the first."""
        pairs = self.tree(positions).query_pairs(2 * self.radii.max(), output_type="ndarray")
        pairs = pairs[self.owner[pairs[:, 0]] != self.owner[pairs[:, 1]]]
        apart = positions[pairs[:, 0]] - positions[pairs[:, 1]]
        apart -= self.side * np.round(apart / self.side)
        distances = np.linalg.norm(apart, axis=1) + 1e-12
        depths = self.radii[pairs].sum(axis=1) - distances
        return pairs[depths > 0], depths[depths > 0], (apart / distances[:, None])[depths > 0]

    def cost_and_gradient(self, flat: Floats) -> tuple[float, Floats]:
        state = flat.reshape(-1, 7)
        arms = self.arms(state)
        pairs, depths, directions = self.overlaps(state[self.owner, :3] + arms)
        slopes = np.zeros_like(arms)
        np.add.at(slopes, pairs[:, 0], -2 * depths[:, None] * directions)
        np.add.at(slopes, pairs[:, 1], 2 * depths[:, None] * directions)
        twist, axis, scalar = self._summed(np.cross(arms, slopes)), state[:, 3:6], state[:, 6:]
        # The quaternion product of the twist with the orientation.
        turning = np.column_stack([scalar * twist + np.cross(twist, axis), -np.sum(twist * axis, axis=1)])
        turning *= 2 / np.sum(state[:, 3:] ** 2, axis=1, keepdims=True)
        return float(depths @ depths), np.column_stack([self._summed(slopes), turning]).ravel()

    def tangled(self, state: Floats) -> Ints:
        """One molecule of each pair that overlaps deeply, the worst first."""
        pairs, depths, _ = self.overlaps(self.positions(state))
        shares = depths / self.radii[pairs].sum(axis=1)
        deep = self.owner[pairs[np.argsort(-shares)][: np.sum(shares > _DEEPEST_OVERLAP)]]
        smaller = np.where(self.widths[deep[:, 0]] < self.widths[deep[:, 1]], deep[:, 0], deep[:, 1])
        return np.array(list(dict.fromkeys(smaller.tolist())), dtype=int)


def packed(shapes: Sequence[Shape], side: float, random: np.random.Generator) -> list[Floats]:
    """The centres of each molecule's spheres, with molecules whole."""
    packing = _Packing(shapes, side)
    state = packing.drawn(side * random.random((packing.count, 3)), np.arange(packing.count), random)
    for _ in range(_ROUNDS):
        options = {"maxiter": _STEPS}
        state = minimize(packing.cost_and_gradient, state.ravel(), jac=True, method="L-BFGS-B", options=options).x
        state = state.reshape(-1, 7)
        moved = packing.tangled(state)[: int(_MOVED_AT_ONCE * packing.count) + 1]
        if not len(moved):
            return np.split(packing.positions(state), np.flatnonzero(np.diff(packing.owner)) + 1)
        points = side * random.random((len(moved), _TRIED_GAPS, 3))
        room = packing.tree(packing.positions(state)).query(points)[0]
        state[moved] = packing.drawn(points[np.arange(len(moved)), room.argmax(axis=1)], moved, random)
    raise InputError("its molecules cannot be packed at this density. Check the density and its unit.")
