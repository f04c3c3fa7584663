"""A fit as its user states it. Whatever it leaves open is decided when it is prepared."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, TypeVar

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.core.units import BOLTZMANN
from ibi.formats.yaml_file import Document, Key
from ibi.inputs.fields import Name, Positive, Temperature
from ibi.inputs.schema import Context, Schema, validated
from ibi.inputs.settings import Convergence, Simulation, Update
from ibi.protocols.interaction import Interaction
from ibi.protocols.observable import Observable
from ibi.system.beads import System
from ibi.system.particles import Model

T = TypeVar("T")
Phase = Literal["liquid", "glass"]
Analysis = Literal[
    "peaks",
    "pmf",
    "kirkwood-buff",
    "offset",
    "phase",
    "mayer",
    "entropy",
    "lattice",
    "time-resolved",
    "nucleation",
    "angles",
    "sdf",
    "steinhardt",
    "msd",
]


class Declared(Schema):
    """A built-in kind, which becomes an `Interaction` or an `Observable` once the boxes and targets are known."""


class DeclaredInteraction(Declared):
    pass


class DeclaredObservable(Declared):
    shapes_the_fit: ClassVar[bool] = True  # or else it is met afterwards, and may change between runs on one folder

    def planned(self, model: Model) -> Observable | None:
        """For a kind that needs nothing but its box."""
        return None


class _StateValues(Schema):
    temperature: Temperature
    name: Name | Literal[""]
    weight: Positive
    homogeneous: bool
    phase: Phase


class _ProblemValues(Schema):
    update: Update
    convergence: Convergence
    simulation: Simulation
    units: Literal["real", "reduced"]
    task: Literal["derive", "refine"]
    title: str
    analyze: tuple[Analysis, ...]
    save_trajectory: bool


def _check_values(record: Any, values: type[Schema]) -> None:
    """Replace a frozen record's plain values by their checked ones."""
    given = Document({key: getattr(record, key) for key in values.model_fields}, type(record).__name__)
    for key, value in validated(values, given, Context(in_python=True)):
        object.__setattr__(record, key, value)


def _check_members(record: Any, key: str, kinds: tuple[type, ...], example: str) -> None:
    members = getattr(record, key)
    where = f"{type(record).__name__}: {key}"
    if not isinstance(members, list | tuple):
        raise InputError(f"{where} must be a list, like [{example}].")
    if len(members) > limits.PROBLEM_MEMBERS:
        raise InputError(f"{where} has {len(members):,} entries; the limit is {limits.PROBLEM_MEMBERS:,}. Give fewer.")
    for member in members:
        if not isinstance(member, kinds):
            raise InputError(f"{where} cannot hold a {type(member).__name__}. Give objects like {example}.")
    object.__setattr__(record, key, tuple(members))


@dataclass(frozen=True, eq=False)
class State:
    """A system at one temperature, in kelvin, and what is known of it there.

    `system` is `Beads`, a `Material` or a `ForceField`. Where a problem has several states, each needs a `name`, and
    `weight` is its weight beside the others. A state in an external field is not `homogeneous`: its g(r) then gets no
    correction for the closed box, and it is not tested for being one phase. With `phase="glass"`, its boxes are melted
    and quenched before they are sampled.
    """

    system: System
    temperature: float
    observables: Sequence[DeclaredObservable | Observable] = ()
    name: str = ""
    weight: float = 1.0
    homogeneous: bool = True
    phase: str = "liquid"

    def __post_init__(self) -> None:
        if not isinstance(self.system, System):
            raise InputError(
                "State: system must be Beads or a ForceField, like Beads({'W': {'mass': 18}}, density=33.4)."
            )
        _check_values(self, _StateValues)
        _check_members(self, "observables", (DeclaredObservable, Observable), "PairStructure('W-W', curve)")

    @property
    def kt(self) -> float:
        """In kJ/mol."""
        return BOLTZMANN * self.temperature

    def all_of(self, kind: type[T]) -> list[T]:
        """Its observables of that kind."""
        return [observable for observable in self.observables if isinstance(observable, kind)]

    def one_of(self, kind: type[T]) -> T | None:
        """Its observable of that kind, if it has one."""
        return next(iter(self.all_of(kind)), None)

    def key(self, *parts: str) -> Key:
        """How an error names one of its values."""
        return ("states", self.name, *parts) if self.name else parts


@dataclass(frozen=True, eq=False)
class Problem:
    """Interactions whose parameters are to be fitted to the observables of some states.

    The other arguments are the recipe's keys of the same names, and `update`, `convergence` and `simulation` may be
    dicts. `units="reduced"` only labels the results, and says that files without a unit are in σ and ε.
    `dataclasses.replace` gives a changed copy.
    """

    states: Sequence[State]
    interactions: Sequence[DeclaredInteraction | Interaction] = ()
    update: Update = field(default_factory=Update)
    convergence: Convergence = field(default_factory=Convergence)
    simulation: Simulation = field(default_factory=Simulation)
    units: str = "real"
    task: str = "derive"
    title: str = ""
    analyze: Sequence[Analysis] = ()
    save_trajectory: bool = False
    origin: Document = field(default_factory=lambda: Document(None, "Problem"), repr=False)  # for errors to point at

    def __post_init__(self) -> None:
        _check_values(self, _ProblemValues)
        _check_members(self, "states", (State,), "State(system, 300, observables)")
        _check_members(self, "interactions", (DeclaredInteraction, Interaction), "PairTable('W-W')")

    @property
    def is_reduced(self) -> bool:
        """Whether its units are."""
        return self.units == "reduced"

    def all_of(self, kind: type[T]) -> list[T]:
        """Its interactions of that kind."""
        return [interaction for interaction in self.interactions if isinstance(interaction, kind)]
