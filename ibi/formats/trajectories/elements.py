"""Elements from atom names and masses, where those leave little doubt."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

VIRTUAL, UNKNOWN = "Dummy", "?"  # the latter follows the name of an atom whose element is not known

# Atoms that are a residue of their own, by the names that force fields give them.
_LONE = {
    **{
        symbol.upper(): symbol
        for symbol in [
            "Li",
            "Na",
            "K",
            "Rb",
            "Cs",
            "Mg",
            "Ca",
            "Sr",
            "Ba",
            "F",
            "Cl",
            "Br",
            "I",
            "He",
            "Ne",
            "Ar",
            "Kr",
            "Xe",
        ]
    },
    **{
        symbol.upper(): symbol
        for symbol in ["Al", "Mn", "Fe", "Co", "Ni", "Cu", "Zn", "Cd", "Ag", "Au", "Pt", "Hg", "Pb", "Si"]
    },
    **{"LIT": "Li", "SOD": "Na", "POT": "K", "RUB": "Rb", "CES": "Cs", "CAL": "Ca", "BAR": "Ba", "CLA": "Cl"},
    **{"IOD": "I", "OW": "O", "OH": "O"},
}
_WITHIN_MOLECULES = ("CL", "BR", "FE", "ZN", "MG", "SI", "SE")  # any other two capitals are a letter and a place
_VIRTUAL_SITE = re.compile(r"(?:MW?|OM|EPW?|LP\w*|DW|DUM\w*|M[CN]\w+)\d*")
_BEAD = re.compile(r"BB\d*|SC\d|[NP][CO][34]|GL\d")  # Martini's
_SAME_MASS = 0.011  # in Da: under the 0.02 between nitrogen and a united CH₂


@cache
def element_masses() -> dict[str, float]:
    import periodictable

    return {element.symbol: element.mass for element in periodictable.elements if element.number} | {
        "D": 2.014,
        VIRTUAL: 0.0,
    }


def stated_symbols(names: Sequence[str]) -> list[str] | None:
    """Where all are symbols, as in an XYZ file."""
    known = {name: name.capitalize() for name in set(names)}
    return [known[name] for name in names] if set(known.values()) <= set(element_masses()) else None


def guess_residue(names: Sequence[str], masses: Sequence[float] | None) -> list[str]:
    """Each atom's element, or its name and `UNKNOWN`. If one name is a bead's, all are taken for beads."""
    by_name = [_from_name(name, len(names) == 1) for name in names]
    if any(_BEAD.fullmatch(name) for name in names):
        by_name = [None] * len(names)
    by_mass = [_from_mass(mass) for mass in masses] if masses else [None] * len(names)
    return [weighed or named or name + UNKNOWN for name, named, weighed in zip(names, by_name, by_mass, strict=True)]


def _from_name(name: str, alone: bool) -> str | None:
    letters = re.sub(r"^\d+|[\d+-]+$", "", name)
    if alone:
        return _LONE.get(letters.upper()) or (
            letters if re.fullmatch("[A-Z][a-z]", letters) and letters in element_masses() else None
        )
    if _VIRTUAL_SITE.fullmatch(name):
        return VIRTUAL
    if (
        re.fullmatch("[A-Z][a-z]", letters) and letters in element_masses() and letters[0] not in "HO"
    ) or letters in _WITHIN_MOLECULES:
        return letters.capitalize()
    return letters[0].upper() if letters[:1].upper() in tuple("HCNOSPFI") else None


def _from_mass(mass: float) -> str | None:
    symbols, masses = zip(*element_masses().items(), strict=True)
    near = np.flatnonzero(np.abs(np.array(masses) - mass) < _SAME_MASS)
    return symbols[near[0]] if len(near) == 1 and mass < 140 else None
