"""Histograms of lengths, angles and counts, and tabulated potentials over them."""

import re
from pathlib import Path

import numpy as np

from ibi.core import units
from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.geometry import GEOMETRIES, Kind
from ibi.formats import labels
from ibi.formats.curves.reader import length_scale
from ibi.formats.curves.series import Series, choose, listing, read_series

_MOST_RADIANS = 6.4  # a turn and a bin
_NEIGHBOURS = "# Angles between the neighbours within "
_NEGATIVE = -0.05  # of the peak: more than smoothing leaves
_DEGREES = r"°|º|(?<![a-z])(?:deg\w*|grade?|grados?|gradi|graus?)(?![a-z])"
_RADIANS = r"(?<![a-z])(?:rad|radian\w*|bogenma\w*)(?![a-z])"
_OVER_THE_SINE = r"/\s*\(?\s*sin|per (?:unit )?solid angle|\(\s*cos"
# A histogram falls to 0 at 180° as sin θ does. One that is level there, and this share of its peak, was divided by it.
_LEVEL_AT_STRAIGHT, _NEAR_STRAIGHT = 0.02, np.radians(4)


def _abscissa(series: Series, kind: Kind, unit: str | None, path: Path) -> tuple[Floats, str]:
    """In nm or radians, and the unit that the file has."""
    if kind == "local_density":
        return series.x, ""
    if GEOMETRIES[kind].is_length:
        size = length_scale(series, "bond", unit, None, path)[0]
        return series.x * size, labels.length_name(size)
    name = series.x_name.lower()
    if not unit:
        is_in_degrees = re.search(_DEGREES, name) or (
            not re.search(_RADIANS, name) and np.abs(series.x).max() >= _MOST_RADIANS
        )
        unit = "deg" if is_in_degrees else "rad"
    angles = series.x * units.parse(f"1 {unit}", "angle")
    if np.ptp(angles) > 2 * _MOST_RADIANS:
        raise InputError(
            f"{path} runs from {series.x[0]:g} to {series.x[-1]:g} {unit}, which is {np.ptp(angles) / 2 / np.pi:.0f} "
            "turns. Give its unit, as deg or rad."
        )
    return angles, unit


def _is_over_the_cosine(series: Series, unit: str | None) -> bool:
    """No angle between two bonds is negative."""
    return "cos" in series.x_name.lower() or (not unit and -1 <= series.x[0] < -0.1 and series.x[-1] <= 1)


def read_distribution(path: Path, kind: Kind, unit: str | None, column: int | str | None) -> tuple[Floats, Floats]:
    """A histogram of lengths (nm), angles (radians) or counts, not normalised. One of angles has sin θ in it."""
    found = read_series(path)
    candidates = [series for series in found if not series.name.endswith("_target")]
    if column is None and len(candidates) != 1:
        raise InputError(f"{path} holds several distributions: {listing(found)}. Choose one with column:.")
    series = candidates[0] if column is None else choose(found, column, path)
    if series.y.max() <= 0 or series.y.min() < _NEGATIVE * series.y.max():
        raise InputError(
            f"{path}: column {series} is not a distribution, which is positive. A potential goes under fixed:."
        )
    heights, has_jacobian = np.maximum(series.y, 0), kind in ("angle", "triplet")
    if has_jacobian and _is_over_the_cosine(series, unit):
        angles = (np.arange(len(heights)) + 0.5) * np.pi / len(heights)
        series.record(path, found, "a histogram over cos θ, turned into one over θ")
        return angles, np.interp(np.cos(angles), series.x, heights) * np.sin(angles)
    if kind == "dihedral" and "cos" in series.x_name.lower():
        raise InputError(f"{path} is over the cosine, which leaves out a dihedral's sign. Give it over the angle.")
    x, unit_read = _abscissa(series, kind, unit, path)
    if has_jacobian and re.search(_OVER_THE_SINE, series.name, re.I):
        series.record(path, found, "a histogram over sin θ, which was put back", unit_read)
        return x, heights * np.abs(np.sin(x))
    if has_jacobian and _is_level_where_straight(x, heights):
        raise InputError(
            f"{path} is level up to 180°, where a histogram of angles falls to 0 as sin θ does. If it was divided by "
            "sin θ, name its column P/sin(theta). Otherwise check its unit."
        )
    series.record(path, found, "a histogram", unit_read)
    return x, heights


def _is_level_where_straight(angles: Floats, heights: Floats) -> bool:
    last = np.flatnonzero(angles < np.pi - np.diff(angles).min() / 4)[-1:]
    gap = float(np.sum(np.pi - angles[last]))
    if not len(last) or gap > _NEAR_STRAIGHT or heights[last[0]] < _LEVEL_AT_STRAIGHT * heights.max():
        return False
    # With sin θ in it, it would be three and six times as high at these.
    further = np.interp(np.pi - gap * np.array([3, 6]), angles, heights) / heights[last[0]]
    return bool(0.6 < further[0] < 1.4 and 0.3 < further[1] < 2)


def neighbours_comment(radius: float) -> str:
    return f"{_NEIGHBOURS}{radius:.6g} nm"


def stated_neighbours(path: Path) -> float | None:
    """The radius, in nm, that a file of angles says they were taken within."""
    found = re.search(rf"{_NEIGHBOURS}(\d+\.?\d*(?:e[-+]\d+)?) nm", read_series(path)[0].sheet.preamble)
    return float(found[1]) if found else None


def read_potential(
    path: Path, kind: Kind, unit: str | None, energy_unit: str | None, column: int | str | None, kt: float
) -> tuple[Floats, Floats]:
    """x and u in internal units. The energy is the first column of values unless another is chosen."""
    found = read_series(path)
    series = found[0] if column is None else choose(found, column, path)
    named = energy_unit or labels.energy_unit(series.name) or ("kJ/mol" if series.sheet.program == "votca" else None)
    if named is None:
        raise InputError(
            f"{path} does not say what unit its energies are in. Give energy_unit: kJ/mol, kcal/mol, eV or kT."
        )
    if "cos" in series.x_name.lower():
        raise InputError(f"{path} is a table over the cosine. Give it over the angle.")
    x, unit_read = _abscissa(series, kind, unit, path)
    series.record(path, found, f"a potential in {named}", unit_read)
    return x, series.y * (kt if named == "kT" else units.parse(f"1 {named}", "energy"))
