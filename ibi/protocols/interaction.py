"""What the loop asks of an interaction, and what a simulation asks of its energy function."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.formatting import Axis
from ibi.core.stored import Stored
from ibi.protocols.comparison import Comparison
from ibi.protocols.parameters import ParameterBlock
from ibi.system.coordinates import Coordinate, SampledRange, Weights
from ibi.system.particles import BeadModel, Model

# Adds to the forces (n, 3) at the positions (n, 3). Returns the energy if the flag asks for it.
ForceKernel = Callable[[Floats, Floats, bool], float]


@dataclass(frozen=True, eq=False)
class EnergyFunction(Stored, ABC):
    """An interaction at given parameters: U = Σ u(x) over the values x of its coordinate in a frame.

    `x` holds the evenly spaced nodes at which it is written out and plotted.
    """

    x: Floats
    exports: ClassVar[tuple[str, ...]] = ()  # the formats that can hold it
    is_curve: ClassVar[bool] = True  # whether u(x) is worth a file and a plot
    changes_the_model: ClassVar[bool] = False  # through `applied_to`, in place of adding a force

    @property
    @abstractmethod
    def axis(self) -> Axis:
        """How files and plots name x."""

    @property
    def symbol(self) -> str:
        return "u"

    @abstractmethod
    def energy(self, x: Floats) -> Floats:
        """u(x), in kJ/mol."""

    @property
    def at_nodes(self) -> Floats:
        """u at `x`."""
        return self.energy(self.x)

    @abstractmethod
    def force(self, x: Floats) -> Floats:
        """−du/dx."""

    def applied_to(self, model: Model) -> Model:
        """For a kind that changes the model's own forces, where others add to them."""
        return model

    def displacements(self, model: Model) -> list[tuple[Callable[[Floats], Floats], float] | None]:
        """For a kind that is fitted alone, and whose parameters move particles, as a rigid bond's length does.

        For each parameter that does: a frame's positions after a small rise in it, and that rise.
        """
        return []

    def warnings(self, name: str, model: Model, functions: Mapping[str, "EnergyFunction"]) -> list[str]:
        """Reasons to distrust it under that `name`, beside the other `functions` that act in this box."""
        return []

    def instability(self, name: str, model: Model) -> str:
        """Why it would let this box collapse, with the cure. Empty if it would not."""
        return ""

    def own_files(self, format: str) -> Mapping[str, str]:
        """For a kind that is a whole export by itself in that format."""
        return {}

    def virial_weights(self, coordinate: Coordinate) -> Weights:
        """For the one sum W = −3V·∂U/∂V. By default its coordinate does not change when the box is scaled."""
        return {}

    @classmethod
    @abstractmethod
    def kernel(cls, functions: Mapping[str, Self], model: BeadModel, skin: float) -> ForceKernel:
        """The forces of all functions of this kind on a CPU. Each is keyed by its coordinate's name."""

    @classmethod
    def openmm_forces(cls, functions: Mapping[str, Self], model: BeadModel) -> list[Any]:
        """The same as OpenMM's own forces, for GPUs and exports."""
        raise InputError(f"{', '.join(functions)} has no OpenMM force. Use the platform 'cpu'.")


@dataclass(frozen=True, eq=False)
class Interaction(Stored, ABC):
    """An energy function of the coordinate with the same name, and its dependence on parameters.

    Its methods take θ, shaped (k,): the values of its own blocks, end to end.
    """

    name: str
    blocks: tuple[ParameterBlock, ...]  # none for one that is held fixed
    sampled: SampledRange | None  # without one, its steps and errors are those of the energy per molecule

    is_linear: ClassVar[bool] = False  # whether u is Σ θ·gradient, wherever it is sampled
    depends_on_state: ClassVar[bool] = False  # then a run keeps the covariance, for a band at other state points
    # Whether it corrects a reference, whose charges are screened. Then a large or an uncertain u is no fault.
    has_reference: ClassVar[bool] = False
    reference_is_a_model: ClassVar[bool] = False  # that was made for this material, and so begins near its data

    def coordinates(self, model: Model) -> Sequence[Coordinate]:
        """What must be counted for it in this box. A kind of your own gives the coordinate with its name here."""
        return ()

    def in_state(self, model: Model) -> "Interaction":
        """For a kind that depends on the temperature or the density: itself at that state point."""
        return self

    @abstractmethod
    def at(self, theta: Floats) -> EnergyFunction:
        """Its energy function at these parameters."""

    @abstractmethod
    def gradient(self, theta: Floats, x: Floats) -> Floats:
        """∂u(x)/∂θ, shaped (len(x), k). Summed over a frame it is ∂U/∂θ."""

    def virial_gradient(self, theta: Floats, coordinate: Coordinate, counts: Mapping[str, Floats]) -> Floats:
        """∂W/∂θ (k,) in a frame with these `counts` per bin."""
        if not self.at(theta).virial_weights(coordinate):
            return np.zeros(len(theta))
        return coordinate.virial_of(lambda x: self.gradient(theta, x), counts)

    def allowed_share(self, theta: Floats, step: Floats) -> float:
        """The share of a step over which u stays near enough to linear in θ."""
        return 1.0

    def floors(self) -> tuple[Floats, Floats] | None:
        """A matrix (rows, k) and the least that its product with θ may be (rows,), beside the blocks' own bounds."""
        return None

    def walls(self, x: Floats) -> Floats:
        """The part of u(x) that no data decide. It counts as error."""
        return np.zeros_like(x)

    def remarks(self, theta: Floats, covariance: Floats) -> list[str]:
        """What a reader should be told of these parameters."""
        return []

    def second_virial(self, theta: Floats, kt: float) -> tuple[float, Floats] | None:
        """B₂ and ∂B₂/∂θ (k,), for a kind whose users want it."""
        return None

    def why_undetermined(self, name: str) -> str:
        """A sentence on how it can trade against the interaction `name`, which may be itself."""
        return ""

    def boltzmann_step(self, measured: Comparison, kt: float, smoothing: float) -> Floats | None:
        """δθ (k,) for δu = kT·ln(measured/target). None if iterative Boltzmann inversion cannot fit it."""
        return None

    def ramp(self) -> Floats | None:
        """θ (k,) of a straight line from 1 to 0, by which Boltzmann inversion meets a constraint."""
        return None

    def roughnesses(self) -> list[Floats]:
        """Forms (k, k) that measure how rough a θ is. Force matching smooths by the one that predicts best."""
        return []


@dataclass(frozen=True, eq=False)
class FixedInteraction(Interaction, tag="fixed"):
    """One that is not fitted."""

    function: EnergyFunction
    form: str | None = None  # its name, if it is a built-in formula
    values: Mapping[str, float] = field(default_factory=dict)  # of that formula's parameters

    def at(self, theta: Floats) -> EnergyFunction:
        return self.function

    def gradient(self, theta: Floats, x: Floats) -> Floats:
        return np.zeros((len(x), 0))


def with_functions(model: Model, functions: Mapping[str, EnergyFunction]) -> Model:
    for function in functions.values():
        model = function.applied_to(model)
    return model


def by_kind(functions: Mapping[str, EnergyFunction]) -> dict[type[EnergyFunction], dict[str, EnergyFunction]]:
    kinds: dict[type[EnergyFunction], dict[str, EnergyFunction]] = {}
    for name, function in functions.items():
        kinds.setdefault(type(function), {})[name] = function
    return kinds
