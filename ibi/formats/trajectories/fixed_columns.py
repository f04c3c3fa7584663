"""GRO and PDB. MDAnalysis would lose a GRO file's later frames, and the cell of a PDB file with one CRYST1."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from ibi.formats.trajectories.raw import RawFrame, Source, Truncated, open_text, take


def gro_frames(source: Source) -> Iterator[RawFrame]:
    size, read = source.path.stat().st_size, 0
    with open_text(source.path) as file:
        for title in file:
            if not (counted := next(file, "")).strip() and not title.strip():
                continue
            *atoms, last = take(file, int(counted) + 1)
            width = atoms[0].index(".", atoms[0].index(".", 20) + 1) - atoms[0].index(".", 20)
            positions = np.array(
                [[line[20 + k * width : 20 + (k + 1) * width] for k in range(3)] for line in atoms],
                dtype=float,
            )
            words = (
                last.split() if len(last.split()) in (3, 9) else re.findall(r"-?\d+\.\d{5}", last)
            )  # a huge box's touch
            numbers = np.array(words, dtype=float)
            if len(numbers) not in (3, 9):
                raise Truncated
            cell = np.diag(numbers) if len(numbers) == 3 else numbers[[0, 3, 4, 5, 1, 6, 7, 8, 2]].reshape(3, 3)
            time, read = re.search(r"\bt=\s*([-\d.e+]+)", title), read + len(atoms) * len(atoms[0])
            yield RawFrame(positions, cell, read / size, 1.0, float(time[1]) if time else None)


def pdb_frames(source: Source) -> Iterator[RawFrame]:
    """A CRYST1 record holds until the next one."""
    from MDAnalysis.lib.mdamath import triclinic_vectors

    size, read, cell, first_count = source.path.stat().st_size, 0, None, 0
    rows: list[tuple[str, str, str]] = []
    with open_text(source.path) as file:
        for line in itertools.chain(file, [""]):
            read += len(line)
            if line.startswith(("ATOM  ", "HETATM")):
                rows.append((line[30:38], line[38:46], line[46:54]))
                if line[16] == "B" and not first_count:
                    source.notes.append(f"{source.path.name} has alternate locations, and each was taken for an atom")
            elif rows and (line.startswith(("END", "MODEL", "CRYST1")) or not line):
                if not line and len(rows) < first_count:
                    raise Truncated
                yield RawFrame(np.array(rows, dtype=float), cell, read / size, 0.1)
                rows, first_count = [], first_count or len(rows)
            if line.startswith("CRYST1"):
                numbers = [float(line[a:b]) for a, b in itertools.pairwise((6, 15, 24, 33, 40, 47, 54))]
                cell = None if numbers[:3] == [1, 1, 1] else triclinic_vectors(numbers, dtype=np.float64)
