"""VASP's POSCAR, CONTCAR and XDATCAR. ASE is given one frame at a time, since it fails at a cut one."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ibi.core.errors import InputError
from ibi.formats.trajectories.raw import Truncated, open_text, take

_SCALE = re.compile(r"\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?\s*$")
_HEADER_LINES = 7  # a title, a scale, three vectors, the elements and their counts


def vasp_images(path: Path) -> Iterator[Any]:
    """A title can be anything, even blank. So it is the scale below it that tells a new cell from a new frame."""
    with open_text(path) as file:
        header = take(file, _HEADER_LINES)
        if not re.match(r"\s*[A-Za-z]", header[5]):
            raise InputError(f"{path} names no elements, as before VASP 5. Add a line of them above its counts.")
        first_mode = _mode(file)
        mode, rows = first_mode, list[str]()
        while True:
            rows += take(file, sum(map(int, header[6].split())) - len(rows))
            yield _image(header, mode, rows)
            lines = [next(file, ""), next(file, "")]
            if _SCALE.match(lines[1]):
                header = lines + take(file, _HEADER_LINES - 2)
                mode, rows = _mode(file), []
            elif "configuration" in lines[0] or (lines[0] == first_mode and lines[1].strip()):
                mode, rows = lines[0], lines[1:] if lines[1] else []
            elif "configuration" in first_mode and (lines[0].strip() or lines[1].strip()):
                raise Truncated
            else:  # the end, or a CONTCAR's velocities
                return


def _mode(file: IO[str]) -> str:
    """The line that says whether positions are direct or Cartesian."""
    line = take(file, 1)[0]
    return take(file, 1)[0] if line.lstrip().lower().startswith("s") else line


def _image(header: list[str], mode: str, rows: list[str]) -> Any:
    import ase.io

    def parted(line: str) -> str:
        """Fixed columns run together before a minus sign."""
        return re.sub(r"(?<=\d)(?=-)", " ", line)

    if len(parted(rows[-1]).split()) < 3:
        raise Truncated
    lines = ["title\n", *map(parted, header[1:5]), *header[5:], mode.strip() or "Direct", "\n", *map(parted, rows)]
    return ase.io.read(io.StringIO("".join(lines)), format="vasp")
