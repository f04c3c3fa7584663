"""What is to be fitted to what, and when that counts as done."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from ibi.core.arrays import Floats, Mask
from ibi.core.curve import ClosedBox
from ibi.core.term import Term
from ibi.core.units import BOLTZMANN
from ibi.inversion.records import Accuracy
from ibi.potentials.analytic import AnalyticForm
from ibi.potentials.spline import SplineForm
from ibi.potentials.table import Table
from ibi.simulation.protocol import Dynamics, Model


@dataclass(frozen=True, eq=False)
class Target:
    """A cleaned distribution on its term's grid."""

    values: Floats
    known: Mask  # bins the target covers
    window: Mask  # bins that RMSE(g) is taken over
    error: Floats | None = None
    modes: Floats | None = None  # F, where F·Fᵀ is the covariance of errors that span bins
    doubts: Floats | None = None  # the like for the cleaning; they widen the band but do not weigh the fit
    q: Floats | None = None  # where S(q) is compared
    q_max: float | None = None  # for a target measured as S(q): nothing finer is known
    box: ClosedBox | None = None
    source: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Constraint:
    quantity: Literal["pressure", "compressibility", "kirkwood_buff"]
    value: float
    term: str = ""


@dataclass(frozen=True, eq=False)
class State:
    name: str
    model: Model
    targets: Mapping[str, Target]
    dynamics: Dynamics  # of the shortest iteration
    replicas: int
    weight: float = 1.0
    constraints: tuple[Constraint, ...] = ()

    @property
    def kt(self) -> float:
        return BOLTZMANN * self.model.temperature

    @property
    def fitted_terms(self) -> list[Term]:
        return [term for term in self.model.terms if term.name in self.targets]


@dataclass(frozen=True, eq=False)
class Unknown:
    """An interaction to be found."""

    name: str
    form: SplineForm | AnalyticForm
    start: Floats
    expected: Floats  # the best guess without a simulation, and the centre of the prior


@dataclass(frozen=True)
class Update:
    method: Literal["auto", "newton", "ibi"] = "auto"
    damping: float = 1.0
    smoothing: float = 0.0  # in bins


@dataclass(frozen=True)
class Tolerances:
    """None turns a test off."""

    rmse_g: float | None
    rmse_sq: float | None
    overlap: float | None
    potential: float | None  # RMS sampling error, in kT
    potential_is_auto: bool  # then sampling need not go far below the error that the target leaves
    pressure: float
    max_iterations: int
    max_effort: float  # the longest iteration, in shortest ones

    def potential_limit(self, accuracy: Accuracy) -> float | None:
        if self.potential is None:
            return None
        return max(
            self.potential,
            min(accuracy.lasting_error / 3, 2 * self.potential) * self.potential_is_auto,
        )


@dataclass(frozen=True, eq=False)
class Problem:
    states: tuple[State, ...]
    unknowns: tuple[Unknown, ...]
    update: Update
    tolerances: Tolerances
    seed: int
    fixed: Mapping[str, Table] = field(default_factory=dict)

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each unknown lies in the one vector of coefficients."""
        stops = np.cumsum([unknown.form.size for unknown in self.unknowns]).tolist()
        return {u.name: slice(stop - u.form.size, stop) for u, stop in zip(self.unknowns, stops, strict=True)}

    @cached_property
    def forms(self) -> dict[str, SplineForm | AnalyticForm]:
        return {unknown.name: unknown.form for unknown in self.unknowns}

    @property
    def size(self) -> int:
        return sum(unknown.form.size for unknown in self.unknowns)

    @property
    def kt(self) -> float:
        return min(state.kt for state in self.states)

    @property
    def has_only_splines(self) -> bool:
        return all(isinstance(form, SplineForm) for form in self.forms.values())

    def tables(self, coefficients: Floats) -> dict[str, Table]:
        fitted = {name: form.table(coefficients[self.slices[name]]) for name, form in self.forms.items()}
        return {**fitted, **self.fixed}
