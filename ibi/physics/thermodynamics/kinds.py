"""Single numbers that are known of a state, as a user states them."""

from ibi.core.errors import InputError
from ibi.inputs.fields import Energy, GivenCompressibility, GivenDensity, GivenPressure, Name, Volume
from ibi.inputs.schema import Known, Measured
from ibi.physics.thermodynamics.constraints import CompressibilityConstraint, KirkwoodBuffConstraint, PressureConstraint
from ibi.physics.thermodynamics.evidence import weighed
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


class KnownPressure(Known):
    """A pressure with its error. The pressure alone is short for `{value: ...}`."""

    value: GivenPressure
    """The pressure."""
    error: GivenPressure | None = None
    """Its standard error. With one it is evidence, and without one it is met exactly."""


class KnownCompressibility(Known):
    """An isothermal compressibility with its error. The compressibility alone is short for `{value: ...}`."""

    value: GivenCompressibility
    """The compressibility."""
    error: GivenCompressibility | None = None
    """Its standard error. With one it is evidence, and without one it is met to 5%."""


class KnownIntegral(Known):
    """A Kirkwood-Buff integral with its error. The integral alone is short for `{value: ...}`."""

    value: Volume
    """G, as a volume per particle."""
    error: Volume | None = None
    """Its standard error. With one it is evidence, and without one it is met as a constraint."""


class Pressure(KnownPressure, DeclaredObservable):
    """In bar: `Pressure(1.0)` holds it, and `Pressure(1.0, 50)` is evidence. Beside a `Density`, the barostat's."""

    positional = ("value", "error")

    def planned(self, model: Model) -> Observable | None:
        return None if model.is_npt else weighed(PressureConstraint("pressure", self.value), self.error)


class Compressibility(KnownCompressibility, DeclaredObservable):
    """In 1/bar: `Compressibility(4.5e-5)` holds it, and `Compressibility(4.5e-5, 0.1e-5)` is evidence."""

    positional = ("value", "error")

    def planned(self, model: Model) -> Observable:
        return weighed(CompressibilityConstraint("compressibility", self.value), self.error)


class KirkwoodBuffIntegral(KnownIntegral, DeclaredObservable):
    """G of a pair, per particle: `KirkwoodBuffIntegral("W-W", -0.028)` holds it. With an `error` it is evidence."""

    positional = ("pair", "value", "error")

    pair: Name

    def planned(self, model: Model) -> Observable:
        pair = model.pairs[self.pair]
        lowest = -model.box.volume / pair.mean_count
        if pair.same_type and self.value + 3 * (self.error or 0.0) <= lowest:
            raise InputError(
                f"kirkwood_buff of {self.pair} is {self.value:.4g}. Below −1/ρ = {lowest:.4g} the compressibility "
                "would be negative. Check its unit, and the density."
            )
        name = KirkwoodBuffConstraint.name_for(self.pair)
        return weighed(KirkwoodBuffConstraint(name, self.value, self.pair), self.error)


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
