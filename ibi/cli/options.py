"""Options that several commands share, and their parsing."""

import re
from pathlib import Path
from typing import Annotated

import typer

from ibi.core import units
from ibi.core.errors import InputError

Unit = Annotated[str | None, typer.Option(help="The file's unit of length, where it states none: nm, A, pm.")]
Column = Annotated[str | None, typer.Option(help="The curve's column, by name or number (the first is 1).")]
Kind = Annotated[str | None, typer.Option(help="g or sq, where neither header nor shape tells.")]
Density = Annotated[str | None, typer.Option(help="Number density, like '33.4 /nm^3'.")]
Temperature = Annotated[str | None, typer.Option(help="In K.")]
Out = Annotated[Path | None, typer.Option("-o", "--out", help="The CSV to write; the plot goes beside it.")]
Plot = Annotated[Path | None, typer.Option(help="The plot to write: png, svg or pdf.")]
TrajectoryFile = Annotated[
    Path,
    typer.Argument(metavar="TRAJECTORY", help="XTC, DCD, LAMMPS dump, XYZ, XDATCAR, ASE, H5MD, GSD and others."),
]
Top = Annotated[Path | None, typer.Option(help="A topology: TPR, GRO, PDB, PSF, LAMMPS data, ...")]
Select = Annotated[
    list[str] | None,
    typer.Option(metavar="A [B]", help="One or two MDAnalysis selections, or atom names or types."),
]
Box = Annotated[
    str | None,
    typer.Option(help="For a file without one: '3.1 3.1 3.1 nm', with angles or 9 components; or a CP2K .cell."),
]
Periodic = Annotated[
    str | None, typer.Option(help="The periodic directions: xyz, xy, none. Default: as the file says, or xyz.")
]
Dimensions = Annotated[
    int | None, typer.Option(min=2, max=3, help="2 projects onto the xy plane. Default: 2 if all lie in a plane.")
]
Start = Annotated[int, typer.Option(help="The first frame, counting from 0.")]
Stop = Annotated[int | None, typer.Option(help="The frame to stop before.")]
Step = Annotated[int, typer.Option(help="Use every n-th frame.")]
Com = Annotated[bool, typer.Option("--com", help="Use the centre of mass of the selected atoms of each molecule.")]
RMax = Annotated[str | None, typer.Option(metavar="L", help="Range, like '1.2 nm' or '12 A'; a bare number is nm.")]
Dr = Annotated[str | None, typer.Option(metavar="L", help="Bin width.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler whose workers do the work.")]
AllowCode = Annotated[
    bool, typer.Option("--allow-code", help="Import the recipe's ASE calculator, which runs that module's code.")
]
Threads = Annotated[int | None, typer.Option(help="Default: every core this process may use.")]

_BARE = {
    "length": "nm",
    "wavenumber": "1/nm",
    "number density": "1/nm^3",
    "temperature": "K",
    "time": "ps",
}


def quantity(text: str | None, dimension: str, option: str) -> float | None:
    """A positive quantity in internal units. A bare number is already in them."""
    if text is None:
        return None
    try:
        number, unit = units.split_quantity(text)
        value = number if unit in ("", _BARE[dimension]) else units.parse(text, dimension)  # pint is slow to load
        if not 0 < value < 1e30:
            raise InputError(f"must be above 0; got {text}.")
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    return value


def spread_values(arguments: list[str]) -> list[str]:
    """Let --select take two values and --box several; the parser itself wants a fixed number."""
    spread: list[str] = []
    for word in arguments:
        option = spread[-2] if len(spread) > 1 else ""
        if option == "--select" and not word.startswith("-") and not Path(word[:200]).is_file():
            spread += [option, word]
        elif option == "--box" and re.fullmatch(
            r"-?[\d.]+(?:e-?\d+)?,?(?: ?(?:nm|pm|A|Å))?|nm|pm|um|µm|A|Å|angstrom", word
        ):
            spread[-1] += f" {word}"
        else:
            spread.append(word)
    return spread
