"""Frames from each trajectory format, streamed in the file's own unit of length.

MDAnalysis decodes the binary formats. Where its readers lose something without a word (the later frames
of a GRO file, the cell of an extended XYZ or of a PDB with one CRYST1, the end of a cut file), the frames
are read here.
"""

import bz2
import gzip
import itertools
import re
import shutil
import struct
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError


@dataclass(frozen=True, eq=False)
class RawFrame:
    positions: Floats
    cell: Floats | None
    time: float | None  # in ps
    done: float  # the share of the file read so far

    @property
    def has_cell(self) -> bool:
        return self.cell is not None and bool(np.abs(self.cell).sum(axis=1).all())


class Truncated(Exception):
    """The file ends inside a frame."""


def open_text(path: Path) -> IO[str]:
    with path.open("rb") as file:
        magic = file.read(3)
    opener: Any = gzip.open if magic[:2] == b"\x1f\x8b" else bz2.open if magic == b"BZh" else open
    encoding = "utf-16" if magic[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return opener(path, "rt", encoding=encoding, errors="replace")  # type: ignore[no-any-return]


def xdr_frames(path: Path, kind: str) -> Iterator[RawFrame]:
    """XTC and TRR. The low-level reader needs no index, so it leaves no files beside the trajectory."""
    from MDAnalysis.lib.formats import libmdaxdr

    size, reached = path.stat().st_size, 0
    with getattr(libmdaxdr, f"{kind}File")(str(path)) as file:
        for frame in file:
            reached = file._bytes_tell()
            if kind == "XTC" or frame.hasx:
                yield RawFrame(frame.x, frame.box, float(frame.time), reached / size)
    if reached < size:
        raise Truncated


def _take(file: IO[str], count: int) -> list[str]:
    lines = list(itertools.islice(file, count))
    if len(lines) < count:
        raise Truncated
    return lines


def gro_frames(path: Path, _: str) -> Iterator[RawFrame]:
    size, read = path.stat().st_size, 0
    with open_text(path) as file:
        for title in file:
            if not (counted := next(file, "")).strip() and not title.strip():
                continue
            *atoms, last = _take(file, int(counted) + 1)
            width = atoms[0].index(".", atoms[0].index(".", 20) + 1) - atoms[0].index(".", 20)
            positions = np.array(
                [[line[20 + k * width : 20 + (k + 1) * width] for k in range(3)] for line in atoms],
                dtype=float,
            )
            numbers = np.array(last.split(), dtype=float)
            if len(numbers) not in (3, 9):
                raise Truncated
            cell = np.diag(numbers) if len(numbers) == 3 else numbers[[0, 3, 4, 5, 1, 6, 7, 8, 2]].reshape(3, 3)
            time, read = re.search(r"\bt=\s*([-\d.e+]+)", title), read + len(atoms) * len(atoms[0])
            yield RawFrame(positions, cell, float(time[1]) if time else None, read / size)


def pdb_frames(path: Path, _: str) -> Iterator[RawFrame]:
    """A CRYST1 record holds until the next one."""
    from MDAnalysis.lib.mdamath import triclinic_vectors

    size, read, cell, first_count = path.stat().st_size, 0, None, 0
    rows: list[tuple[str, str, str]] = []
    with open_text(path) as file:
        for line in itertools.chain(file, [""]):
            read += len(line)
            if line.startswith(("ATOM  ", "HETATM")):
                rows.append((line[30:38], line[38:46], line[46:54]))
            elif rows and (line.startswith(("END", "MODEL", "CRYST1")) or not line):
                if not line and len(rows) < first_count:
                    raise Truncated
                yield RawFrame(np.array(rows, dtype=float), cell, None, read / size)
                rows, first_count = [], first_count or len(rows)
            if line.startswith("CRYST1"):
                numbers = [float(line[a:b]) for a, b in itertools.pairwise((6, 15, 24, 33, 40, 47, 54))]
                cell = None if numbers[:3] == [1, 1, 1] else triclinic_vectors(numbers, dtype=np.float64)


def xyz_columns(comment: str) -> tuple[int, int]:
    """Where the species and the first coordinate stand, from extended XYZ's Properties."""
    match = re.search(r'Properties="?([^\s"]+)', comment, re.I)
    fields = match[1].lower().split(":") if match else ["species", "s", "1", "pos", "r", "3"]
    starts = dict(zip(fields[::3], itertools.accumulate([0, *map(int, fields[2::3])]), strict=False))
    return starts.get("species", starts.get("type", starts.get("z", 0))), starts["pos"]


def xyz_frames(path: Path, _: str) -> Iterator[RawFrame]:
    size, read = path.stat().st_size, 0
    with open_text(path) as file:
        for counted in file:
            if counted.strip():
                comment, *atoms = _take(file, int(counted) + 1)
                first = xyz_columns(comment)[1]
                if not atoms[-1].endswith("\n") and read and len(atoms[-1].split()[-1]) < len(atoms[0].split()[-1]) - 2:
                    raise Truncated
                lattice, read = (
                    re.search(r'Lattice\s*=\s*"([^"]*)"', comment, re.I),
                    read + len(atoms) * len(atoms[0]),
                )
                cell = np.array(lattice[1].split(), dtype=float).reshape(3, 3) if lattice else None
                yield RawFrame(
                    np.loadtxt(atoms, usecols=range(first, first + 3), ndmin=2, comments=None),
                    cell,
                    None,
                    read / size,
                )


def gsd_frames(path: Path, _: str) -> Iterator[RawFrame]:
    import gsd.hoomd

    with gsd.hoomd.open(path) as file:
        for number, frame in enumerate(file, 1):
            x, y, z, xy, xz, yz = map(float, frame.configuration.box)
            cell = np.array([[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z]])
            yield RawFrame(frame.particles.position, cell, None, number / len(file))


def dump_frames(path: Path, _: str) -> Iterator[RawFrame]:
    """LAMMPS dumps, read here because their particle count may change and their last frame is often cut."""
    size, read = path.stat().st_size, 0
    with open_text(path) as file:
        while found := next_dump_frame(file):
            columns, atoms, cell = found
            style = next((s for s in ("", "u", "s", "su") if all(f"{axis}{s}" in columns for axis in "xyz")), None)
            if style is None:
                raise InputError(f"{path} has no x y z, xu yu zu or xs ys zs columns. Dump the positions.")
            wanted = [
                columns.index(name)
                for name in (f"x{style}", f"y{style}", f"z{style}", "id" if "id" in columns else f"x{style}")
            ]
            table, read = np.loadtxt(atoms, usecols=wanted, ndmin=2), read + len(atoms) * len(atoms[0])
            positions = table[np.argsort(table[:, 3]) if "id" in columns else slice(None), :3]
            yield RawFrame(positions @ cell if "s" in style else positions, cell, None, read / size)


def next_dump_frame(file: IO[str]) -> tuple[list[str], list[str], Floats] | None:
    """The column names, atom lines and cell of the next frame."""
    count, cell, begun = 0, np.zeros((3, 3)), False
    for line in file:
        begun |= bool(line.strip())
        if line.startswith("ITEM: NUMBER OF ATOMS"):
            count = int(_take(file, 1)[0])
        elif line.startswith("ITEM: BOX BOUNDS"):
            bounds = np.array([row.split() for row in _take(file, 3)], dtype=float)
            xy, xz, yz = bounds[:, 2] if bounds.shape[1] == 3 else (0, 0, 0)
            # A tilted cell is given by the upright box around it.
            x, y, z = bounds[:, 1] - bounds[:, 0] - [np.ptp([0, xy, xz, xy + xz]), abs(yz), 0]
            cell = bounds[:, :3] if "abc" in line else np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z]])
        elif line.startswith("ITEM: ATOMS"):
            atoms = _take(file, count)
            if not atoms or not atoms[-1].endswith("\n"):
                raise Truncated
            return line.split()[2:], atoms, cell
    if begun:
        raise Truncated
    return None


