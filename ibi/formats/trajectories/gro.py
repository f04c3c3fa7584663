"""Writing configurations and trajectories in GROMACS's formats."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.frames import Frame
from ibi.formats.atomic import cannot_write


def gro_text(positions: Floats, box: Box, molecule: Ints, names: Sequence[str], resnames: Sequence[str]) -> str:
    """With five decimals, which the format allows, and wider columns if the box needs them."""
    width = max(10, len(f"{np.abs(positions).max():.5f}") + 2)
    lines = [
        f"{(m + 1) % 100_000:5d}{gro_label(resname):<5}{gro_label(name):>5}{(n + 1) % 100_000:5d}"
        + "".join(f"{x:{width}.{width - 5}f}"[:width] for x in xyz)
        for n, (m, name, resname, xyz) in enumerate(zip(molecule, names, resnames, positions, strict=True))
    ]
    cell = box.vectors.ravel()[[0, 4, 8, 1, 2, 3, 5, 6, 7]]
    return "\n".join(
        [
            "Written by ibi",
            str(len(lines)),
            *lines,
            "".join(f" {x:.6f}" for x in cell[: 9 if cell[3:].any() else 3]),
            "",
        ]
    )


def gro_label(name: str) -> str:
    return name.encode("ascii", "replace").decode()[:5]  # the columns count bytes


@contextmanager
def frame_writer(path: Path) -> Iterator[Any]:
    """A function that appends a frame to an XTC, or with its forces to a TRR. It is named only once it is whole."""
    from MDAnalysis.lib.formats.libmdaxdr import TRRFile, XTCFile

    partial, with_forces = path.with_name(f".{path.name}.partial"), path.suffix == ".trr"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with (TRRFile if with_forces else XTCFile)(str(partial), "w") as file:

            def write(frame: Frame) -> None:
                number, positions, cell = file.tell(), frame.positions, frame.box.vectors
                time = number if frame.time is None else frame.time
                if not with_forces:
                    file.write(positions, cell, number, time, 1e4 if frame.box.lengths.max() < 100 else 1e2)
                elif frame.forces is not None:
                    file.write(positions, None, frame.forces, cell, number, time, 0.0, len(positions))

            yield write
        partial.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        if partial.exists():
            partial.unlink()
