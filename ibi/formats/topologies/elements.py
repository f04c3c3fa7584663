"""Each atom's element: as its file states it, or else from its name and its mass, which must agree."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

from ibi.core.arrays import Floats, Ints, members_of
from ibi.core.errors import InputError

VIRTUAL, UNKNOWN = "Dummy", "?"  # the latter follows the name of an atom whose element is not known

# Atoms that are a residue of their own, by the names that force fields give them.
_LONE_SYMBOLS = "Li Na K Rb Cs Mg Ca Sr Ba F Cl Br I He Ne Ar Kr Xe Al Mn Fe Co Ni Cu Zn Cd Ag Au Pt Hg Pb Si"
_LONE = {
    **{symbol.upper(): symbol for symbol in _LONE_SYMBOLS.split()},
    **{"LIT": "Li", "SOD": "Na", "POT": "K", "RUB": "Rb", "CES": "Cs", "CAL": "Ca", "BAR": "Ba", "CLA": "Cl"},
    **{"IOD": "I", "OW": "O", "OH": "O"},
}
_WITHIN_MOLECULES = ("CL", "BR", "FE", "ZN", "MG", "SI", "SE")  # any other two capitals are a letter and a place
_VIRTUAL_SITE = re.compile(r"(?:MW?|OM|EPW?|LP\w*|DW|DUM\w*|M[CN]\w+)\d*")
_BEAD = re.compile(r"BB\d*|SC\d|[NP][CO][34]|GL\d")  # Martini's
_SAME_MASS = 0.011  # in Da: under the 0.02 between nitrogen and a united CH₂
_ROUNDED_MASS = 0.55  # chlorine's is sometimes given as 35 or 36
_HYDROGEN, _HEAVIEST_HYDROGEN = 1.008, 5.1  # in Da; the latter with mass taken from its neighbour
_MOST_HYDROGENS = 4  # in a united atom


class ElementsInDoubt(InputError):
    """What a file says of its atoms does not agree."""


@cache
def element_masses() -> dict[str, float]:
    import periodictable

    masses = {element.symbol: element.mass for element in periodictable.elements if element.number}
    return masses | {"D": 2.014, VIRTUAL: 0.0}


def symbol_of(atomic_number: int | None) -> str:
    """Empty where none is stated."""
    symbols = list(element_masses())[:-2]
    return symbols[atomic_number - 1] if atomic_number and 0 < atomic_number <= len(symbols) else ""


def stated_symbols(names: Sequence[str]) -> list[str] | None:
    """Where all are symbols, as in an XYZ file."""
    known = {name: name.capitalize() for name in set(names)}
    return [known[name] for name in names] if set(known.values()) <= set(element_masses()) else None


def elements_of(
    names: Sequence[str], residue: Ints, masses: Floats | None, stated: Sequence[str] | None, bonds: Ints
) -> list[str]:
    """Each atom's element, or its name and `UNKNOWN`. `stated` is empty for an atom whose file does not say.

    They are guessed residue by residue, since CA is carbon in a protein and calcium on its own.
    """
    told = np.array(stated if stated is not None else [""] * len(names), dtype=object)
    labels = np.array(names, dtype=object)
    natural = None if masses is None else _natural_masses(labels, masses, bonds)
    elements = np.empty(len(names), object)
    for atoms in members_of(residue):
        weights = None if natural is None else tuple(natural[atoms].tolist())
        elements[atoms] = _of_a_residue(tuple(labels[atoms]), weights, tuple(told[atoms]))
    return list(elements)


def _natural_masses(names: np.ndarray, masses: Floats, bonds: Ints) -> Floats:
    """With the mass that hydrogens were given for a longer step moved back, wherever that leaves an element."""
    is_heavy_hydrogen = (masses > _HYDROGEN + _SAME_MASS) & (masses < _HEAVIEST_HYDROGEN)
    partners = np.bincount(bonds.ravel(), minlength=len(masses))
    for atom in np.flatnonzero(is_heavy_hydrogen):
        named = _from_name(names[atom], alone=False)
        is_heavy_hydrogen[atom] = named == "H" or (named is None and partners[atom] == 1)
    links = np.vstack([bonds, bonds[:, ::-1]])
    hydrogens, donors = links[is_heavy_hydrogen[links[:, 0]] & ~is_heavy_hydrogen[links[:, 1]]].T
    restored = masses + np.bincount(donors, masses[hydrogens] - _HYDROGEN, len(masses))
    gave = np.array([_from_mass(round(mass, 4)) is not None for mass in restored[donors]], dtype=bool)
    natural = masses.copy()
    natural[donors[gave]] = restored[donors[gave]]
    natural[hydrogens[gave]] = _HYDROGEN
    return natural


@cache
def _of_a_residue(names: tuple[str, ...], masses: tuple[float, ...] | None, stated: tuple[str, ...]) -> list[str]:
    """If one name is a bead's, all are taken for beads."""
    if masses and set(masses) == {1.0}:  # reduced units
        return [told or name + UNKNOWN for name, told in zip(names, stated, strict=True)]
    are_beads = any(_BEAD.fullmatch(name) for name in names)
    elements = []
    for k, name in enumerate(names):
        named = None if are_beads else _from_name(name, len(names) == 1)
        guess = stated[k] or (_from_both(name, named, masses[k]) if masses else named)
        elements.append(guess or name + UNKNOWN)
    return elements


