"""Unit strings to the internal units: nm, ps, kJ/mol, K, Da and radians."""

import math
import re
from functools import cache
from typing import Any

from ibi.core.errors import InputError

BOLTZMANN = 0.00831446261815324  # kJ/mol/K
BAR_PER_INTERNAL = 16.605390671738466  # bar in one kJ/mol/nm³
COULOMB = 138.935457644  # kJ/mol·nm/e²
AVOGADRO = 6.02214076e23

# For each dimension: the internal unit as pint writes it, and an example for messages.
_DIMENSIONS = {
    "length": ("nm", "0.9 nm"),
    "time": ("ps", "5 fs"),
    "rate": ("1/ps", "1 /ps"),
    "temperature": ("K", "295 K"),
    "mass": ("Da", "18.015 Da"),
    "energy": ("kJ/mol", "0.5 kJ/mol"),
    "pressure": ("kJ/mol/nm**3", "1 bar"),
    "compressibility": ("nm**3*mol/kJ", "4.5e-5 /bar"),
    "volume": ("nm**3", "-0.03 nm^3"),
    "angle": ("radian", "110 deg"),
    "wavenumber": ("1/nm", "200 /nm"),
    "number density": ("1/nm**3", "33.4 /nm^3"),
    "mass density": ("Da/nm**3", "0.997 g/cm^3"),
    "diffusion": ("nm**2/ps", "2.3e-9 m^2/s"),
    "viscosity": ("Da/nm/ps", "0.9 mPa*s"),
    "tension": ("kJ/mol/nm**2", "72 mN/m"),
    "dispersion": ("kJ/mol*nm**6", "0.006 kJ/mol*nm^6"),
    "bond stiffness": ("kJ/mol/nm**2", "5000 kJ/mol/nm^2"),
    "force": ("kJ/mol/nm", "40 kJ/mol/nm"),
    "angle stiffness": ("kJ/mol/radian**2", "50 kJ/mol/rad^2"),
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
# Names with one-digit powers only: pint would work out any arithmetic it is handed.
_FACTOR = r"(?:[^\W\d]|°)+(?:\*\*-?\d)?"
_UNIT = re.compile(rf"(?:1\s*/\s*)?{_FACTOR}(?:(?:\s*[*/]\s*|\s+){_FACTOR})*")
_SUPERSCRIPTS = str.maketrans("⁻−¹²³·", "--123*")

# Pint takes most of a second to load, so the usual units are listed, as it spells them.
USUAL_UNITS = {
    "length": {"nm": 1.0, "angstrom": 0.1, "pm": 1e-3},
    "time": {"ps": 1.0, "fs": 1e-3, "ns": 1e3},
    "rate": {"1/ps": 1.0},
    "temperature": {"K": 1.0},
    "mass": {"Da": 1.0},
    "energy": {"kJ/mol": 1.0, "kcal/mol": 4.184},
    "pressure": {"bar": 1 / BAR_PER_INTERNAL, "atm": 1.01325 / BAR_PER_INTERNAL},
    "compressibility": {"1/bar": BAR_PER_INTERNAL},
    "angle": {"deg": math.pi / 180, "rad": 1.0},
    "number density": {"1/nm**3": 1.0, "1/angstrom**3": 1e3},
}


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _spelled_for_pint(unit: str) -> str:
    # What a bracket below the line holds is all below the line.
    unit = re.sub(
        r"/\s*\(([^()/]*)\)(?![\^*])",
        lambda below: "/" + re.sub(r"\s*[*·.\s]\s*(?=[^\W\d])", "/", below[1].strip()),
        unit,
    )
    unit = re.sub(r"[(){}]", "", unit) if not re.search(r"/\s*\(", unit) else unit
    unit = re.sub(r"\bK(?=cal|J)", "k", unit)
    unit = unit.translate(_SUPERSCRIPTS).replace("^", "**")
    unit = re.sub(r"(?<![^\W\d])(?:[ÅÅA]|(?i:[aå]ngstr(?:o|ö|oe)ms?|ang))(?![^\W\d])", "angstrom", unit)
    unit = re.sub(r"^(?:atoms|molecules|beads|particles)\s*(?=/)", "", unit)
    unit = re.sub(r"(?<=[^\W\d])(-?\d)", r"**\1", unit)
    unit = {"C": "degC", "°C": "degC", "k": "K"}.get(unit, unit)
    return "1" + unit if unit.startswith("/") else unit


def convert(value: float, unit: str, dimension: str) -> float | None:
    """`value` in internal units, or None if `unit` does not measure that dimension."""
    spelled = _spelled_for_pint(unit.strip())
    if len(spelled) > 60 or not _UNIT.fullmatch(spelled):
        return None
    for own, factors in USUAL_UNITS.items():
        if spelled in factors and (own == dimension or (own, dimension) == ("number density", "mass density")):
            return value * factors[spelled] if own == dimension else None
    return convert_with_pint(value, spelled, dimension)


def size_of(unit: str, dimension: str) -> float | None:
    """Of a unit as a file states it, which may begin with a factor: '10 kJ mol-1 nm-1'. None if it is not known."""
    factor = re.match(r"\s*(\d+\.?\d*(?:[eE][-+]?\d+)?)\s+(?!/)", unit)
    name = unit[factor.end() :] if factor else unit
    return convert(float(factor[1]) if factor else 1.0, name, dimension) if name.strip() else None


def convert_with_pint(value: float, spelled: str, dimension: str) -> float | None:
    registry = _registry()
    try:
        quantity = registry.Quantity(value, spelled)
    except Exception:  # pint's parser raises many unrelated types
        return None
    internal = _DIMENSIONS[dimension][0]
    # Per mole and per particle are the same thing here.
    moles = quantity.dimensionality["[substance]"] - registry.Unit(internal).dimensionality["[substance]"]
    try:
        if moles:
            quantity = quantity * registry.Quantity(AVOGADRO, "1/mol") ** moles
        return float(quantity.to(internal).magnitude)
    except (TypeError, ArithmeticError):
        return None


def split_quantity(text: object) -> tuple[float, str]:
    """The number and the unit (empty if there is none) of '0.9 nm'."""
    match = _QUANTITY.fullmatch(str(text).replace("−", "-")) if len(str(text)) < 200 else None
    if not match or not math.isfinite(float(match[1])):
        raise InputError(f"{str(text)[:60]!r} is not a number with a unit, such as '0.9 nm'.")
    if re.match(r",\d", match[2]):
        raise InputError(f"'{text}' has a decimal comma. Write it with a point.")
    return float(match[1]), match[2]


def parse(text: object, dimension: str, bare: str | None = None) -> float:
    """Parse a quantity. `bare` is the unit of a plain number; without it a unit is required."""
    value, unit = split_quantity(text)
    example = _DIMENSIONS[dimension][1]
    if not unit and bare is None:
        raise InputError(f"{value:g} needs a unit of {dimension}. Write it like '{example}'.")
    converted = convert(value, unit or bare or "", dimension)
    if converted is None or not math.isfinite(converted):
        raise InputError(f"'{unit}' is not a unit of {dimension}. Write it like '{example}'.")
    return converted
