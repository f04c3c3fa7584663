"""The PSF files of CHARMM, NAMD and X-PLOR. Their columns differ from program to program, so they are read by words."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ibi.core.errors import InputError
from ibi.formats.account import Parts
from ibi.formats.topologies.atom_table import AtomTable
from ibi.formats.trajectories.raw import whole_text

_SECTIONS = Parts(
    used="NATOM|NBOND",
    harmless="NTITLE|NTHETA|NPHI|NIMPHI|NDON|NACC|NNB|NGRP|MOLNT|NUMLP|NCRTERM",  # terms, and lone pairs have no mass
)
_HEADING = re.compile(r"\s*(\d+)(?:\s+\d+)?\s*!\s*([A-Za-z]+)")
_DECIMAL = re.compile(r"[-+]?\d*\.\d*(?:[eE][-+]?\d+)?|[-+]?\d+[eE][-+]?\d+")


def read_psf(path: Path) -> tuple[AtomTable, list[str], list[str], list[str]]:
    """With each residue's number and segment, and the sections that were not read."""
    sections = _sections(path)
    count, lines = sections.get("NATOM", (0, []))
    if not count or len(lines) != count:
        raise InputError(f"{path} promises {count} atoms and lists {len(lines)}. Give the whole file.")
    ids, segments, numbers, resnames, names, types, charges, masses = zip(
        *(_atom(line, f"{path}, line {number}") for number, line in lines), strict=True
    )
    residues = list(zip(segments, numbers, resnames, strict=True))
    begins = np.array([k == 0 or residues[k] != residues[k - 1] for k in range(count)])
    firsts = np.flatnonzero(begins)
    table = AtomTable(
        source=str(path),
        names=names,
        residue=np.cumsum(begins) - 1,
        resnames=[resnames[first] for first in firsts],
        bonds=_bonds(*sections.get("NBOND", (0, [])), ids, path),
        types=types,
        masses=np.array(masses, dtype=float),
        charges=np.array(charges, dtype=float),
    )
    unread = _SECTIONS.others(name for name, (size, _) in sections.items() if size)
    return table, [numbers[first] for first in firsts], [segments[first] for first in firsts], unread


def _sections(path: Path) -> dict[str, tuple[int, list[tuple[int, str]]]]:
    """Each one's count, and its lines with their numbers."""
    sections: dict[str, tuple[int, list[tuple[int, str]]]] = {}
    lines: list[tuple[int, str]] = []
    for number, line in enumerate(whole_text(path).split("\n"), 1):
        if heading := _HEADING.match(line):
            lines = []
            sections[heading[2].upper()] = int(heading[1]), lines
        elif line.strip():
            lines.append((number, line))
    return sections


def _atom(line: str, place: str) -> Sequence[str]:
    """Its id, segment, residue number, residue, name, type, charge and mass. The segment may be blank."""
    words = line.split()
    if len(words) >= 7 and _DECIMAL.fullmatch(words[5]):
        words.insert(1, "SYSTEM")
    try:
        if np.isfinite([int(words[0]), float(words[6]), float(words[7])]).all():
            return words[:8]
    except (ValueError, IndexError):
        pass
    raise InputError(f"{place}: an atom needs an id, a segment, a residue, a name, a type, a charge and a mass.")


def _bonds(count: int, lines: Sequence[tuple[int, str]], ids: Sequence[str], path: Path) -> np.ndarray:
    place_of = {str(int(number)): place for place, number in enumerate(ids)}
    ends = [place_of.get(word, -1) for _, line in lines for word in line.split()]
    if len(ends) != 2 * count or -1 in ends:
        raise InputError(f"{path} promises {count} bonds, and lists others or unknown atoms. Give the whole file.")
    return np.array(ends, dtype=np.int64).reshape(-1, 2)