def library_frames(path: Path, kind: str) -> Iterator[RawFrame]:
    from MDAnalysis.coordinates.core import get_reader_for

    with get_reader_for(str(path), format=kind)(str(path)) as reader:
        total, count = len(reader), 0
        for count, step in enumerate(reader, 1):
            cell = None if step.dimensions is None else np.array(step.triclinic_dimensions, dtype=float)
            yield RawFrame(
                step.positions.copy(),
                cell,
                float(step.time) if kind in ("DCD", "NCDF") else None,
                count / total,
            )
        if kind == "DCD":
            file = reader._file
            total += (path.stat().st_size - file._header_size - file._firstframesize) % file._framesize > 0
    if count < total:
        raise Truncated


def data_options(path: Path) -> dict[str, str]:
    """MDAnalysis must be told the atom style of a LAMMPS data file that has no molecule column."""
    with open_text(path) as file:
        lines = itertools.dropwhile(lambda line: not line.startswith("Atoms"), file)
        heading, first = next(lines, ""), next((line for line in lines if line.strip()), "")
    if "charge" in heading:
        return {"atom_style": "id type charge x y z"}
    return {"atom_style": "id type x y z"} if len(first.split("#")[0].split()) in (5, 8) else {}


def data_frames(path: Path, kind: str) -> Iterator[RawFrame]:
    import MDAnalysis

    step = MDAnalysis.Universe(str(path), format=kind, to_guess=(), **data_options(path)).trajectory.ts
    yield RawFrame(step.positions, step.triclinic_dimensions, None, 1.0)


