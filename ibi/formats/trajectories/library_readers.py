"""Frames that gsd, h5py and ASE decode."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core import units
from ibi.core.errors import InputError
from ibi.formats import labels
from ibi.formats.account import Parts
from ibi.formats.trajectories.lammps_dump import FORCE_UNITS
from ibi.formats.trajectories.raw import RawFrame, Source
from ibi.formats.trajectories.vasp import vasp_images

_H5MD_ELEMENTS = Parts(used="position|box|id|image|species|mass|force", harmless="velocity")


def gsd_frames(source: Source) -> Iterator[RawFrame]:
    import gsd.hoomd

    with gsd.hoomd.open(source.path) as file:
        for number, frame in enumerate(file):
            x, y, z, xy, xz, yz = map(float, frame.configuration.box)
            own = frame.particles
            yield RawFrame(
                own.position,
                np.array([[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z]]),
                (number + 1) / len(file),
                step=float(frame.configuration.step)
                if file.file.chunk_exists(number, "configuration/step") or not number
                else None,
                is_flat=frame.configuration.dimensions == 2 or None,
                # A frame that leaves a chunk out takes the first frame's, which would undo the unwrapping.
                images=own.image if file.file.chunk_exists(number, "particles/image") else None,
                labels=partial(np.take, own.types, own.typeid),
            )


def ase_images(path: Path, kind: str) -> Iterator[Any]:
    import ase.io

    yield from ase.io.iread(path, format="traj", do_not_split_by_at_sign=True) if kind == "ASE" else vasp_images(path)


def ase_frames(source: Source) -> Iterator[RawFrame]:
    for atoms in ase_images(source.path, source.kind):
        x, y, z = map(bool, atoms.pbc)
        cell = np.array(atoms.cell) if atoms.cell.rank >= 2 else None
        frame = RawFrame(
            atoms.positions, cell, 0.0, 0.1, periodic=(x, y, z), labels=partial(np.array, atoms.symbols, str)
        )
        forces = atoms.calc.results.get("forces") if atoms.calc else None
        yield frame if forces is None else replace(frame, forces=forces.view, force_unit=FORCE_UNITS["metal"])


def h5md_group(file: Any, path: Path) -> Any:
    groups = [group for group in file.get("particles", {}).values() if "position" in group]
    if len(groups) != 1:
        raise InputError(f"{path} has {len(groups)} H5MD groups of particles with positions. Give a file with one.")
    return groups[0]


def h5md_at(group: Any, name: str, frame: int) -> Any:
    """An element, fixed or changing in time, in the frame of the positions that has that number."""
    if (element := group.get(name)) is None or not hasattr(element, "keys"):
        return None if element is None else element[()]
    own, wanted = element["step"], _clock(group["position/step"], frame)
    if len(element["value"]) > frame and _clock(own, frame) == wanted:
        return element["value"][frame]
    return element["value"][0] if len(element["value"]) == 1 else element["value"][own[()].tolist().index(wanted)]


def _clock(dataset: Any, frame: int) -> float:
    return float(dataset[frame] if dataset.shape else dataset[()] * frame + dataset.attrs.get("offset", 0))


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _unit_name(element: Any) -> str:
    """H5MD writes units like '10 kJ mol-1 nm-1'."""
    dataset = element["value"] if hasattr(element, "keys") else element
    return _text(dataset.attrs.get("unit", element.attrs.get("unit", "")))


def _length_unit(element: Any) -> float | None:
    name = _unit_name(element)
    return (units.size_of(name, "length") or labels.nanometres(name)) if name else None


def _h5md_forces(group: Any, frame: int, order: Any) -> Any:
    try:
        return h5md_at(group, "force", frame)[order]
    except ValueError:  # they were saved less often than the positions
        return None


def h5md_frames(source: Source) -> Iterator[RawFrame]:
    """Read with h5py, since MDAnalysis drops the cell's orientation, the boundaries and the ids."""
    import h5py

    with h5py.File(source.path, "r") as file:
        group = h5md_group(file, source.path)
        values, times = (
            group["position/value"] if hasattr(group["position"], "keys") else None,
            group.get("position/time"),
        )
        if values is None:
            raise InputError(f"{source.path} holds no frames of positions. Give a trajectory.")
        unit, box = _length_unit(group["position"]), group.get("box")
        per_ps = times is not None and units.size_of(_unit_name(times), "time")
        boundary = (
            [_text(each) == "periodic" for each in np.atleast_1d(box.attrs.get("boundary", []))]
            if box is not None
            else []
        )
        force_unit = _unit_name(group["force"]) if "force" in group else ""
        pad = 3 - values.shape[2]
        for frame in range(len(values)):
            ids, edges, images = (h5md_at(group, name, frame) for name in ("id", "box/edges", "image"))
            order = np.argsort(ids.ravel()) if ids is not None else slice(None)
            if edges is not None:
                edges = np.pad(np.diag(edges) if edges.ndim == 1 else edges, (0, pad))
                edges = edges * ((_length_unit(box["edges"]) or unit or 1) / (unit or _length_unit(box["edges"]) or 1))
            species = h5md_at(group, "species", frame)
            yield RawFrame(
                np.pad(values[frame][order], ((0, 0), (0, pad))),
                edges,
                (frame + 1) / len(values),
                unit,
                per_ps * _clock(times, frame) if per_ps else None,
                _clock(group["position/step"], frame),
                (boundary[0], boundary[1], [*boundary, False][2]) if len(boundary) > 1 else None,
                pad == 1 or None,
                None if images is None else np.pad(images[order], ((0, 0), (0, pad))),
                None if species is None else partial(species.ravel()[order].astype, str),
                partial(_h5md_forces, group, frame, order) if "force" in group and not pad else None,
                units.size_of(force_unit, "force"),
                force_unit,
                unread=_H5MD_ELEMENTS.others(group),
            )
