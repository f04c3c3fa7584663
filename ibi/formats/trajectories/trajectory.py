"""A trajectory file as a stream of frames in nm."""

import contextlib
import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError
from ibi.core.frames import Frame
from ibi.core.region import EVERYWHERE, Periodic, flat_axis
from ibi.formats import account, labels
from ibi.formats.text import require_file
from ibi.formats.trajectories.detection import plain_suffix, trajectory_format
from ibi.formats.trajectories.force_balance import ForceBalance
from ibi.formats.trajectories.frame_readers import raw_frames
from ibi.formats.trajectories.frames_read import FramesRead
from ibi.formats.trajectories.given_box import given_cell, given_periodic
from ibi.formats.trajectories.lammps_dump import FORCE_UNITS, UNITS
from ibi.formats.trajectories.raw import LibraryFailure, RawFrame, Source, quietly
from ibi.formats.trajectories.topology import LABELS, Topology

FORMATS = "XTC, TRR, DCD, NetCDF, H5MD, GSD, GRO, PDB, XYZ, or a file of LAMMPS, VASP, ASE, DL_POLY or Amber"
_UNIT_MAY_BE_GIVEN = ("LAMMPSDUMP", "DATA", "GSD", "XYZ", "DCD", "H5MD", "NCDF", "TABLE")
_FRAMES_WITHOUT_FORCES = {"TRR": 500}  # how far they are looked for; in other files, only in the first two frames
_VACUUM = 20  # times the extent of the first frame
_THINNEST = 1e-3  # of the longest side, for the region of a few atoms that lie in a plane
_STRAYING = 1.1  # of the distance between walls, that particles may span


