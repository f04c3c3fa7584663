"""The atoms of a box for another engine: how many, and which elements a file's atoms are."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from ibi.core.errors import InputError
from ibi.physics.external.base import atom_types
from ibi.physics.external.sources import AseSource, LammpsSource
from ibi.physics.materials.elements import elements

if TYPE_CHECKING:
    from ibi.formats.trajectories.trajectory import Trajectory

_ATOMS, _ATOMS_OF_A_COSTLY_BASE = 500, 250  # the latter still holds three spacings
_COSTLY = 3e-5  # seconds for an atom and a step
_FEWEST_OF_AN_ELEMENT, _MOST_ENLARGEMENT = 20, 4
_LARGEST_DENOMINATOR = 100


def counts_of(proportions: Mapping[str, float], stated: int | None, seconds_per_atom: float) -> dict[str, int]:
    """In whole formula units where the box has room for that, so that ions stay neutral."""
    shares = np.array(list(proportions.values())) / sum(proportions.values())
    usual = _ATOMS if seconds_per_atom < _COSTLY else _ATOMS_OF_A_COSTLY_BASE
    total = stated or float(np.clip(_FEWEST_OF_AN_ELEMENT / shares.min(), usual, _MOST_ENLARGEMENT * usual))
    unit = math.lcm(*(Fraction(share).limit_denominator(_LARGEST_DENOMINATOR).denominator for share in shares))
    if 4 * unit <= total:
        total = unit * round(total / unit)
    return dict(zip(proportions, np.maximum(np.round(total * shares), 1).astype(int).tolist(), strict=True))


def composition_in(trajectory: "Trajectory", source: LammpsSource | AseSource) -> dict[str, float]:
    """The number of each element, in the order of the file's types."""
    symbols, topology = elements_in(trajectory, source, []), trajectory.topology
    types = topology.labels("type") if topology.has("types") else symbols
    ordered = symbols[np.argsort(types.astype(int))] if all(map(str.isdigit, set(types))) else symbols
    return {str(symbol): float(count) for symbol, count in Counter(ordered).items()}


def elements_in(trajectory: "Trajectory", source: LammpsSource | AseSource, composition: Sequence[str]) -> Any:
    """Each atom's element: as its file states or implies it, or else by the number of its type."""
    topology = trajectory.topology
    types = atom_types(source, composition) if isinstance(source, LammpsSource) else composition
    for label in ("element", "name", "type"):
        try:
            if set(symbols := topology.labels(label)) <= elements().keys():
                return symbols
        except InputError:
            continue
    numbers = topology.labels("type") if topology.has("types") else []
    if types and len(numbers) and set(numbers) <= {str(number + 1) for number in range(len(types))}:
        return np.array(types)[np.asarray(numbers, int) - 1]
    known = f"Those that are known are {', '.join(types)}. " if types else ""
    raise InputError(
        f"{trajectory.path} does not tell its atoms' elements, only their types. {known}Save the elements with the "
        "atoms; or for LAMMPS list them under types, like types: [Cu, Zr]."
    )
