"""Field types of the schema: quantities with units, names and files."""

import re
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    WithJsonSchema,
)

from ibi.core import limits, units
from ibi.core.errors import InputError, suggestion
from ibi.formats import shipped
from ibi.inputs.schema import Schema, context_of


def read_quantity(value: Any, dimension: str, reduced: bool, bare: str | None = None) -> float:
    """In reduced units σ is kept as 1 nm, ε as 1 kJ/mol and m as 1 Da, which makes τ 1 ps."""
    if not reduced or dimension == "angle":
        return units.parse(value, dimension, bare)
    number, unit = units.split_quantity(value)
    if unit:
        raise InputError(f"with units: reduced, numbers carry no unit. Write {number:g} in units of σ, ε and m.")
    return number / units.BOLTZMANN if dimension == "temperature" else number


# What a bare number is in Python, where that is not the internal unit. A temperature is never reduced there.
_IN_PYTHON = {"pressure": "bar", "tension": "mN/m", "compressibility": "1/bar", "temperature": "K"}


def _reader(dimension: str, bare: str | None = None, signed: bool = False) -> BeforeValidator:
    def read(value: Any, info: Any) -> float:
        context = context_of(info)
        unit = _IN_PYTHON.get(dimension) if context.in_python else bare
        is_internal = context.in_python and unit is None and isinstance(value, Real)
        number = read_quantity(value, dimension, context.reduced or is_internal, unit)
        if not signed and not 1e-12 < number < 1e15:
            raise InputError(f"must be above 0 and of a physical size; got {value}.")
        return number

    return BeforeValidator(read)


def _writer(unit: str, factor: float = 1.0, reduced_factor: float = 1.0) -> PlainSerializer:
    def write(value: float, info: Any) -> str | float:
        return float(f"{value * reduced_factor:.12g}") if context_of(info).reduced else f"{value * factor:.12g} {unit}"

    return PlainSerializer(write)


def _shown(name: str) -> WithJsonSchema:
    return WithJsonSchema({"type": ["string", "number"], "title": name})


Length = Annotated[float, _reader("length"), _writer("nm"), _shown("length")]
Wavenumber = Annotated[float, _reader("wavenumber", signed=True), _writer("/nm"), _shown("1/length")]
Energy = Annotated[float, _reader("energy"), _writer("kJ/mol"), _shown("energy")]
Time = Annotated[float, _reader("time"), _writer("ps"), _shown("time")]
Rate = Annotated[float, _reader("rate"), _writer("/ps"), _shown("rate")]
Mass = Annotated[float, _reader("mass", "Da"), _writer("Da"), _shown("mass")]
Temperature = Annotated[float, _reader("temperature", "K"), _writer("K", 1.0, units.BOLTZMANN), _shown("temperature")]
GivenPressure = Annotated[
    float, _reader("pressure", signed=True), _writer("bar", units.BAR_PER_INTERNAL), _shown("pressure")
]
GivenCompressibility = Annotated[
    float, _reader("compressibility"), _writer("/bar", 1 / units.BAR_PER_INTERNAL), _shown("1/pressure")
]
Diffusivity = Annotated[float, _reader("diffusion"), _writer("nm^2/ps"), _shown("length²/time")]
Tension = Annotated[
    float, _reader("tension", signed=True), _writer("mN/m", units.BAR_PER_INTERNAL / 10), _shown("force/length")
]
Viscosity = Annotated[float, _reader("viscosity"), _shown("pressure·time")]
Volume = Annotated[float, _reader("volume", signed=True), _writer("nm^3"), _shown("volume")]


@dataclass(frozen=True)
class Amount:
    """A density in nm⁻³, or with `by_mass` in Da/nm³."""

    value: float
    by_mass: bool = False
    relative_error: float = 0.0  # of one that is to be inferred

    def per_volume(self, mean_mass: float) -> float:
        return self.value / mean_mass if self.by_mass else self.value


def read_density(value: Any, reduced: bool = False) -> Amount:
    number, unit = units.split_quantity(value)
    by_mass = None if reduced or not unit else units.convert(number, unit.replace("cc", "cm^3"), "mass density")
    amount = Amount(by_mass, True) if by_mass else Amount(read_quantity(value, "number density", reduced))
    if not 1e-15 < amount.value < 1e9:
        raise InputError(f"must be above 0 and of a physical size; got {value}.")
    return amount


def _density(value: Any, info: Any) -> Amount:
    context = context_of(info)
    if isinstance(value, Amount):
        return value
    return read_density(value, context.reduced or (context.in_python and isinstance(value, Real)))


