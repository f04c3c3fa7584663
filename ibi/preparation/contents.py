"""What the planner asks of a state's box, whether it holds beads or atoms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from ibi.core.arrays import Ints
from ibi.core.box import Box
from ibi.physics.bonded.target import BondedCurve
from ibi.physics.pairs.target import PairCurve
from ibi.physics.scattering.experiment import Experiment
from ibi.physics.scattering.scatterers import Sample
from ibi.protocols.plan import Dynamics
from ibi.system.coordinates import Coordinate
from ibi.system.particles import Model


@dataclass(frozen=True, eq=False)
class Demands:
    """What the targets ask of the dynamics, over all states."""

    wall_widths: Mapping[str, float]
    bonded: Sequence[BondedCurve]
    hottest_kt: float
    lowest_density: float
    parameters: int
    replicas: int


class Contents(Protocol):
    @property
    def box(self) -> Box: ...

    @property
    def density(self) -> float:
        """Of all particles."""
        ...

    @property
    def counts(self) -> Mapping[str, int]:
        """Of each species that the recipe names."""
        ...

    @property
    def members(self) -> Mapping[str, tuple[Ints, ...]]:
        """The particles of each of the recipe's terms."""
        ...

    @property
    def notes(self) -> list[str]:
        """On how its box was made."""
        ...

    @property
    def molecule_count(self) -> int: ...

    @property
    def range_of_g(self) -> float: ...

    @property
    def narrowest_width(self) -> float:
        """That its box can have."""
        ...

    def check_estimate(self, pair: str, curve: PairCurve) -> list[str]:
        """Warnings on a g(r) that was estimated from the totals."""
        ...

    def sample(self) -> Sample: ...

    def estimated_pairs(self, cutoffs: Mapping[str, float], experiment: Experiment | None) -> dict[str, PairCurve]:
        """A rough g(r) for each of these pairs, which have no target."""
        ...

    def check_target(self, pair: str, curve: PairCurve) -> list[str]:
        """Refuse a target that this box cannot have. Returns warnings."""
        ...

    def model(self, coordinates: tuple[Coordinate, ...]) -> Model: ...

    def dynamics(self, platform: str, demands: Demands) -> Dynamics: ...
