"""What a trajectory's averages would be at a higher temperature: ∂⟨y⟩/∂β = −cov(y, E)."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core import units
from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.formats import labels
from ibi.formats.curves.series import Series, choose, listing, read_series
from ibi.inputs.fields import File
from ibi.inputs.schema import Schema

HOTTER = 1.1  # times the temperature: far enough for a fit to resolve, and near enough to be linear
# The variance of the energy in (kT)², for each atom. A liquid's is 1 to 4, and another unit is 17 times off or more.
_HEAT_CAPACITIES = (0.05, 10.0)
_USUAL_NAMES = (r"enthalpy", r"potential|poteng|\bpe\b|_pe\b|\bepot|e_pot")
_OF_LAMMPS = {"real": "kcal/mol", "metal": "eV", "lj": "kJ/mol"}
_SAME_CLOCK = 1e-6  # relative, as float32 rounds a time


class EnergySource(Schema):
    """A table of the whole system's potential energy, or under NPT its enthalpy. A path is short for `{file: ...}`."""

    file: File
    """Its first column is the time in ps or the step. Or else it has one row for each frame of the trajectory."""
    column: int | str | None = None
    """Name or number. Default: the one that is named as the enthalpy or the potential energy, or the only one."""
    unit: str | None = None
    """Such as `kcal/mol`. Default: as the file says, or that of `units`."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict | list | cls) else {"file": value}


def read_energies(source: EnergySource, clocks: list[Floats], span: slice, system: str | None) -> Floats:
    """One for each frame, in kJ/mol. `clocks` are the frames' times and steps, with NaN where they have none."""
    series = _column(read_series(source.file), source)
    unit = source.unit or labels.energy_unit(series.name) or labels.energy_unit(series.sheet.preamble)
    unit = unit or _OF_LAMMPS.get(system or "")
    if unit is None:
        raise InputError(f"{source.file} states no unit of energy. Add it, like {{file: ..., unit: kcal/mol}}.")
    return _at_the_frames(series, clocks, span, source.file) * units.parse(f"1 {unit}", "energy")


def _column(found: list[Series], source: EnergySource) -> Series:
    if source.column is not None:
        return choose(found, source.column, source.file)
    for pattern in _USUAL_NAMES:
        named = [series for series in found if re.search(pattern, series.name, re.I)]
        if len(named) == 1:
            return named[0]
    if len(found) > 1 or len(found[0].sheet.names) > 2:
        raise InputError(
            f"{source.file} has several columns, and those with plain numbers are {listing(found)}. Name the "
            "energy's, with column; or write it as plain numbers."
        )
    return found[0]


def _at_the_frames(series: Series, clocks: list[Floats], span: slice, path: Path) -> Floats:
    for clock in (clock for clock in clocks if (np.diff(clock) > 0).all()):
        rows = np.round(np.interp(clock, series.x, np.arange(len(series.x)))).astype(int)
        if np.allclose(series.x[rows], clock, rtol=_SAME_CLOCK, atol=1e-3 * np.diff(clock).min()):
            return series.y[rows]
    in_turn, frames = series.y[span], len(clocks[0])
    if len(in_turn) != frames:
        raise InputError(
            f"{path} has neither the times or steps of the trajectory's frames, nor one row for each ({len(in_turn):,} "
            f"for {frames:,}). Save the energy whenever a frame is saved."
        )
    return in_turn


def weights_when_hotter(energies: Floats, kt: float, atoms: int) -> Floats:
    """The weight of each frame at `HOTTER` times the temperature, to first order. Their mean is 1."""
    fluctuations = (energies - energies.mean()) / kt
    capacity = float(fluctuations.var()) / atoms
    if not _HEAT_CAPACITIES[0] < capacity < _HEAT_CAPACITIES[1]:
        raise InputError(
            f"their fluctuations give a heat capacity of {capacity:.2g} k for each atom, where a liquid has 1 to 4. "
            "Check the unit and the column, and that they are the whole system's, under a thermostat."
        )
    return 1 + (1 - 1 / HOTTER) * fluctuations
