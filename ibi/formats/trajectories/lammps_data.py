"""LAMMPS data files, in any atom style."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError
from ibi.formats.account import Parts
from ibi.formats.trajectories.raw import whole_text

# The columns between the id and the position, by atom style. `hybrid` has its sub-styles' own after the position.
_BEFORE_POSITION = {
    **dict.fromkeys(("atomic", "hybrid"), "type"),
    **dict.fromkeys(("bond", "angle", "molecular"), "mol type"),
    **dict.fromkeys(("charge", "dipole", "dielectric"), "type q"),
    **dict.fromkeys(("sphere", "ellipsoid", "body", "peri", "edpd"), "type . ."),
    **dict.fromkeys(("line", "tri", "bpm/sphere"), "mol type . ."),
    **dict.fromkeys(("dpd", "mdpd"), "type ."),
    "full": "mol type q",
    "spin": "type",
    "tdpd": "type",
    "template": "mol . . type",
    "electron": "type q . .",
    "sph": "type . . .",
}
_GUESSES = {5: ("atomic",), 6: ("molecular", "charge"), 7: ("full", "sphere")}  # by columns, less any image flags
_MEMBERS = {"Bonds": 2, "Angles": 3, "Dihedrals": 4, "Impropers": 4}
_SECTIONS = Parts(used="Atoms|Masses|Atom Type Labels|" + "|".join(_MEMBERS), harmless="Velocities")


@dataclass(frozen=True, eq=False)
class LammpsData:
    """Atoms are in the order of their ids, and lengths in the file's unit."""

    types: Any  # of each atom: its number as text, or its type label
    names: dict[str, str]  # of the types that a comment or a label names
    masses: dict[str, float]
    molecule: Ints | None
    charges: Floats | None
    positions: Floats
    cell: Floats
    terms: dict[str, tuple[list[str], Ints]]  # by section: each one's type, and its atoms counted from 0
    units: str | None
    notes: list[str]
    unread: list[str]  # its other sections


def read_lammps_data(path: Path) -> LammpsData:
    title, *lines = whole_text(path).split("\n")
    sections: dict[str, list[list[str]]] = {"": []}
    comments: dict[str, list[str]] = {"": []}
    name, style = "", ""
    for line in lines:
        text, _, comment = line.partition("#")
        if re.fullmatch(r"[A-Z][A-Za-z0-9]*(?: [A-Z][A-Za-z]+){0,2}", text.strip()):
            sections[name := text.strip()], comments[name] = [], []
            style = (comment.split() or [""])[0] if name == "Atoms" else style
        elif words := text.split():
            sections[name].append(words)
            comments[name].append(comment.strip())
    try:
        return _assembled(sections, comments, style, title, path)
    except (ValueError, IndexError, KeyError):
        raise InputError(
            f"{path} cannot be read as a LAMMPS data file. Check that it is whole, and name the atom style in its "
            "heading, like 'Atoms # full'."
        ) from None


def _assembled(
    sections: dict[str, list[list[str]]], comments: dict[str, list[str]], style: str, title: str, path: Path
) -> LammpsData:
    header = {" ".join(w for w in words if w[0].isalpha()): words for words in sections[""]}
    table, notes = np.array(sections["Atoms"]), []
    if len(table) != int(header["atoms"][0]):
        raise InputError(f"{path} promises {header['atoms'][0]} atoms and lists {len(table)}. Give the whole file.")
    if style not in _BEFORE_POSITION:
        style = _guessed_style(table, int(header["atom types"][0]), "Bonds" in sections, path)
        notes += [f"{path.name} names no atom style; took {style}"] * (style != "atomic")
    table, before = table[np.argsort(table[:, 0].astype(int))], _BEFORE_POSITION[style].split()
    column = {name: table[:, 1 + k] for k, name in enumerate(before)}
    ids, terms = table[:, 0].astype(int), {}
    for section, size in _MEMBERS.items():
        if listed := sections.get(section):
            members = np.array([words[2 : 2 + size] for words in listed], dtype=int)
            if not np.isin(members, ids).all():
                raise InputError(f"{path}: its {section} name atoms that it does not list. Give the whole file.")
            terms[section] = [words[1] for words in listed], np.searchsorted(ids, members)
    masses = sections.get("Masses", [])
    names = {words[0]: text.split()[0] for words, text in zip(masses, comments.get("Masses", []), strict=True) if text}
    labels = {number: label for number, label in sections.get("Atom Type Labels", [])}
    weights = {words[0]: float(words[1]) for words in masses}
    units = re.search(r"units = (\w+)", title)
    return LammpsData(
        types=column["type"],
        names=names | labels,
        masses=weights | {labels[number]: mass for number, mass in weights.items() if number in labels},
        molecule=column["mol"].astype(int) if "mol" in column else None,
        charges=column["q"].astype(float) if "q" in column else None,
        positions=table[:, 1 + len(before) : 4 + len(before)].astype(float).reshape(len(table), 3),
        cell=_cell(header),
        terms=terms,
        units=units[1] if units else None,
        notes=notes,
        unread=_SECTIONS.others(filter(None, sections)),
    )


def _cell(header: dict[str, list[str]]) -> Floats:
    if "avec" in header:
        return np.array([header[f"{edge}vec"][:3] for edge in "abc"], dtype=float)
    x, y, z = (np.diff(np.array(header.get(f"{a}lo {a}hi", ["-0.5", "0.5"])[:2], dtype=float))[0] for a in "xyz")
    xy, xz, yz = np.array(header.get("xy xz yz", ["0"] * 3)[:3], dtype=float)
    return np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z]])


def _guessed_style(table: Any, types: int, bonded: bool, path: Path) -> str:
    """The one common style whose type column holds types, and whose molecule column holds whole numbers."""

    def fits(style: str) -> bool:
        column = dict(zip(_BEFORE_POSITION[style].split(), table.T[1:], strict=False))
        numbered = all(np.char.isdigit(column[key]).all() for key in ("mol", "type") if key in column)
        return numbered and 1 <= column["type"].astype(int).min() <= column["type"].astype(int).max() <= types

    possible = [style for style in _GUESSES.get(table.shape[1], _GUESSES.get(table.shape[1] - 3, ())) if fits(style)]
    if len(possible) != 1 and not (possible and (bonded or (table[:, 1] == table[:, 2]).all())):
        raise InputError(
            f"{path} names no atom style, and its columns fit {' and '.join(possible) or 'no common one'}. Write it "
            f"in the heading, like 'Atoms # {(possible or ['full'])[0]}'."
        )
    return possible[0]
