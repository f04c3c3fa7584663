"""What liquid-state theory adds to the potential of mean force, for a first guess."""

from collections.abc import Mapping

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.grid import Grid
from ibi.core.units import COULOMB
from ibi.physics.tables.target import PairTarget, Target
from ibi.protocols.table import Table
from ibi.sampling.packing import grown
from ibi.structure.hnc import Intramolecular, indirect_correlation
from ibi.system.particles import AtomisticModel, BeadModel, Model

_PAIRS, _COPIES = 2e6, (4, 4000)  # within grown molecules: ω is then good to a percent
_LARGEST_MOLECULE = 2000  # beads; the pairs of a larger one do not fit in memory


def screened_coulomb(model: Model) -> dict[str, Floats]:
    """−z_a·z_b·exp(−κr)/r in kT on each pair's bins: Debye and Hückel's share of the potential of mean force."""
    if not isinstance(model, BeadModel) or not model.has_coulomb:
        return {}
    z = model.charges * np.sqrt(COULOMB / model.kt)
    kappa, r = np.sqrt(4 * np.pi * z @ z / model.box.volume), model.coordinates[0].grid.centres
    return {n: -z[p.members[0][0]] * z[p.members[1][0]] * np.exp(-kappa * r) / r for n, p in model.pairs.items()}


def hnc_corrections(
    model: Model, targets: Mapping[str, Target], cutoffs: Mapping[str, float], bonded: Mapping[str, Table]
) -> dict[str, Floats] | None:
    """βu + ln g for each pair, or None where the theory does not apply, as when a pair has no target."""
    if isinstance(model, AtomisticModel):
        return _as_simple_fluid(model, targets, cutoffs)
    if not isinstance(model, BeadModel) or not model.pairs or any(name not in targets for name in model.pairs):
        return None
    if any(pair.envelope is not None for pair in model.pairs.values()):
        return None
    if max(layout.shape[1] for layout in model.molecules.layouts) > _LARGEST_MOLECULE:
        return None
    _, first, types, counts = np.unique(model.kinds, return_index=True, return_inverse=True, return_counts=True)
    grid, densities = model.coordinates[0].grid, counts / model.box.volume
    has_molecules = model.bonded or model.is_rigid
    within, counted = _intramolecular(model, bonded, types, grid) if has_molecules else (None, None)
    places, h, alone, inexact = {}, {}, {}, list[tuple[int, int]]()
    for name, pair in model.pairs.items():
        target, (a, b) = targets[name], (int(types[members[0]]) for members in pair.members)
        assert isinstance(target, PairTarget)
        scale = target.box.to_density_normalisation(pair.same_type) if target.box else 1.0
        g = scale * target.values[grid.centres < cutoffs[name]]
        # What g would be without pair forces: the target also counts the pairs of a molecule that are not excluded.
        within_molecule = np.zeros(len(g)) if counted is None else (counted[:, a, b] / grid.shell_volumes)[: len(g)]
        alone[name] = 1 + within_molecule / np.sqrt(densities[a] * densities[b])
        places[name], h[a, b] = (a, b), g / alone[name] - 1
        inexact += [] if target.is_exact else [(a, b)]
    charges = model.charges[first] * np.sqrt(COULOMB / model.kt)
    gamma = indirect_correlation(grid, h, densities, inexact, charges, within)
    return {name: gamma[place] + np.log(alone[name]) for name, place in places.items()}


def _intramolecular(
    model: BeadModel, tables: Mapping[str, Table], types: Floats, grid: Grid
) -> tuple[Intramolecular, Floats]:
    """Of molecules grown from their bonded potentials; and on `grid`, the part of their pairs that is not excluded."""
    random, size, histograms = np.random.default_rng(0), types.max() + 1, []
    excluded = model.exclusions.unordered_pairs()
    for layout in (layout for layout in model.molecules.layouts if layout.shape[1] > 1):
        beads, (i, j) = layout[0], np.triu_indices(layout.shape[1], 1)
        copies = int(np.clip(_PAIRS / len(i), *_COPIES))
        shapes = grown(model, tables, beads, np.zeros((copies, len(beads), 3)), random)
        left_out = np.zeros((len(beads), len(beads)), int)
        left_out[tuple((excluded[np.isin(excluded[:, 0], beads)] - beads[0]).T)] = 1
        bins = (np.linalg.norm(shapes[:, i] - shapes[:, j], axis=2) / grid.step).astype(int)
        cells = ((bins * 2 + left_out[i, j]) * size + types[beads[i]]) * size + types[beads[j]]
        histograms.append(np.bincount(cells.ravel()) * len(layout) / copies)
    bins = max(grid.size, -(-max(map(len, histograms)) // (2 * size**2)))
    padded = [np.pad(histogram, (0, bins * 2 * size**2 - len(histogram))) for histogram in histograms]
    pairs = np.sum(padded, axis=0).reshape(bins, 2, size, size)
    pairs = (pairs + pairs.swapaxes(2, 3)) / np.sqrt(np.outer(*[np.bincount(types)] * 2))
    return Intramolecular(Grid(grid.step, bins).centres, pairs.sum(axis=1)), pairs[: grid.size, 0]


def _as_simple_fluid(
    model: Model, targets: Mapping[str, Target], cutoffs: Mapping[str, float]
) -> dict[str, Floats] | None:
    """γ of an atom that occurs once in each molecule, such as water's oxygen, as if it were the only one."""
    for name, pair in model.pairs.items():
        if pair.same_type and len(pair.members[0]) == len(model.molecules.species):
            h = targets[name].values[pair.grid.centres < cutoffs[name]] - 1
            density = np.array([len(pair.members[0]) / model.box.volume])
            return {name: indirect_correlation(pair.grid, {(0, 0): h}, density)[0, 0]}
    return None