@dataclass(eq=False)
class Trajectory:
    """`notes` gathers what the user should know, such as what was assumed, or where a damaged file ended."""

    source: Source
    span: slice
    length_unit: str | None
    periodic: Periodic | None = None
    dimensions: int | None = None
    cell: Floats | None = None  # in nm, in place of the file's
    on_progress: Callable[[float], None] = lambda done: None
    force_scale: float | None = None  # kJ/mol/nm in the file's unit of force, once forces have been asked for
    _is_accounted_for: bool = False

    @classmethod
    def open(
        cls,
        path: Path,
        top: Path | None = None,
        box: str | None = None,
        length_unit: str | None = None,
        start: int = 0,
        stop: int | None = None,
        step: int = 1,
        periodic: str | None = None,
        dimensions: int | None = None,
    ) -> "Trajectory":
        """`box` is its lengths, or the path of CP2K's cell file."""
        require_file(path)
        if start < 0 or step < 1 or (stop is not None and stop <= start):
            raise InputError("Frames count from 0: start must be at least 0, stop above start, and step at least 1.")
        if cell_file := Path(box) if box and box.endswith(".cell") else None:
            require_file(cell_file)
        source = Source(path, trajectory_format(path) or plain_suffix(path).upper(), top, cell_file)
        given = given_periodic(periodic) if periodic else None
        trajectory = cls(source, slice(start, stop, step), length_unit, given, dimensions)
        if box is not None and cell_file is None:
            trajectory.cell = given_cell(box, trajectory._first.positions * trajectory.scale, source.notes)
        return trajectory

    @property
    def path(self) -> Path:
        return self.source.path

    @property
    def top(self) -> Path | None:
        return self.source.top

    @property
    def notes(self) -> list[str]:
        return self.source.notes

    @cached_property
    def _first(self) -> RawFrame:
        with contextlib.closing(self._raw_frames()) as frames:
            return next(frames)

    @cached_property
    def scale(self) -> float:
        """nm in the file's unit of length. A pixel's may be given with its size, as '0.1 um'."""
        name, stated = self.path.name, self._first.unit
        if self.length_unit and self.source.kind in _UNIT_MAY_BE_GIVEN and not (stated and self.source.kind == "NCDF"):
            size, unit = re.fullmatch(r"\s*(\d*\.?\d+(?:e-?\d+)?)?\s*(.*)", self.length_unit, re.S).groups()  # type: ignore[union-attr]
            return (float(size or 1) or 1.0) * labels.nanometres(unit)
        if self.length_unit and not math.isclose(labels.nanometres(self.length_unit), stated or 0):
            self.notes.append(f"{name} has a unit of its own, so --unit was not used")
        if stated is None and self.source.kind == "TABLE":
            raise InputError(f"{self.path} states no unit of length. Give it, or a pixel's size, like --unit '0.1 um'.")
        self.notes.extend([] if stated else [f"{name} states no unit of length; took Å (--unit changes that)"])
        return stated or 0.1

    @property
    def states_length_unit(self) -> bool:
        return self._first.unit is not None

    @property
    def is_reduced(self) -> bool:
        """Whether the file says so."""
        return self._first.is_reduced

    def use_units(self, system: str) -> None:
        """Take the unit of length of one of LAMMPS's systems."""
        vars(self)["scale"] = UNITS[system][0]

    @property
    def size(self) -> int:
        return len(self._first.positions)

    @cached_property
    def topology(self) -> Topology:
        topology = Topology.read(self.top or self.path, self.size)
        if topology.size != self.size:
            raise InputError(
                f"{self.top or 'Its topology'} has {topology.size} atoms and {self.path} has {self.size}. Give the "
                "topology of this trajectory."
            )
        first = self._in_nm(replace(self._first, images=None), 0)  # selections by position hold as in this frame
        topology.place(first.upright() if np.triu(first.box.vectors, 1).any() else first, self.path)
        if account.is_wanted():
            account.record(self.top or self.path, f"{topology.size:,} particles: {topology.species()}".rstrip(": "))
            self._record(self._foreseen_frames(), first)
        return topology

    def _foreseen_frames(self) -> str:
        if not 0 < self._first.done <= 1:
            return ""
        frames = round(1 / self._first.done)
        return "1 frame" if frames == 1 else f"about {frames:,} frames"

    def allow_vacuum(self) -> bool:
        """If the file has no box, give it one that nothing in it reaches across, and say so."""
        if self.cell is not None or self._first.has_cell:
            return False
        extent = float(np.ptp(self._first.positions, axis=0).max()) * self.scale
        self.cell = np.eye(3) * _VACUUM * max(math.ceil(np.nan_to_num(extent)), 1)
        self.periodic, self.dimensions = EVERYWHERE, 3
        return True

    @cached_property
    def _with_forces(self) -> RawFrame | None:
        """The first frame that is asked for and has any. They may be saved less often than the positions."""
        last = self.span.start + self.span.step * _FRAMES_WITHOUT_FORCES.get(self.source.kind, 2)
        with contextlib.closing(self._raw_frames()) as frames:
            asked = itertools.islice(frames, self.span.start, min(last, self.span.stop or last), self.span.step)
            return next((frame for frame in asked if frame.forces), None)

    @property
    def has_forces(self) -> bool:
        return self._with_forces is not None

    @property
    def states_force_unit(self) -> bool:
        frame = self._with_forces
        return frame is not None and bool(frame.force_unit or frame.force_unit_name)

    def read_forces(self, system: str | None) -> None:
        """Have the frames carry their forces. `system` is LAMMPS's name for the units of a file that states none."""
        first = self._with_forces
        if first is None:
            next(self.frames())  # which says so, if it is the frames that are missing
            others = f" It has {account.listed(self._first.unread)}: name the one to use 'forces'."
            raise InputError(
                f"{self.path} holds no forces. Save them with the positions: fx fy fz in a LAMMPS dump, or nstfout in "
                "GROMACS, which writes them to the TRR." + others * bool(self._first.unread)
            )
        if first.force_unit_name and not first.force_unit and system is None:
            raise InputError(
                f"{self.path} has its forces in '{first.force_unit_name[:60]}', which is not known here. Add LAMMPS's "
                "name for its units, like 'units: real'."
            )
        if system is None and self.source.kind == "XYZ":
            self.notes.append(f"{self.path.name} states no unit of force; took eV/Å")
            system = "metal"
        if first.force_unit is None and system is None:
            raise InputError(f"{self.path} does not state its units. Add LAMMPS's name for them, like 'units: real'.")
        if system and first.force_unit and not math.isclose(FORCE_UNITS[system], first.force_unit):
            self.notes.append(f"{self.path.name} has units of its own, so '{system}' was not used")
        if system and self._first.unit is None and self.length_unit is None:
            self.use_units(system)
        self.force_scale = first.force_unit or FORCE_UNITS[system or ""]

    def labels(self) -> list[Any]:
        """Every kind of label that the atoms have."""
        return [
            self.topology.labels(label) for label in LABELS if label != "element" and self.topology.has(f"{label}s")
        ]

    def all_notes(self) -> list[str]:
        return list(dict.fromkeys([*self.notes, *(self.topology.notes if "topology" in vars(self) else [])]))

    def frames(self, labelled: bool = True) -> Iterator[Frame]:
        """Each particle has the type that the topology gives it. Without `labelled`, only as the file has them.

        Only a table's frames may differ in their number of particles, and only without `labelled`.
        """
        read, balance = FramesRead(), None
        for number, raw in itertools.islice(
            enumerate(self._raw_frames()), self.span.start, self.span.stop, self.span.step
        ):
            if len(raw.positions) != self.size and (labelled or self.source.kind != "TABLE"):
                raise InputError(
                    f"{self.path}: frame {number} has {len(raw.positions)} particles and frame 0 has {self.size}. "
                    f"Use the frames before it, with --stop {number}."
                )
            self.on_progress(max(raw.done, number / (self.span.stop or np.inf)))
            frame = self._in_nm(raw, number)
            order = self._order(raw, number) if labelled and number and raw.labels else None
            if self.force_scale and (forces := self._forces(raw, number, order)) is not None:
                balance = balance or self._balance(forces)
                forces[balance.counted_twice] = 0.0
                frame = replace(frame, forces=forces)
            read.add(number, raw.time, frame.forces is not None)
            yield frame if order is None else replace(frame, positions=frame.positions[order], is_reordered=True)
        if not read.count:
            raise InputError(f"{self.path} has no frame {self.span.start}. Start earlier; frames count from 0.")
        self.notes.extend(read.notes(self.path.name, bool(self.force_scale)))
        self._record(str(read), frame, is_final=True)

    def _record(self, frames: str, frame: Frame, is_final: bool = False) -> None:
        """File its account, once with an estimate of the frames, and again when they are known."""
        if self._is_accounted_for and not is_final:
            return
        self._is_accounted_for = is_final
        box = "a box of " + " × ".join(f"{length:.4g}" for length in frame.box.lengths) + " nm"
        units = f"lengths in {labels.length_name(self.scale)}"
        units += f", forces in {self.force_scale:.6g} kJ/mol/nm" if self.force_scale else ""
        account.record(self.path, frames, box, units, unread=self._first.unread, topic="frames")

    def _forces(self, raw: RawFrame, number: int, order: Ints | None) -> Floats | None:
        forces = raw.forces() if raw.forces else None
        if forces is None or not self.force_scale:
            return None
        if not np.isfinite(forces).all():
            raise InputError(f"{self.path}: the forces of frame {number} hold NaN. Use the frames before it.")
        return self.force_scale * np.asarray(forces, float)[() if order is None else order]

    def _balance(self, forces: Floats) -> ForceBalance:
        balance = ForceBalance.of(forces, self.topology.virtual_sites(), self.path.name)
        self.notes.extend(balance.notes)
        return balance

    @cached_property
    def _first_labels(self) -> Any:
        return self._first.labels and self._first.labels()

    def _order(self, raw: RawFrame, number: int) -> Ints | None:
        """Rows that give the frame the first frame's types, if it has others. Structure does not mind who is who."""
        assert raw.labels
        own, first = raw.labels(), self._first_labels
        if np.array_equal(own, first):
            return None
        ranks, places = np.argsort(own, kind="stable"), np.argsort(first, kind="stable")
        if not np.array_equal(own[ranks], first[places]) or (self.top and len(self.topology.bonds())):
            raise InputError(
                f"{self.path}: in frame {number} the particles are not those of frame 0, in type or in their bonds. "
                f"Use the frames before it, with --stop {number}; or measure all particles alike, without selections."
            )
        self.notes.append(f"the types or the order of the particles in {self.path.name} change; each frame's were used")
        return ranks[np.argsort(places)]

    @cached_property
    def _flat(self) -> int | None:
        """The axis that a trajectory of two dimensions lacks."""
        cell = self._first.cell if self.cell is None else self.cell
        missing = [] if cell is None else np.flatnonzero(~np.asarray(cell).any(axis=1)).tolist()
        if self.dimensions == 3 and not missing:
            return None
        found = missing[0] if len(missing) == 1 else flat_axis(self._first.positions)
        return 2 if found is None and (self.dimensions == 2 or self._first.is_flat) else found

    def _in_nm(self, raw: RawFrame, number: int) -> Frame:
        periodic, positions = self.periodic or raw.periodic or EVERYWHERE, np.asarray(raw.positions, dtype=float)
        if not np.isfinite(positions).all():
            raise InputError(f"{self.path}: frame {number} holds NaN. Use the frames before it, with --stop {number}.")
        cell = (
            self.cell if self.cell is not None else np.asarray(raw.cell, float) * self.scale if raw.has_cell else None
        )
        if self.cell is not None and not raw.has_cell:  # a file without a cell says nothing of this one's faces
            periodic = self.periodic or EVERYWHERE
        if cell is None and self.periodic and not any(periodic):
            extents = np.ptp(self._first.positions, axis=0) * self.scale * (self.size + 1) / max(self.size - 1, 1)
            cell = np.diag(np.maximum(extents, _THINNEST * (extents.max() or 1.0)))
            self.notes.append("there is no box, so the region is the one that the first frame's particles span")
        if cell is None:
            raise InputError(
                f"{self.path} has no periodic box in frame {number}. Give one, like --box '3.1 3.1 3.1 nm'; or for a "
                "cluster, --periodic none."
            )
        positions = positions * self.scale + (0 if raw.images is None else raw.images @ cell)
        if (flat := self._flat) is not None:
            if not (self.dimensions == 2 or raw.is_flat or flat_axis(positions) == flat) and np.ptp(positions[:, flat]):
                raise InputError(
                    f"{self.path} is flat in its first frame or its box, but not in frame {number}. Say which it is, "
                    "with --dimensions 2 or 3, and give a box of as many."
                )
            positions[:, flat] = 0.0
        frame = Frame.in_cell(positions, cell, periodic, flat)
        if (region := frame.region) and (
            np.ptp(positions @ region.cell.inverse, axis=0)[region.walled] > _STRAYING
        ).any():
            raise InputError(
                f"{self.path}: in frame {number} particles lie outside the box where it is not periodic. Give a box "
                "that holds them, or name its periodic directions with --periodic."
            )
        return replace(frame, time=raw.time, step=raw.step, is_unwrapped=raw.images is not None)

    def _raw_frames(self) -> Any:
        frames, read = raw_frames(self.source), 0
        while True:
            try:
                with quietly():
                    frame = next(frames, None)
            except LibraryFailure as cause:
                if read == 0:
                    raise InputError(
                        f"{self.path} cannot be read as a trajectory ({str(cause) or 'it ends inside frame 0'}). "
                        f"Give {FORMATS}."
                    ) from None
                self.notes.append(
                    f"{self.path} is truncated or damaged at frame {read} (counting from 0); used the {read} "
                    "frames before it"
                )
                return
            if frame is None or (read == 0 and not len(frame.positions)):
                if read == 0:
                    raise InputError(f"{self.path} holds no frames.")
                return
            read += 1
            yield frame
