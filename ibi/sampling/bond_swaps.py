"""Bond swaps, which let long chains forget their shape without moving a bead.

Where two chains of one species touch at the same place along their length, they may exchange tails (Sides, Grest,
Stevens and Plimpton, J. Polym. Sci. B 42, 199, 2004). The topology stays as it is: the beads are renumbered.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.units import COULOMB
from ibi.kernels.bond_swaps import swap_tails
from ibi.protocols.table import Table
from ibi.sampling.engine import Request, Swapped
from ibi.system.particles import BeadModel

_FEWEST_BEADS = 8  # shorter molecules relax about as fast as the liquid around them
_MOST_PARTNERS = 16  # of each chain in one sweep, so that a sweep costs less than a step or two
_LONGEST_BOND = 12.0  # in kT above its minimum
_POINTS = 4096  # in a table: linear interpolation is then good to 10⁻⁴ kT


@dataclass(frozen=True, eq=False)
class _Chains:
    beads: Ints  # (chains, beads)
    bonds: Ints
    across: tuple[Any, ...]
    reversible: bool  # whether it is the same molecule read backwards


class BondSwaps:
    def __init__(self, request: Request, model: BeadModel, random: np.random.Generator) -> None:
        self._random = random
        self._box = model.box.vectors, model.box.inverse, model.box.widths
        self._species = list(filter(None, (_chains(model, request.tables, beads) for beads in model.molecules.layouts)))

    def __bool__(self) -> bool:
        return bool(self._species)

    def sweep(self, positions: Floats, earlier: Floats) -> Swapped | None:
        random, positions, taken = self._random, positions.copy(), 0
        carried = np.column_stack([earlier, np.arange(len(positions))])
        for chains in self._species:
            count, beads = len(chains.beads), chains.beads
            span = slice(beads[0, 0], beads[-1, -1] + 1)
            of_species, extra = (values[span].reshape(*beads.shape, -1) for values in (positions, carried))  # views
            offsets = 1 + random.permutation(count // 2)[:_MOST_PARTNERS]
            thresholds = random.exponential(size=beads.size // 2)
            taken += swap_tails(
                of_species, extra, self._box, chains.bonds, chains.across, offsets, 1 + chains.reversible, thresholds
            )
        return Swapped(positions, carried[:, :3], carried[:, 3].astype(int)) if taken else None


def _chains(model: BeadModel, tables: dict[str, Table], beads: Ints) -> _Chains | None:
    """With the terms across each cut that severs exactly one bond. A pair that is excluded there counts against it."""
    if len(beads) < 2 or beads.shape[1] < _FEWEST_BEADS:
        return None
    first, size = beads[0, 0], beads.shape[1]
    terms: list[tuple[tuple[int, ...], Any]] = [*model.terms_of(beads[0])]  # beads, and the key of a table
    bonds = [row for row, _ in terms if len(row) == 2]
    pairs = model.exclusions.unordered_pairs()
    for i, j in pairs[np.isin(pairs[:, 0], beads[0])].tolist():
        terms.append(((i - first, j - first), tuple(sorted(model.kinds[[i, j]].tolist()))))
    crossing: list[list[tuple[tuple[int, ...], Any]]] = [[] for _ in range(size)]
    severed: list[list[list[int]]] = [[] for _ in range(size)]
    for row, key in terms:
        for cut in range(min(row), max(row)):
            crossing[cut].append((row, key))
    for row in bonds:
        for cut in range(min(row), max(row)):
            severed[cut].append([cut, *sorted(row)])
    if not (cuts := [cut_bonds[0] for cut_bonds in severed if len(cut_bonds) == 1]):
        return None
    keys, listed = list(dict.fromkeys(key for _, key in terms)), [term for of_cut in crossing for term in of_cut]
    grids, energies = zip(*(_tabulated(model, tables, key) for key in keys), strict=True)
    across = (
        np.cumsum([0, *map(len, crossing)]),
        np.array([(*row, -1, -1)[:4] for row, _ in listed]),
        np.array([keys.index(key) for _, key in listed]),
        np.array([(x[0], x[1] - x[0]) for x in grids]),
        np.array(energies) / model.kt,
    )
    forwards = {(min(row, row[::-1]), key) for row, key in terms}
    mirrored = ((tuple(size - 1 - bead for bead in row), key) for row, key in terms)
    kinds = model.kinds[beads[0]]
    reversible = (kinds == kinds[::-1]).all() and forwards == {(min(row, row[::-1]), key) for row, key in mirrored}
    return _Chains(beads, np.array(cuts), across, bool(reversible))


def _tabulated(model: BeadModel, tables: dict[str, Table], key: Any) -> tuple[Floats, Floats]:
    """A bonded term by its name; or for two bead types, the negative of their pair and Coulomb energy."""
    if isinstance(key, str):
        table = tables[key]
        reachable = table.x[table.u < table.u.min() + _LONGEST_BOND * model.kt]
        x = np.linspace(table.x[0], reachable[-1] if table.kind == "bond" else table.x[-1], _POINTS)
        return x, table.energy(x)
    (wall,) = (tables[name] for name, pair in model.pairs.items() if name in tables and model.pair_kinds(pair) == key)
    product = COULOMB * np.prod([model.charges[model.kinds == kind][0] for kind in key])
    x = np.linspace(0, max(1.01 * wall.x[-1], model.box.max_radius if product else 0), _POINTS)
    return x, -wall.energy(x) - product / np.maximum(x, x[1])
