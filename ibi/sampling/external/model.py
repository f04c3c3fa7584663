"""Atoms whose forces are those of another engine's potential, the base, and of the pair tables added to it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from ibi.core.errors import InputError
from ibi.core.stored import Stored
from ibi.protocols.interaction import EnergyFunction
from ibi.system.particles import BeadModel, Model

CodeFolders = Sequence[Path] | None  # where the user's own code is looked for; None if none may run


@dataclass(frozen=True, eq=False)
class BasePotential(Stored, ABC):
    @property
    @abstractmethod
    def label(self) -> str: ...

    @property
    @abstractmethod
    def runs_code(self) -> bool:
        """Whether using it runs code of the user's, which a recipe alone must never do."""

    @property
    @abstractmethod
    def seconds_per_atom(self) -> float:
        """For one step, roughly."""

    def with_code_from(self, folders: Sequence[Path]) -> Self:
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class ExternalModel(BeadModel, tag="external"):
    """Its bead types are elements."""

    base: BasePotential
    # Rough pair potentials from their chemistry, by the two elements with a space between. A new box is first made a
    # liquid with these: they cost little, and a learned potential has holes where random atoms would overlap.
    stand_ins: dict[str, EnergyFunction]

    @property
    def is_pairwise(self) -> bool:
        return False


def needs_the_flag(what: str) -> InputError:
    return InputError(
        f"{what} runs code that is not ibi's, and a recipe alone may not do that. If you trust it, add --allow-code to "
        "the command; in Python, allow_code=True."
    )


def permitted(model: Model, folders: CodeFolders) -> Model:
    """The model as a worker may run it."""
    if not (isinstance(model, ExternalModel) and model.base.runs_code):
        return model
    if folders is None:
        raise needs_the_flag(model.base.label)
    return replace(model, base=model.base.with_code_from(folders))
