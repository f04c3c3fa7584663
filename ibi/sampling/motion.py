"""What moves a box, and what it is moved by."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box


class BlowUp(Exception):
    """The integration became unstable."""


class BoxForces(Protocol):
    """On a CPU. They raise FloatingPointError for positions that are not finite."""

    def set_box(self, box: Box) -> None: ...

    def add_forces(self, positions: Floats, forces: Floats) -> None: ...

    def energy(self, positions: Floats) -> float: ...


@dataclass(frozen=True, eq=False)
class SumOfForces:
    parts: Sequence[BoxForces]

    def set_box(self, box: Box) -> None:
        for part in self.parts:
            part.set_box(box)

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        for part in self.parts:
            part.add_forces(positions, forces)

    def energy(self, positions: Floats) -> float:
        return sum(part.energy(positions) for part in self.parts)


class Motion(Protocol):
    """Langevin dynamics of one box: by the kernels on a CPU, and by OpenMM on a GPU."""

    masses: Floats
    constraint_count: int

    @property
    def box(self) -> Box: ...

    def place(self, positions: Floats, box: Box) -> None: ...

    def positions(self) -> Floats:
        """A copy, unwrapped."""
        ...

    def velocities(self) -> Floats: ...

    def set_velocities(self, velocities: Floats) -> None:
        """Their parts along constraints are taken off."""

    def set_thermostat(self, temperature: float, friction: float) -> None: ...

    def step(self, steps: int) -> None: ...

    def energy(self) -> float: ...

    def forces(self) -> Floats: ...


def thermal_speeds(masses: Floats, kt: float) -> Floats:
    """Along one axis, shaped (particles, 1). A particle without mass has none."""
    return np.sqrt(np.divide(kt, masses, out=np.zeros(len(masses)), where=masses > 0))[:, None]
