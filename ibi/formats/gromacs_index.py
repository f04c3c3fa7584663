"""GROMACS index files, in which CGBuilder writes a mapping: one group for each bead."""

import re
from pathlib import Path

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.formats.text import decode, read_bytes


def read_index_groups(path: Path) -> dict[str, list[int]]:
    """Each group's atoms, numbered from 1. An atom may come several times, which weighs it."""
    groups: dict[str, list[int]] = {}
    atoms: list[int] | None = None
    for number, line in enumerate(decode(read_bytes(path, limits.TOPOLOGY_BYTES), path).split("\n"), 1):
        text = re.split("[;#]", line)[0].strip()
        if heading := re.match(r"\[\s*(.+?)\s*\](.*)", text):
            if heading[1] in groups:
                raise InputError(f"{path}, line {number}: there are two groups '{heading[1][:60]}'. Rename one.")
            atoms, text = groups.setdefault(heading[1], []), heading[2]
        words = text.replace(",", " ").split()
        if words and (atoms is None or not all(re.fullmatch(r"0*[1-9][0-9]{0,8}", word) for word in words)):
            raise InputError(f"{path}, line {number}: expected a '[ bead ]' heading, or atom numbers from 1.")
        (atoms if atoms is not None else []).extend(map(int, words))
    if not groups or (empty := next((name for name, own in groups.items() if not own), None)):
        cause = f"the group '{empty}' has no atoms" if groups else "it has no groups"
        raise InputError(f"{path}: {cause}. Give each bead a '[ name ]' line, and then its atoms' numbers.")
    return groups
