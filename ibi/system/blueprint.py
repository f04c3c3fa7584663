"""What a kind of bead molecule has beside its types and its bonded terms."""

from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError
from ibi.system.beads import Molecule
from ibi.system.virtual_sites import Site, in_order


def _no_pairs() -> Ints:
    return np.zeros((0, 2), np.int64)


@dataclass(frozen=True, eq=False)
class Blueprint:
    """Beads count from 0, within the molecule."""

    names: tuple[str, ...] = ()
    constraints: Ints = field(default_factory=_no_pairs)
    lengths: Floats = field(default_factory=lambda: np.zeros(0))
    sites: tuple[Site, ...] = ()
    listed_pairs: Ints = field(default_factory=_no_pairs)
    sigma_and_epsilon: Floats = field(default_factory=lambda: np.zeros((0, 2)))  # of those
    has_own_exclusions: bool = False
    conformations: Floats | None = None  # (frames, beads, 3), to start from and to be compared with

    @classmethod
    def of(cls, molecule: Molecule) -> "Blueprint":
        constraints, listed = np.reshape(molecule.constraints, (-1, 3)), np.reshape(molecule.listed_pairs, (-1, 4))
        return cls(
            names=tuple(molecule.names),
            constraints=constraints[:, :2].astype(np.int64) - 1,
            lengths=constraints[:, 2],
            sites=in_order([stated.as_site() for stated in molecule.virtual_sites]),
            listed_pairs=listed[:, :2].astype(np.int64) - 1,
            sigma_and_epsilon=listed[:, 2:],
            has_own_exclusions=molecule.excluded_pairs is not None,
            conformations=conformations_of(molecule),
        )

    @property
    def is_rigid(self) -> bool:
        """In any part."""
        return bool(len(self.constraints) or self.sites)

    @property
    def peculiarities(self) -> list[str]:
        """What an engine needs for it, beside tables and one range of exclusions."""
        has = {
            "constraints": len(self.constraints),
            "virtual sites": self.sites,
            "listed pairs": len(self.listed_pairs),
            "exclusions of its own": self.has_own_exclusions,
        }
        return [name for name, present in has.items() if present]


def conformations_of(molecule: Molecule) -> Floats | None:
    if (path := molecule.conformations) is None:
        return None
    frames = _frames_in(path, path.stat().st_mtime_ns if path.is_file() else 0)
    if frames.shape[1] != len(molecule.beads):
        raise InputError(
            f"{path} has {frames.shape[1]} particles, and the molecule {len(molecule.beads)} beads. Give frames of one "
            "whole molecule."
        )
    return frames


@lru_cache(maxsize=16)  # planning asks several times
def _frames_in(path: Path, _version: int) -> Floats:
    from ibi.formats.trajectories.trajectory import Trajectory  # brings in MDAnalysis

    trajectory = Trajectory.open(path, stop=limits.CONFORMATIONS, dimensions=3)
    trajectory.allow_vacuum()
    return np.array([frame.positions - frame.positions[0] for frame in trajectory.frames()], np.float32)
