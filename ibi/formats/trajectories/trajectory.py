"""A trajectory file as a stream of frames in nm."""

import contextlib
import itertools
import math
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.frames import Frame
from ibi.formats import labels
from ibi.formats.text import require_file
from ibi.formats.trajectories.frame_readers import READERS, RawFrame, library_frames, trajectory_format
from ibi.formats.trajectories.topology import LABELS, Topology

_IN_NM = ("XTC", "TRR", "GRO")
_UNSTATED = ("LAMMPSDUMP", "DATA", "GSD", "XYZ")
_VACUUM = 20  # times the extent of the first frame


@dataclass(eq=False)
class Trajectory:
    """`notes` gathers what the user should know, such as where a damaged file ended."""

    path: Path
    kind: str
    top: Path | None
    scale: float  # nm in the file's unit of length
    span: slice
    length_unit: str | None
    box: Box | None = None
    notes: list[str] = field(default_factory=list)
    on_progress: Callable[[float], None] = lambda done: None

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
    ) -> "Trajectory":
        require_file(path)
        if start < 0 or step < 1 or (stop is not None and stop <= start):
            raise InputError("Frames count from 0: start must be at least 0, stop above start, and step at least 1.")
        kind = trajectory_format(path) or path.suffix[1:].upper()
        scale = 1.0 if kind in _IN_NM else 0.1
        if length_unit and kind in (*_UNSTATED, "DCD"):
            scale = labels.nanometres(length_unit)
        trajectory = cls(path, kind, top, scale, slice(start, stop, step), length_unit)
        if kind in _UNSTATED and not length_unit:
            trajectory.notes.append(f"{path.name} states no unit of length; took Å (--unit changes that)")
        if box is not None:
            trajectory.box = trajectory._given_box(box)
        return trajectory

    @cached_property
    def _first(self) -> RawFrame:
        with contextlib.closing(self._raw_frames()) as frames:
            return next(frames)

    @property
    def size(self) -> int:
        return len(self._first.positions)

    @cached_property
    def topology(self) -> Topology:
        topology = Topology.read(self.top or self.path, self.size)
        if topology.size != self.size:
            raise InputError(
                f"{self.top} has {topology.size} atoms and {self.path} has {self.size}. Give the topology of "
                "this trajectory."
            )
        from MDAnalysis.coordinates.memory import MemoryReader
        from MDAnalysis.lib.mdamath import triclinic_box

        first = self._in_nm(self._first, 0)  # for selections by position, which hold as in the first frame
        topology.universe.load_new(
            10 * first.positions[None], format=MemoryReader, dimensions=triclinic_box(*10 * first.box.vectors)
        )
        return topology

    def allow_vacuum(self) -> bool:
        """If the file has no box, give it one that nothing in it reaches across, and say so."""
        if self.box is not None or self._first.has_cell:
            return False
        extent = float(np.ptp(self._first.positions, axis=0).max()) * self.scale
        self.box = Box.of(_VACUUM * max(math.ceil(np.nan_to_num(extent)), 1))
        return True

    def labels(self) -> list[Any]:
        """Every kind of label that the atoms have."""
        return [
            self.topology.labels(label) for label in LABELS if label != "element" and self.topology.has(f"{label}s")
        ]

    def all_notes(self) -> list[str]:
        return list(dict.fromkeys([*self.notes, *(self.topology.notes if "topology" in vars(self) else [])]))

    def frames(self) -> Iterator[Frame]:
        number = None
        for number, raw in itertools.islice(
            enumerate(self._raw_frames()), self.span.start, self.span.stop, self.span.step
        ):
            if len(raw.positions) != self.size:
                raise InputError(
                    f"{self.path}: frame {number} has {len(raw.positions)} particles and frame 0 has {self.size}. "
                    f"Use the frames before it, with --stop {number}."
                )
            self.on_progress(max(raw.done, number / (self.span.stop or np.inf)))
            yield self._in_nm(raw, number)
        if number is None:
            raise InputError(f"{self.path} has no frame {self.span.start}. Start earlier; frames count from 0.")

    def _in_nm(self, raw: RawFrame, number: int) -> Frame:
        if self.box is None and not raw.has_cell:
            raise InputError(
                f"{self.path} has no periodic box in frame {number}. Give one, like --box '3.1 3.1 3.1 nm'."
            )
        if not np.isfinite(raw.positions).all():
            raise InputError(f"{self.path}: frame {number} holds NaN. Use the frames before it, with --stop {number}.")
        box = self.box or Box.of(np.asarray(raw.cell, dtype=float) * self.scale)
        return Frame(np.asarray(raw.positions, dtype=float) * self.scale, box, raw.time)

    def _raw_frames(self) -> Any:
        frames, read = READERS.get(self.kind, library_frames)(self.path, self.kind), 0
        while True:
            try:
                with warnings.catch_warnings(action="ignore"):
                    frame = next(frames, None)
            except InputError:
                raise
            except Exception as error:  # each reader fails in its own way at a damaged frame
                if read == 0:
                    cause = str(error).strip().split("\n")[0][:200] or "it ends inside frame 0"
                    raise InputError(
                        f"{self.path} cannot be read as a trajectory ({cause}). Give an XTC, TRR, DCD, LAMMPS "
                        "dump, GRO, "
                        "PDB, GSD, NetCDF or XYZ file."
                    ) from None
                self.notes.append(
                    f"{self.path} is truncated or damaged at frame {read} (counting from 0); used the {read} "
                    "frames before it"
                )
                return
            if frame is None:
                if read == 0:
                    raise InputError(f"{self.path} holds no frames.")
                return
            read += 1
            yield frame

    def _given_box(self, text: str) -> Box:
        """One length, three, three with three angles, or nine components; then a unit."""
        number = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
        values = np.array(re.findall(number, text), dtype=float)
        named = set(re.sub(rf"{number}|[,;x×\[\]]", " ", text).split())
        if len(values) not in (1, 3, 6, 9) or len(named) > 1:
            raise InputError(
                f"--box {text}: give 1 or 3 lengths, 3 lengths and 3 angles, or 9 components, and one unit."
            )
        cell: Floats = values.reshape(3, 3) if len(values) == 9 else np.diag(np.resize(values[:3], 3))
        if len(values) == 6:
            from MDAnalysis.lib.mdamath import triclinic_vectors

            cell = triclinic_vectors(values, dtype=np.float64)
        shape = Box.of(cell)
        extent = float(np.ptp(self._first.positions * self.scale @ shape.inverse, axis=0).max())
        if named:
            size = labels.nanometres(named.pop())
            if extent / size < 0.3:
                self.notes.append(f"the coordinates span only {extent / size:.0%} of the box given; check both units")
            return Box.of(cell * size)
        fitting = [name for name in ("nm", "Å") if 0.6 < extent / labels.nanometres(name) < 2.5]
        if len(fitting) != 1:
            raise InputError(f"--box {text} needs a unit, like '{text} nm' or '{text} A'.")
        self.notes.append(f"--box has no unit; took {fitting[0]}, the only one that fits the coordinates")
        return Box.of(cell * labels.nanometres(fitting[0]))
