"""Scattering totals, as a user states them."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from ibi.core import units
from ibi.core.errors import InputError
from ibi.core.total import Form, Radiation
from ibi.inputs.fields import File, GivenDensity, Length, Named, Text, Wavenumber
from ibi.inputs.schema import Schema
from ibi.protocols.problem import DeclaredObservable

_ROUNDING = 0.011  # of fractions that should add up to 1, so that thirds may be written 0.33
_COARSEST = 0.2  # Δq/q
_BY_SUFFIX: dict[str, Radiation] = {".mint01": "neutron", ".int01": "xray"}


def _mixture(value: Any) -> Any:
    return {value: 1.0} if isinstance(value, str) else value


def _zero_as_a_word(value: Any) -> Any:
    return (
        "none" if value is not None and value not in ("auto", "none") and not units.split_quantity(value)[0] else value
    )


def _relative_or_constant(value: Any) -> Any:
    if value is None or (given := units.split_quantity(value))[1]:
        return value
    if not 0 <= given[0] <= _COARSEST:
        raise InputError(f"must be Δq/q from 0 to {_COARSEST:g}, like 0.02; or a width with its unit, like '0.04 /A'.")
    return given[0]


def scattering_length(text: str) -> float:
    """In 10⁻¹² cm, which makes F barn/sr/atom. A bare number is taken as it is."""
    number, unit = units.split_quantity(text)
    return units.parse(text, "length") * 1e5 if unit else number


class DiluteCurve(Schema):
    """The intensity of the same particles far apart. A path is short for `{file: ...}`."""

    file: File
    """The file, relative to the recipe."""
    concentration: GivenDensity | None = None
    """Like `0.67 mg/mL`. Without it, the ratio of the two curves is scaled to end at 1."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict | list | cls) else {"file": value}


class ScatteringSet(Schema):
    """One measured total. Atoms are named by element, atom name or selection, and beads by type."""

    file: File
    """The file, relative to the recipe."""
    radiation: Radiation | None = None
    """`neutron` or `xray`. Default: neutron for Gudrun's `.mint01`, and with `lengths`; X-rays for its `.int01`. A
    colloid's S(q) needs none."""
    form: Form | None = None
    """What it holds: S(q), S − 1, q·(S − 1), the interference function F in barn/sr/atom (electrons² for X-rays), or
    G(r) = 4πρr(g − 1). Default: from the name's ending (`.sq`, `.fq`, `.mint01`, `.int01`, `.gr`)."""
    normalisation: Literal["auto", "mean", "square"] = "auto"
    """What F was divided by to give S − 1: ⟨b⟩² or ⟨b²⟩. `auto` is ⟨b⟩², unless a pure liquid's lowest q says ⟨b²⟩."""
    unit: str | None = None
    """Unit of the abscissa. Default: from the header; 1/Å for the endings above."""
    column: int | str | None = None
    """Name or number (the file's first column is 1). Needed where there are several curves."""
    isotopes: dict[Text, Annotated[dict[Text, Annotated[float, Field(ge=0, le=1)]], BeforeValidator(_mixture)]] = Field(
        default_factory=dict
    )
    """What some atoms are in this sample: `H: D`, or a mixture of molecules, `H: {H: 0.5, D: 0.5}`. Where two entries
    name one atom, the narrower holds."""
    exchangeable: Annotated[list[Text], BeforeValidator(lambda v: v if isinstance(v, list) else [v])] = Field(
        default_factory=list
    )
    """Atoms that move between molecules, so that their isotopes are pooled, and mix within a molecule too. Default, for
    a model from `smiles`: the hydrogens on O and N; `none` turns that off."""
    lengths: dict[Text, str] = Field(default_factory=dict)
    """Scattering lengths in place of the tabulated ones, like `A: 5.8 fm`. A bare number is in the root of F's unit."""
    resolution: Annotated[float | str | None, BeforeValidator(_relative_or_constant)] = None
    """The instrument's full width at half maximum: Δq/q, or a constant like `0.04 /A`. Default: 0.02 for `.mint01`."""
    broadening: Annotated[Literal["auto", "none"] | Length, BeforeValidator(_zero_as_a_word)] = "auto"
    """Full width added to distances within a molecule. `auto` is that of zero-point motion for atoms, about 0.18 Å for
    a bond to hydrogen, and `none` for beads. Use `none` for a path-integral simulation."""
    q_range: tuple[Wavenumber, Wavenumber] | None = None
    """The part to use. Default: 0.5 to 30 /Å for atoms, all for beads. For a G(r), the range it was made from."""
    dilute: DiluteCurve | None = None
    """For beads with a `diameter`: then `file` is an intensity I(q), and S(q) is its ratio to this curve."""

    @property
    def beam(self) -> Radiation | None:
        """Its radiation, as it is stated or implied."""
        return self.radiation or _BY_SUFFIX.get(self.file.suffix.lower()) or ("neutron" if self.lengths else None)

    @model_validator(mode="after")
    def _is_consistent(self) -> "ScatteringSet":
        for atoms, mixture in self.isotopes.items():
            if abs(sum(mixture.values()) - 1) > _ROUNDING:
                raise InputError(f"the isotopes of {atoms} add up to {sum(mixture.values()):g}. Make that 1.")
        for text in self.lengths.values():
            scattering_length(text)
        if isinstance(self.resolution, str) and units.parse(self.resolution, "wavenumber") < 0:
            raise InputError("resolution cannot be negative.")
        if self.q_range and self.q_range[0] >= self.q_range[1]:
            raise InputError("q_range must run upwards, like [0.5 /A, 30 /A].")
        return self


class Scattering(ScatteringSet, Named, DeclaredObservable):
    """A measured total: `Scattering("D2O", "D2O.mint01", isotopes={"H": "D"})`. Its options are a recipe's."""

    positional = ("name", "file")
