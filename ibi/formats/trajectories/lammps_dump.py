"""LAMMPS dumps, read here because their particles may change and their last frame is often cut."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.region import Periodic
from ibi.formats.account import Parts
from ibi.formats.trajectories.raw import RawFrame, Source, Truncated, check_last_row, open_text, take

# Each system's length in nm, and its time in ps. Reduced units keep σ as 1 nm and τ as 1 ps.
UNITS = {
    "real": (0.1, 1e-3),
    "metal": (0.1, 1.0),
    "lj": (1.0, 1.0),
    "nano": (1.0, 1e3),
    "micro": (1e3, 1e6),
    "cgs": (1e7, 1e12),
    "si": (1e9, 1e12),
    "electron": (0.0529177211, 1e-3),
}
# And its force in kJ/mol/nm.
FORCE_UNITS = {
    "real": 41.84,
    "metal": 964.8533212,
    "lj": 1.0,
    "nano": 0.602214076,
    "micro": 602.214076,
    "cgs": 6.02214076e6,
    "si": 6.02214076e11,
    "electron": 49614.7526,
}

_COLUMNS = Parts(used="id|mol|type|element|mass|[xyz](?:s?u?)|[if][xyz]", harmless="v[xyz]|proc|procp1")


@dataclass(frozen=True, eq=False)
class DumpFrame:
    items: dict[str, str]  # those of one line, by name
    columns: list[str]
    rows: list[str]
    cell: Floats
    periodic: Periodic | None

    def text(self, *names: str) -> Any:
        """Those columns (n, names), in the order of the ids if there are any."""
        wanted = [self.columns.index(name) for name in (*names, "id" if "id" in self.columns else names[0])]
        table = np.loadtxt(self.rows, str, usecols=wanted, ndmin=2)
        return table[np.argsort(table[:, -1].astype(np.int64)) if "id" in self.columns else slice(None), :-1]

    def forces(self) -> Floats:
        wanted = [self.columns.index(name) for name in ("fx", "fy", "fz", "id") if name in self.columns]
        table = np.loadtxt(self.rows, usecols=wanted, ndmin=2)
        return table[np.argsort(table[:, 3]) if "id" in self.columns else slice(None), :3]

    def labels(self) -> Any:
        names = [name for name in ("mol", "type", "element") if name in self.columns]
        return np.array(list(map(" ".join, self.text(*names).tolist()))) if names else np.full(len(self.rows), "")


def dump_frames(source: Source) -> Iterator[RawFrame]:
    size, read, system = source.path.stat().st_size, 0, None
    with open_text(source.path) as file:
        while frame := next_dump_frame(file):
            system = frame.items.get("UNITS", system)  # it is written once
            if not read and "id" not in frame.columns:
                source.notes.append(
                    f"{source.path.name} has no atom ids; took its rows in order, where their types allow"
                )
            if not read and system == "lj":
                source.notes.append(f"{source.path.name} is in reduced units: nm stands for σ, and ps for τ")
            length, time = UNITS.get(system or "", (None, None))
            positions, images = _positions(frame, source)
            read += len(frame.rows) * len(frame.rows[0])
            yield RawFrame(
                positions,
                frame.cell,
                read / size,
                length,
                time * float(frame.items["TIME"]) if time and "TIME" in frame.items else None,
                float(clock) if (clock := frame.items.get("TIME", frame.items.get("TIMESTEP"))) else None,
                frame.periodic,
                images=images,
                labels=frame.labels,
                forces=frame.forces if {"fx", "fy", "fz"} <= set(frame.columns) else None,
                force_unit=FORCE_UNITS.get(system or ""),
                is_reduced=system == "lj",
                unread=_COLUMNS.others(frame.columns),
            )


def _positions(frame: DumpFrame, source: Source) -> tuple[Floats, Floats | None]:
    """With the images that unwrap them. A dump of two dimensions may leave z out."""
    columns = frame.columns
    styles = [style for style in ("", "s", "u", "su") if {f"x{style}", f"y{style}"} <= set(columns)]
    if not styles:
        raise InputError(f"{source.path} has no x y z, xu yu zu or xs ys zs columns. Dump the positions.")
    flagged = {"ix", "iy"} <= set(columns) and "u" not in styles[0]
    style = styles[0] if flagged else max(styles, key=lambda each: "u" in each)
    groups = [[name for name in names if name in columns] for names in ([a + style for a in "xyz"], ["ix", "iy", "iz"])]
    wanted = [*groups[0], *groups[1] * flagged, "id" if "id" in columns else groups[0][0]]
    table = np.loadtxt(frame.rows, usecols=[columns.index(name) for name in wanted], ndmin=2)
    table = table[np.argsort(table[:, -1]) if "id" in columns else slice(None), :-1]
    positions, images = (np.pad(part, ((0, 0), (0, 3 - part.shape[1]))) for part in np.hsplit(table, [len(groups[0])]))
    return positions @ frame.cell if "s" in style else positions, images if flagged or "u" in style else None


def next_dump_frame(file: IO[str]) -> DumpFrame | None:
    items: dict[str, str] = {}
    cell, periodic, begun = np.zeros((3, 3)), None, False
    for line in file:
        begun, name = begun or bool(line.strip()), line.strip().removeprefix("ITEM:").strip()
        if name.startswith("BOX BOUNDS"):
            bounds = np.array([row.split() for row in take(file, 3)], dtype=float)
            xy, xz, yz = bounds[:, 2] if bounds.shape[1] == 3 else (0, 0, 0)
            # A tilted cell is given by the upright box around it.
            x, y, z = bounds[:, 1] - bounds[:, 0] - [np.ptp([0, xy, xz, xy + xz]), abs(yz), 0]
            cell = bounds[:, :3] if "abc" in name else np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z]])
            if (
                len(flags := [word == "pp" for word in name.split() if len(word) == 2 and set(word) <= set("pfsm")])
                == 3
            ):
                periodic = flags[0], flags[1], flags[2]
        elif name.startswith("ATOMS"):
            if not (rows := take(file, int(items["NUMBER OF ATOMS"]))):
                raise Truncated
            check_last_row(rows)
            return DumpFrame(items, name.split()[1:] or ["id", "type", "xs", "ys", "zs"], rows, cell, periodic)
        elif line.lstrip().startswith("ITEM:"):
            items[name] = take(file, 1)[0].strip()
    if begun:
        raise Truncated
    return None
