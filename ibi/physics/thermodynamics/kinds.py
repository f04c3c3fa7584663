"""Single numbers that are known of a state, as a user states them."""

from ibi.core.errors import InputError
from ibi.inputs.fields import Energy, GivenCompressibility, GivenDensity, GivenPressure, Name, Volume
from ibi.inputs.schema import Measured
from ibi.physics.thermodynamics.constraints import CompressibilityConstraint, KirkwoodBuffConstraint, PressureConstraint
from ibi.physics.thermodynamics.properties import CohesiveEnthalpy, MassDensity
from ibi.protocols.observable import Observable
from ibi.protocols.problem import DeclaredObservable
from ibi.system.particles import Model

_DENSITY_ERROR, _ENTHALPY_ERROR = 0.001, 0.01  # relative: about what a good force field reaches


class MeasuredDensity(Measured):
    """A density with its error. The density alone is short for `{value: ...}`."""

    value: GivenDensity
    """By mass, or molecules per volume."""
    error: GivenDensity | None = None
    """How far the model may miss it, as a standard error. Default: 0.1%."""


class MeasuredEnergy(Measured):
    """An energy with its error. The energy alone is short for `{value: ...}`."""

    value: Energy
    """Per mole of molecules."""
    error: Energy | None = None
    """How far the model may miss it, as a standard error. Default: 1%."""


class Pressure(DeclaredObservable):
    """The pressure is held to this, in bar: `Pressure(1.0)`. Beside a `Density`, it is the barostat's."""

    positional = ("value",)

    value: GivenPressure

    def planned(self, model: Model) -> Observable | None:
        return None if model.is_npt else PressureConstraint("pressure", self.value)


class Compressibility(DeclaredObservable):
    """The isothermal compressibility is held to this, in 1/bar: `Compressibility(4.5e-5)`."""

    positional = ("value",)

    value: GivenCompressibility

    def planned(self, model: Model) -> Observable:
        return CompressibilityConstraint("compressibility", self.value)


class KirkwoodBuffIntegral(DeclaredObservable):
    """G of a pair is held to this volume per particle: `KirkwoodBuffIntegral("W-W", -0.028)`."""

    positional = ("pair", "value")

    pair: Name
    value: Volume

    def planned(self, model: Model) -> Observable:
        return KirkwoodBuffConstraint(KirkwoodBuffConstraint.name_for(self.pair), self.value, self.pair)


class Density(MeasuredDensity, DeclaredObservable):
    """For `ForceFieldParameters`: the density under NPT, like `Density("0.9978 g/cm^3")`."""

    positional = ("value", "error")

    def planned(self, model: Model) -> Observable:
        mass = float(model.masses.sum()) / len(model.molecules.species)
        value = self.value.per_volume(mass) * mass
        error = self.error.per_volume(mass) * mass if self.error else _DENSITY_ERROR * value
        return MassDensity("density", value, error)


class VaporisationEnthalpy(MeasuredEnergy, DeclaredObservable):
    """For `ForceFieldParameters`: that of a pure liquid in kJ/mol, like `VaporisationEnthalpy(44.1)`."""

    positional = ("value", "error")

    def planned(self, model: Model) -> Observable:
        if len(model.molecules.counts) > 1:
            raise InputError("vaporisation_enthalpy is that of a pure liquid, and this box is a mixture. Remove it.")
        return CohesiveEnthalpy("vaporisation_enthalpy", self.value, self.error or _ENTHALPY_ERROR * self.value)
