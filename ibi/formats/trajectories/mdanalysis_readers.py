"""Frames that MDAnalysis decodes, with what its readers leave out or assume."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ibi.core.errors import InputError
from ibi.formats.trajectories.raw import RawFrame, Source, Truncated, open_text, take
from ibi.formats.trajectories.universes import universe_of

# Programs whose DCD files keep their time step in CHARMM's unit. LAMMPS writes its own, and VMD a placeholder.
_TIMED_DCD = re.compile(r"NAMD|OpenMM|DCDWriter|CHARMM|^\s*\*")
_IN_NM = ("TRZ", "TRC", "TNG")  # MDAnalysis converts these to Å; formats that it takes as Å state no unit
_SLAB, _LATTICES = 6, (0, 1, 2, 3, 6)  # DL_POLY's boundary keys: the others' cell is no lattice


def xdr_frames(source: Source) -> Iterator[RawFrame]:
    """XTC and TRR. The low-level reader needs no index, so it leaves no files beside the trajectory."""
    from MDAnalysis.lib.formats import libmdaxdr

    path, kind = source.path, source.kind
    size, reached, without_positions = path.stat().st_size, 0, 0
    with getattr(libmdaxdr, f"{kind}File")(str(path)) as file:
        for frame in file:
            reached = file._bytes_tell()
            if kind == "TRR" and not frame.hasx:
                without_positions += frame.hasf
                continue
            forces = frame.f.copy if kind == "TRR" and frame.hasf else None
            yield RawFrame(frame.x, frame.box, reached / size, 1.0, float(frame.time), forces=forces, force_unit=1.0)
    if without_positions:
        source.notes.append(f"left out {without_positions:,} frames of {path.name} that have forces and no positions")
    if reached < size:
        raise Truncated


def library_frames(source: Source, **options: Any) -> Iterator[RawFrame]:
    from MDAnalysis.coordinates.core import get_reader_for

    path, kind = source.path, source.kind
    if kind in ("TRJ", "TRZ"):
        if source.top is None:
            raise InputError(f"{path} does not say how many atoms it has. Give its topology with --top.")
        options["n_atoms"] = len(universe_of(source.top, 0).atoms)
    try:
        reader_class = get_reader_for(str(path), format=kind)
    except (ValueError, TypeError):
        raise ValueError("its format is not known, or has no coordinates; a topology goes to --top") from None
    with reader_class(str(path), **options) as reader:
        title = reader._file.header["remarks"] if kind == "DCD" else ""
        timed = kind == "TRZ" or bool(_TIMED_DCD.search(title))
        total, count, unit = len(reader), 0, None if "LAMMPS" in title else 0.1
        for count, step in enumerate(reader, 1):
            cell = None if step.dimensions is None else np.array(step.triclinic_dimensions, dtype=float)
            frame = RawFrame(step.positions.copy(), cell, count / total, unit, float(step.time) if timed else None)
            # MDAnalysis brings this format's forces to kJ/mol/Å, and leaves the others' as they are.
            has_forces = step.has_forces and kind == "TNG"
            yield replace(frame, forces=step.forces.copy().view, force_unit=10.0) if has_forces else frame
        if kind == "DCD":
            file = reader._file
            total += (path.stat().st_size - file._header_size - file._firstframesize) % file._framesize > 0
    if count < total:
        raise Truncated


def amber_frames(source: Source) -> Iterator[RawFrame]:
    """A text trajectory has only the box's lengths. Its angles are the topology's."""
    from MDAnalysis.lib.mdamath import triclinic_vectors

    angle = 90.0
    if source.top:
        with open_text(source.top) as file:
            after = itertools.dropwhile(lambda line: not line.startswith("%FLAG BOX_DIMENSIONS"), file)
            angle = next((float(line[:16]) for line in after if not line.startswith("%")), angle)
    octahedron = abs(angle - 109.47) < 0.01
    if abs(angle - 90) > 1e-3 and not octahedron:
        raise InputError(f"{source.path} is in a tilted box, whose angles it does not hold. Convert it to NetCDF.")
    for frame in library_frames(source):
        if octahedron and frame.cell is not None:
            frame = replace(frame, cell=triclinic_vectors([*np.diag(frame.cell), *[angle] * 3]))
        yield frame


def restart_frames(source: Source) -> Iterator[RawFrame]:
    """Amber's text restart. MDAnalysis leaves its last line, the box, unread."""
    from MDAnalysis.lib.mdamath import triclinic_vectors

    frame = next(library_frames(source))
    with open_text(source.path) as file:
        rows = [line for line in itertools.islice(file, 2, None) if line.strip()]
    each = -(-len(frame.positions) // 2)  # lines of positions, and as many of any velocities
    if len(rows) not in (each + 1, 2 * each + 1) or (each == 1 and len(rows) == 2):
        yield frame
        return
    numbers = [float(rows[-1][k : k + 12]) for k in range(0, len(rows[-1].rstrip()), 12)]
    yield replace(frame, cell=triclinic_vectors([*numbers, 90, 90, 90][:6], dtype=np.float64))


def dl_poly_frames(source: Source) -> Iterator[RawFrame]:
    """HISTORY and CONFIG. MDAnalysis keeps only the cell's shape, so its vectors and the time are read beside it."""
    history = source.kind == "HISTORY"
    with open_text(source.path) as file:
        heading = take(file, 2)[1]
        if (boundary := int(heading.split()[1])) not in _LATTICES:
            raise InputError(
                f"{source.path} has DL_POLY's boundary key {boundary}, which is not supported. Use a parallelepiped."
            )
        stamps = (line.split() for line in file if line.startswith("timestep")) if history else iter([[]])
        for frame, stamp in zip(library_frames(source), stamps, strict=False):
            cell = np.array([row.split()[:3] for row in take(file, 3)], dtype=float) if boundary else None
            time = float(stamp[6]) if len(stamp) > 6 else float(stamp[1]) * float(stamp[5]) if len(stamp) > 5 else None
            yield replace(frame, cell=cell, time=time, periodic=(True, True, False) if boundary == _SLAB else None)
        if next(stamps, None):
            raise Truncated
