"""What is asked of an engine, and what it answers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError, SimulationError
from ibi.protocols.interaction import EnergyFunction
from ibi.protocols.plan import Dynamics
from ibi.protocols.table import Table, tables_among
from ibi.system.particles import AtomisticModel, Configuration, Model
from ibi.system.samples import Samples

NEW_BOX_EQUILIBRATION = 4  # times the usual: a random box has further to go than the last iteration's
QUENCH_FRICTION = 0.03  # per step: it takes off the heat of a new potential within a hundred steps


@dataclass(frozen=True)
class HeldTension:
    """Of a layer whose area may change, at constant volume."""

    normal: int  # the axis
    tension: float


@dataclass(frozen=True, eq=False)
class Request:
    model: Model
    functions: Mapping[str, EnergyFunction]  # by the name of the coordinate that each acts on
    dynamics: Dynamics
    seed: tuple[int, ...]
    starts: Sequence[Configuration | None]  # one for each replica
    sums: Any = None  # what to take over each frame, as from `Model.rows`
    pressure: bool = True
    keep_frames: bool = False
    held_tension: HeldTension | None = None  # on a CPU

    @property
    def is_npt(self) -> bool:
        """A run at constant energy keeps its volume too."""
        return self.model.is_npt and self.dynamics.thermostat

    @property
    def nonbonded_interval(self) -> int:
        """Impulses heat a box slowly, which only a thermostat takes off."""
        return self.dynamics.nonbonded_interval if self.dynamics.thermostat else 1

    @property
    def tables(self) -> dict[str, Table]:
        return tables_among(self.functions)


@dataclass(frozen=True, eq=False)
class Swapped:
    """A configuration after Monte Carlo moves that only renumber its beads."""

    positions: Floats
    earlier: Floats  # other positions of the same beads, renumbered alike
    origins: Ints | None  # whose velocity each takes; None if each keeps its own


class Engine(Protocol):
    def sample(self, requests: Sequence[Request]) -> Iterator[tuple[int, Samples | SimulationError]]:
        """Run the requests side by side; yield each one's index and outcome as it ends."""
        ...


def sample_all(engine: Engine, requests: Sequence[Request]) -> list[Samples]:
    """The samples in the order of the requests; the first failure is raised."""
    outcomes = {}
    for index, outcome in engine.sample(requests):
        if isinstance(outcome, SimulationError):
            raise outcome
        outcomes[index] = outcome
    return [outcomes[index] for index in range(len(requests))]


def check_runnable(model: Model, functions: Mapping[str, EnergyFunction], platform: str) -> None:
    """Refuse by name what the built-in engines cannot run, and would otherwise leave out."""
    for name, function in functions.items():
        is_table = bool(tables_among({name: function}))
        if platform == "dilute" and not is_table:
            raise InputError(f"dilute knows only pair and bonded tables, and not {name}. Use the platform auto.")
        can_be_added = is_table and name in model.pairs
        if isinstance(model, AtomisticModel) and not (can_be_added or function.changes_the_model):
            raise InputError(f"{name} cannot be added to a force field, which takes only pair tables. Use beads.")
