"""Atoms chosen by a SMARTS pattern, among molecules whose SMILES are known."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ibi.core.arrays import Ints
from ibi.core.errors import InputError

EXCHANGING_HYDROGENS = "[#1:1][#7,#8]"
_MOST_MATCHES = 10**6


def with_patterns_replaced(selection: str, replacement: Callable[[str], str]) -> str:
    """Each 'smarts PATTERN' of a selection. A pattern has no spaces, and may be followed by closing brackets."""

    def replaced(match: re.Match[str]) -> str:
        pattern, closing = match[1], ""
        while pattern.endswith(")") and pattern.count(")") > pattern.count("("):
            pattern, closing = pattern[:-1], closing + " )"
        return replacement(pattern.strip("'\"")) + closing

    return re.sub(r"\bsmarts\s+(\S+)", replaced, selection)


def matching_atoms(pattern: str, smiles: Sequence[str]) -> Ints:
    """Those that the pattern numbers, as in [H:1]O, or else all that it covers.

    `smiles` has one for each molecule, in which every atom is numbered by its place.
    """
    from rdkit import Chem, rdBase

    with rdBase.BlockLogs():
        query = Chem.MolFromSmarts(pattern)
    if query is None:
        raise InputError(f"'{pattern}' is no SMARTS pattern. Write one like [OX2H] or [H:1]O.")
    wanted = [atom.GetIdx() for atom in query.GetAtoms() if atom.GetAtomMapNum()] or range(query.GetNumAtoms())
    settings: Any = Chem.SmilesParserParams()
    settings.removeHs = False
    is_chosen = {}
    for text in set(smiles):
        molecule = Chem.MolFromSmiles(text, settings)
        places = [atom.GetAtomMapNum() - 1 for atom in molecule.GetAtoms()]
        is_chosen[text] = np.zeros(len(places), bool)
        for fit in molecule.GetSubstructMatches(query, uniquify=False, maxMatches=_MOST_MATCHES):
            is_chosen[text][[places[fit[k]] for k in wanted]] = True
    return np.flatnonzero(np.concatenate([is_chosen[text] for text in smiles]))