def _from_both(name: str, named: str | None, mass: float) -> str | None:
    """A mass that no element has, even with hydrogens in it, is a bead's."""
    weighed = _from_mass(mass)
    is_a_word = bool(re.match(r"[A-Za-z][a-z]{3}", name))  # like Sodium, whose first letter tells nothing
    if named is None or named == weighed or (is_a_word and weighed):
        return weighed
    if named == "H" and weighed in (VIRTUAL, "D"):
        return "D" if weighed == "D" else "H"
    spelled = re.sub(r"[^A-Z]", "", name.upper())
    if weighed and (weighed == VIRTUAL or spelled.startswith(weighed.upper()) or _LONE.get(spelled) == weighed):
        return weighed
    hydrogens = np.arange(_MOST_HYDROGENS + 1 if named != VIRTUAL else 1)
    nearest = np.abs(element_masses()[named] + _HYDROGEN * hydrogens - mass).min()
    if nearest < _ROUNDED_MASS and (weighed is None or float(mass).is_integer()):
        return named
    if weighed is None or named == VIRTUAL:
        return weighed
    raise ElementsInDoubt(
        f"the atom {name} is {named} by its name, and {weighed} by its mass of {mass:g}. Correct one of them, or give "
        "a topology with atomic numbers, such as a TPR."
    )


def _from_name(name: str, alone: bool) -> str | None:
    letters = re.sub(r"^\d+|[\d+-]+$", "", name)
    is_symbol = bool(re.fullmatch("[A-Z][a-z]", letters)) and letters in element_masses()
    if alone:
        return _LONE.get(letters.upper()) or (letters if is_symbol else None)
    if _VIRTUAL_SITE.fullmatch(name):
        return VIRTUAL
    if (is_symbol and letters[0] not in "HO") or letters in _WITHIN_MOLECULES:
        return letters.capitalize()
    if re.match(r"[A-Za-z]{4,}_", letters):  # like opls_135, which names a type and no element
        return None
    return letters[0].upper() if letters[:1].upper() in tuple("HCNOSPFI") else None


@cache
def _from_mass(mass: float) -> str | None:
    symbols, masses = zip(*element_masses().items(), strict=True)
    near = np.flatnonzero(np.abs(np.array(masses) - mass) < _SAME_MASS)
    return symbols[near[0]] if len(near) == 1 and mass < 140 else None
