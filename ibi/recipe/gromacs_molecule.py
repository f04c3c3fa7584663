"""The constraints, virtual sites and listed pairs of a GROMACS moleculetype, as a recipe states them."""

import math
from typing import Any

from ibi.core.errors import InputError
from ibi.formats.topologies.gromacs import MoleculeEntry, MoleculeType
from ibi.formats.topologies.gromacs_types import TypeTables
from ibi.system.virtual_sites import site_of

_C12_OVER_C6 = 0.05  # at most; ε over σ is far more


def constraint_of(entry: MoleculeEntry) -> tuple[int, int, float]:
    if not entry.parameters:
        raise InputError(f"{entry.place}: this constraint has no length. Write it on the line.")
    return entry.atoms[0], entry.atoms[1], entry.parameters[0]


def stated_site(entry: MoleculeEntry, masses: list[float]) -> dict[str, Any]:
    site = site_of(entry, masses).shifted(1)
    return {
        "bead": site.particle,
        "of": site.builders,
        "construction": site.construction,
        "parameters": site.parameters,
    }


def listed_pair_of(entry: MoleculeEntry, molecule: MoleculeType, tables: TypeTables) -> list[float]:
    """Without the force field's [ defaults ], the sizes of its two numbers tell C6 and C12 from σ and ε."""
    entry.refuse_a_macro()
    first, second = (molecule.atoms[number - 1] for number in entry.atoms)
    defaults, given = tables.defaults, entry.parameters
    if entry.function != 1 or (defaults and defaults.fudge_qq != 1 and first.charge * second.charge):
        raise InputError(
            f"{entry.place}: only pairs of function type 1, with their whole charges, are read. Use those."
        )
    if len(given) >= 2 and not defaults:
        if not 0 <= given[1] <= _C12_OVER_C6 * given[0]:
            return [*entry.atoms, *given[:2]]
        c6, c12 = given[:2]
    elif len(given) >= 2:
        c6, c12 = tables.as_powers(given)
    elif defaults and defaults.generates_pairs and {first.type, second.type} <= tables.atoms.keys():
        c6, c12 = (defaults.fudge_lj * power for power in tables.powers(first.type, second.type))
    else:
        raise InputError(f"{entry.place}: this line of [ pairs ] has no parameters. Write them on it.")
    if c6 > 0 and c12 > 0:
        return [*entry.atoms, math.pow(c12 / c6, 1 / 6), c6**2 / (4 * c12)]
    if c6:
        raise InputError(f"{entry.place}: this pair has no repulsion, or no attraction of the usual sign. Correct it.")
    return [*entry.atoms, -1.0, c12 / 4]