def _write_density(amount: Amount, info: Any) -> str | float:
    if context_of(info).reduced:
        return amount.value
    if amount.by_mass:  # by the factor that it is read with, so that it comes back as it was
        return f"{amount.value / units.parse('1 g/cm^3', 'mass density'):.12g} g/cm^3"
    return f"{amount.value:.12g} /nm^3"


GivenDensity = Annotated[
    Amount,
    BeforeValidator(_density),
    PlainSerializer(_write_density),
    _shown("density"),
]


def _uncertain_density(value: Any, info: Any) -> Amount:
    if not isinstance(value, dict):
        return _density(value, info)
    for key in set(value) - {"value", "error"}:
        raise InputError(f"has the unknown key '{key}'. {suggestion(key, ['value', 'error'])}")
    if "value" not in value:
        raise InputError("needs its value, like {value: 0.048 /A^3, error: 0.004 /A^3}.")
    amount = _density(value["value"], info)
    if value.get("error") is None:
        return amount
    error = _density(value["error"], info)
    if error.by_mass != amount.by_mass:
        raise InputError("gives its value and its error in different kinds of unit. Give both by mass, or by number.")
    if error.value > limits.DENSITY_ERROR * amount.value:
        share = error.value / amount.value
        raise InputError(f"has an error of {share:.0%}; the limit is {limits.DENSITY_ERROR:.0%}. Check its unit.")
    return replace(amount, relative_error=error.value / amount.value)


def _write_uncertain_density(amount: Amount, info: Any) -> Any:
    value = _write_density(amount, info)
    if not amount.relative_error:
        return value
    return {"value": value, "error": _write_density(Amount(amount.value * amount.relative_error, amount.by_mass), info)}


UncertainDensity = Annotated[
    Amount,
    BeforeValidator(_uncertain_density),
    PlainSerializer(_write_uncertain_density),
    WithJsonSchema({"type": ["string", "number", "object"], "title": "density"}),
]


def checked_name(name: str) -> str:
    """Names become file names and words in other engines' scripts."""
    if not re.fullmatch(r"\w[\w+.-]{0,64}", name):
        raise InputError(
            f"{name[:70]!r} cannot be a name. Use letters, digits and _ + - . only, starting with a letter or digit."
        )
    return name


Name = Annotated[str, AfterValidator(checked_name)]


def _written_out(value: Any) -> Any:
    """A list of names from one with repeats, such as `50*[M]`, `[A, 48*M, A]` or `10*[A, B] + 5*[C]`."""
    if not isinstance(value, str | list):
        return value
    names: list[Any] = []
    for item in value if isinstance(value, list) else [value]:
        if not isinstance(item, str) or not re.search(r"[*\[]", item):
            names.append(item)
            continue
        for part in re.split(r"(?<=[\]\s])\+", item):
            match = re.fullmatch(
                r"(?:(\d{1,9}) ?\* ?)?(?:\[([^\[\]]+)\]|([^\s*\[\]]+))(?: ?\* ?(\d{1,9}))?", " ".join(part.split())
            )
            if not match:
                raise InputError(f"cannot read '{part.strip()[:60]}'. Write repeats like 50*[M] or 10*[A, B] + 5*[C].")
            unit = _written_out([name.strip() for name in match[2].split(",")]) if match[2] else [match[3]]
            times = int(match[1] or 1) * int(match[4] or 1)
            if len(names) + times * len(unit) > limits.MOLECULE_BEADS:
                raise InputError(f"has more than the limit of {limits.MOLECULE_BEADS:,} beads. Shorten the molecule.")
            names += times * unit
    return names


RepeatedNames = Annotated[list[Name], BeforeValidator(_written_out)]


def _locate(value: Any, info: Any) -> Path:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise InputError("must be the path of a file.")
    folder = context_of(info).folder
    path = shipped.curve_path(Path(value), folder)
    portable = folder / str(value).replace("\\", "/")  # as written on Windows
    return (portable if "\\" in str(value) else path).absolute()


File = Annotated[
    Path,
    BeforeValidator(_locate),
    PlainSerializer(lambda path, info: context_of(info).file_name(path)),
    _shown("path"),
]


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError("must be a number.")
    return value


Count = Annotated[int, BeforeValidator(_not_a_switch), Field(ge=1, le=10**12)]
Positive = Annotated[float, BeforeValidator(_not_a_switch), Field(gt=0, lt=1e12)]


class Named(Schema):
    positional: ClassVar[tuple[str, ...]] = ("name",)

    name: Name
    """What files, the summary and the report call it."""


Text = Annotated[str, Field(min_length=1, max_length=200)]
