"""What the loop asks of an interaction, and what a simulation asks of its energy function."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.formatting import Axis
from ibi.core.stored import Stored
from ibi.interactions.parameters import ParameterBlock
from ibi.model.coordinates import Coordinate, SampledRange, Weights
from ibi.model.particles import BeadModel, Model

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

    @property
    @abstractmethod
    def axis(self) -> Axis: ...

    @property
    def symbol(self) -> str:
        return "u"

    @abstractmethod
    def energy(self, x: Floats) -> Floats:
        """u(x), in kJ/mol."""

    @property
    def at_nodes(self) -> Floats:
        return self.energy(self.x)

    @abstractmethod
    def force(self, x: Floats) -> Floats:
        """−du/dx."""

    def applied_to(self, model: Model) -> Model:
        """For a kind that changes the model's own forces, where others add to them."""
        return model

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

    @abstractmethod
    def at(self, theta: Floats) -> EnergyFunction: ...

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

    def walls(self, x: Floats) -> Floats:
        """The part of u(x) that no data decide. It counts as error."""
        return np.zeros_like(x)

    def remarks(self, theta: Floats, covariance: Floats) -> list[str]:
        """What a reader should be told of these parameters."""
        return []


@dataclass(frozen=True, eq=False)
class FixedInteraction(Interaction, tag="fixed"):
    function: EnergyFunction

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
