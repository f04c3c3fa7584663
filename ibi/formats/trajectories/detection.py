"""Which format a trajectory has."""

import re
from pathlib import Path

from ibi.formats.trajectories.raw import open_text

_MAGIC = {
    b"\0\0\x07\xcb": "XTC",
    b"\0\0\x07\xe7": "XTC",
    b"\0\0\x07\xc9": "TRR",
    b"CDF\x01": "NCDF",
    b"CDF\x02": "NCDF",
    b"CDF\x05": "NCDF",
    b"\xdf\x65\xdf\x65": "GSD",
    b"\x89HDF": "H5MD",
    b"- of": "ASE",
}
_NUMBER = r"[-+]?[\d.]+(?:[eEdD][-+]?\d+)?"
_VECTOR = rf"[ \t]*{_NUMBER}(?:(?:[ \t]+|(?=-)){_NUMBER}){{2}}[ \t]*\n"
# In the order in which they are tried on the start of a text.
_PATTERNS = {
    "LAMMPSDUMP": r"\A\s*ITEM:",
    "PDB": r"^(?:CRYST1|ATOM  |HETATM)",
    "DATA": r"^[ \t]*\d+[ \t]+atoms\b[\s\S]*(?:xlo|avec)",
    "HISTORY": r"\A.*\n[ \t]*\d+[ \t]+\d+[ \t]+\d+.*\ntimestep",
    "VASP": rf"\A.*\n *{_NUMBER}[ \t]*\n(?:{_VECTOR}){{3}}(?: *[A-Za-z].*\n)? *\d[\d \t]*\n *[DdCcKkSs]",
    "XYZ": r"\A\s*\d+[ \t]*\n.*(?:(?i:Lattice)\s*=|\n\s*[A-Za-z]\S*(?:[ \t]+[-+\d.eE]+){3})",
}
_SUFFIXES = {
    "gro": "GRO",
    "pdb": "PDB",
    "ent": "PDB",
    "xyz": "XYZ",
    "extxyz": "XYZ",
    **dict.fromkeys(("mdcrd", "trj", "crdbox"), "TRJ"),
    **dict.fromkeys(("inpcrd", "rst7", "rst", "restrt"), "INPCRD"),
}
_NETCDF_4 = ("nc", "ncdf", "netcdf", "ncrst")  # which is HDF5 inside
_MOST_TITLES = 20
_LIKE_PDB = {"pqr": "PQR", "pdbqt": "PDBQT", "cif": "MMCIF", "mmcif": "MMCIF", "pdbx": "MMCIF"}
_NAMES = {"HISTORY": "HISTORY", "CONFIG": "CONFIG", "REVCON": "CONFIG"}


def plain_suffix(path: Path) -> str:
    return next((suffix[1:].lower() for suffix in reversed(path.suffixes) if suffix not in (".gz", ".bz2")), "")


def trajectory_format(path: Path) -> str | None:
    """From the content where it tells; None if it is no trajectory that is known by sight."""
    with path.open("rb") as file:
        head = file.read(8)
    if kind := _MAGIC.get(head[:4], "DCD" if head[4:] == b"CORD" else None):
        return "NCDF" if kind == "H5MD" and plain_suffix(path) in _NETCDF_4 else kind
    try:
        with open_text(path) as text:
            start = text.read(20_000)
    except (OSError, EOFError, UnicodeError):
        start = ""
    if plain_suffix(path) in _LIKE_PDB:
        return _LIKE_PDB[plain_suffix(path)]
    if kind := next((kind for kind, pattern in _PATTERNS.items() if re.search(pattern, start, re.M)), None):
        return kind
    if position_header(start):
        return "TABLE"
    if plain_suffix(path) == "crd" and not start.startswith("*"):  # CHARMM's starts with a starred title
        return "INPCRD" if re.match(r".*\n *\d+(?: +\S+)? *\n", start) else "TRJ"
    return _SUFFIXES.get(plain_suffix(path)) or _NAMES.get(path.name.split(".")[0].split("_")[0].upper())


def position_header(text: str) -> tuple[int, list[str]] | None:
    """The line and the names of a table of tracked particles: x and y, beside a frame or a particle.

    x and y alone are a curve. Titles may stand above it; a comment further down may be about anything.
    """
    lines = [(number, line) for number, line in enumerate(text[:20_000].split("\n")) if line.strip()]
    for number, line in lines[:_MOST_TITLES]:
        line = line.lstrip("# ") if number == lines[0][0] else "" if line.lstrip().startswith(("#", "@")) else line
        cells = re.split("[,;\t]", line) if re.search("[,;\t]", line) else line.split()
        names = [name.strip(" \"'") for name in cells]
        stems = set(map(column_stem, names))
        if {"x", "y"} <= stems and stems & {"frame", "particle", "z", "id"}:
            return number, names
    return None


def column_stem(name: str) -> str:
    """'x' of 'X (um)' or 'POSITION_X'."""
    return re.split(r"[ _(\[]", re.sub(r"^position[ _]", "", name.lower()))[0]
