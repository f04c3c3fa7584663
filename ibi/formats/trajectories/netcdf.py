"""NetCDF in Amber's convention: its trajectories and restarts, and the dumps of LAMMPS."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core import units
from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.formats.account import Parts
from ibi.formats.trajectories.raw import RawFrame, Source, Truncated

_POSITIONS = ("coordinates", "unwrapped_coordinates", "scaled_coordinates")
_IDS, _TYPES = ("id", "identifier"), ("type", "atom_types")
_VARIABLES = Parts(
    used="|".join((*_POSITIONS, *_IDS, *_TYPES, "time", "forces", "cell_lengths", "cell_angles")),
    harmless="spatial|cell_spatial|cell_angular|cell_origin|velocities",
)
_UNWRITTEN = 1e36  # what the library fills a value with, until it is written


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import netCDF4

    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        yield file


def _first_of(file: Any, names: tuple[str, ...]) -> Any:
    return next((file[name] for name in names if name in file.variables), None)


def _in_frame(variable: Any, frame: int) -> Any:
    """A restart has one frame, and no dimension for it."""
    return np.asarray(variable[frame] if "frame" in variable.dimensions else variable[...])


def _order(file: Any, frame: int) -> Any:
    ids = _first_of(file, _IDS)
    return slice(None) if ids is None else np.argsort(_in_frame(ids, frame))


def _unit_of(variable: Any) -> str:
    """Empty for LAMMPS's reduced units."""
    name = str(getattr(variable, "units", "")).strip()
    return "" if name == "lj" else name


def netcdf_frames(source: Source) -> Iterator[RawFrame]:
    with _opened(source.path) as file:
        stored = _first_of(file, _POSITIONS)
        if stored is None:
            raise InputError(f"{source.path} holds no coordinates. Give a trajectory or a restart.")
        count = len(stored) if "frame" in stored.dimensions else 1
        lengths = _first_of(file, ("cell_lengths",))
        unit_name = _unit_of(lengths if stored.name == "scaled_coordinates" else stored)
        unit = units.size_of(unit_name, "length") if unit_name else None
        if unit_name and unit is None:
            raise InputError(f"{source.path} has its lengths in '{unit_name[:40]}', which is not known. Convert them.")
        for frame in range(count):
            yield _frame(file, stored, frame, (frame + 1) / count, unit)


def _frame(file: Any, stored: Any, frame: int, done: float, unit: float | None) -> RawFrame:
    order, cell = _order(file, frame), _cell(file, frame)
    positions = _in_frame(stored, frame)
    # The library reads what a cut file lacks as zeros.
    lost_its_cell = cell is None and frame > 0 and _cell(file, 0) is not None
    is_cut = len(positions) > 1 and not positions[-1, 1:].any() and frame > 0 and _in_frame(stored, 0)[-1, 1:].any()
    if lost_its_cell or is_cut or np.abs(positions).max(initial=0) > _UNWRITTEN:
        raise Truncated
    positions = positions[order]
    time, forces, types = (_first_of(file, names) for names in (("time",), ("forces",), _TYPES))
    per_ps = None if time is None else units.size_of(_unit_of(time), "time")
    force_name = "" if forces is None else _unit_of(forces)
    return RawFrame(
        positions @ cell if stored.name == "scaled_coordinates" and cell is not None else positions,
        cell,
        done,
        unit,
        per_ps * float(_in_frame(time, frame)) if per_ps else None,
        images=np.zeros_like(positions) if stored.name == "unwrapped_coordinates" else None,
        labels=None if types is None else partial(np.asarray, _in_frame(types, frame)[order], str),
        forces=None if forces is None else _in_frame(forces, frame)[order].view,
        force_unit=units.size_of(force_name, "force"),
        force_unit_name=force_name,
        unread=_VARIABLES.others(file.variables),
    )


def _cell(file: Any, frame: int) -> Floats | None:
    from MDAnalysis.lib.mdamath import triclinic_vectors

    if "cell_lengths" not in file.variables:
        return None
    lengths = _in_frame(file["cell_lengths"], frame)
    angles = _in_frame(file["cell_angles"], frame) if "cell_angles" in file.variables else np.full(3, 90.0)
    if not (lengths.all() and angles.all()):
        return None
    return np.asarray(triclinic_vectors([*lengths, *angles], dtype=np.float64))
