"""What is asked of a sampler, and what it answers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ibi.core.arrays import Floats, Ints
from ibi.core.errors import SimulationError
from ibi.interactions.protocol import EnergyFunction
from ibi.interactions.table import Table, tables_among
from ibi.model.particles import Configuration, Model
from ibi.model.samples import Samples

NEW_BOX_EQUILIBRATION = 4  # times the usual: a random box has further to go than the last iteration's
QUENCH_FRICTION = 0.03  # per step: it takes off the heat of a new potential within a hundred steps


@dataclass(frozen=True)
class Dynamics:
    timestep: float
    friction: float
    equilibration: int  # steps, for each replica
    steps: int  # sampled steps, over all replicas
    stride: int  # steps between frames
    platform: str = "cpu"
    thermostat: bool = True  # while sampling


@dataclass(frozen=True, eq=False)
class Request:
    model: Model
    functions: Mapping[str, EnergyFunction]  # by the name of the coordinate that each acts on
    dynamics: Dynamics
    seed: tuple[int, ...]
    starts: Sequence[Configuration | None]  # one for each replica
    sums: Any = None  # sparse (sums, sub-bins of all coordinates): what to take over each frame
    pressure: bool = True
    keep_frames: bool = False

    @property
    def tables(self) -> dict[str, Table]:
        return tables_among(self.functions)


@dataclass(frozen=True, eq=False)
class Swapped:
    """A configuration after Monte Carlo moves that only renumber its beads."""

    positions: Floats
    earlier: Floats  # other positions of the same beads, renumbered alike
    origins: Ints | None  # whose velocity each takes; None if each keeps its own


class Sampler(Protocol):
    def sample(self, requests: Sequence[Request]) -> Iterator[tuple[int, Samples | SimulationError]]:
        """Run the requests side by side; yield each one's index and outcome as it ends."""
        ...


def sample_all(sampler: Sampler, requests: Sequence[Request]) -> list[Samples]:
    """The samples in the order of the requests; the first failure is raised."""
    outcomes = {}
    for index, outcome in sampler.sample(requests):
        if isinstance(outcome, SimulationError):
            raise outcome
        outcomes[index] = outcome
    return [outcomes[index] for index in range(len(requests))]