def netcdf_frames(path: Path, kind: str) -> Iterator[RawFrame]:
    """A cut NetCDF file will not open, so a copy is read whose header counts only the whole frames."""
    from scipy.io import netcdf_file

    def opens(file: Path) -> bool:
        try:
            netcdf_file(file, mmap=True).close()
        except (ValueError, TypeError, IndexError):
            return False
        return True

    if opens(path):
        yield from library_frames(path, kind)
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copyfile(path, Path(folder) / "whole.nc"))
        with copy.open("r+b", buffering=0) as file:
            low, high = 0, struct.unpack(">4xi", file.read(8))[0]
            while True:
                file.seek(4)
                file.write(struct.pack(">i", middle := (low + high) // 2))
                if middle == low:
                    break
                low, high = (middle, high) if opens(copy) else (low, middle)
        yield from library_frames(copy, kind)
    raise Truncated


Reader = Callable[[Path, str], Iterator[RawFrame]]
READERS: dict[str, Reader] = {
    "XTC": xdr_frames,
    "TRR": xdr_frames,
    "GRO": gro_frames,
    "PDB": pdb_frames,
    "XYZ": xyz_frames,
    "GSD": gsd_frames,
    "LAMMPSDUMP": dump_frames,
    "NCDF": netcdf_frames,
    "DATA": data_frames,
}

_MAGIC = {
    b"\0\0\x07\xcb": "XTC",
    b"\0\0\x07\xe7": "XTC",
    b"\0\0\x07\xc9": "TRR",
    b"CDF\x01": "NCDF",
    b"CDF\x02": "NCDF",
    b"\xdf\x65\xdf\x65": "GSD",
}
_SUFFIXES = {
    "gro": "GRO",
    "pdb": "PDB",
    "ent": "PDB",
    "xyz": "XYZ",
    "extxyz": "XYZ",
    "data": "DATA",
    "lmp": "DATA",
}


def trajectory_format(path: Path) -> str | None:
    """MDAnalysis's name for the format, from the content where it tells; None if it is no trajectory."""
    with path.open("rb") as file:
        head = file.read(8)
    if kind := _MAGIC.get(head[:4], "DCD" if head[4:] == b"CORD" else None):
        return kind
    try:
        with open_text(path) as text:
            start = text.read(20_000)
    except (OSError, EOFError, UnicodeError):
        start = ""
    if start.lstrip().startswith("ITEM:"):
        return "LAMMPSDUMP"
    if re.search(r"^(?:CRYST1|ATOM  |HETATM)", start, re.M):
        return "PDB"
    if re.search(r"^\s*\d+ atoms\b", start, re.M) and "xlo" in start:
        return "DATA"
    if re.match(r"\s*\d+[ \t]*\n.*(?:Lattice=|\n\s*[A-Za-z]\S*(?:\s+[-+\d.eE]+){3})", start):
        return "XYZ"
    suffix = next((s[1:].lower() for s in reversed(path.suffixes) if s not in (".gz", ".bz2")), "")
    return _SUFFIXES.get(suffix) if suffix not in ("data", "lmp") else None
