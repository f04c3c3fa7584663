"""A first configuration: molecules placed at random, each grown from its own bonded potentials."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.protocols.table import Table
from ibi.system.blueprint import Blueprint
from ibi.system.particles import BeadModel
from ibi.system.solvation import Solvation
from ibi.system.virtual_sites import with_sites_placed

_SHARPEST_COSINE = 0.5  # of an angle without a potential: at under 60° its end beads would overlap
_TRIALS = 64  # for a bead that other terms bear on: enough that a ring's last bead lands near its place
_MOST_AT_ONCE = 2000  # molecules; each needs its trials in memory
_SLACK, _SWEEPS = 0.05, 50  # of a constraint's length while it is grown; and of pulling each to that afterwards
_TO_A_SITE = 0.2  # in nm
_CLEARANCE, _REDRAWS = 0.35, 20  # the former in nm, between a solute and the solvent

Row = tuple[int, ...]


def random_positions(model: BeadModel, tables: Mapping[str, Table], random: np.random.Generator) -> Floats:
    """Beads may overlap; the finite cores let a minimiser push them apart. No lattice is left to melt."""
    positions = random.random((len(model.masses), 3)) @ model.box.vectors
    for layout in model.molecules.layouts:
        for beads in np.array_split(layout, -(-len(layout) // _MOST_AT_ONCE)):
            positions[beads] = grown(model, tables, layout[0], positions[beads], random)
    return _around_solutes(positions, model, model.solvation, random) if model.solvation else positions


def _around_solutes(positions: Floats, model: BeadModel, solvation: Solvation, random: np.random.Generator) -> Floats:
    """Each solute at its place, and no solvent within it, where that might be trapped."""
    from scipy.spatial import KDTree

    molecule, side = model.molecules.of_particle, model.box.lengths[0]
    for anchor, place in zip(solvation.anchors, solvation.places @ model.box.vectors, strict=True):
        positions[molecule == molecule[anchor]] += place - positions[anchor]
    solutes = KDTree(positions[model.molecules.species[molecule] != solvation.solvent] % side % side, boxsize=side)
    solvent = model.molecules.layouts[solvation.solvent]
    for _ in range(_REDRAWS):
        too_near = solvent[(solutes.query(positions[solvent])[0] < _CLEARANCE).any(axis=1)]
        positions[too_near] += side * random.random((len(too_near), 1, 3)) - positions[too_near[:, :1]]
    return positions


def grown(
    model: BeadModel, tables: Mapping[str, Table], beads: Ints, seeds: Floats, random: np.random.Generator
) -> Floats:
    """Copies (copies, beads, 3) of the molecule made of `beads`. Its first bead stays where `seeds` has it.

    Each bead's bond, angle and dihedral are drawn from their Boltzmann distributions. Where more terms bear on it,
    at a branch or in a ring, one of many trials is picked by their Boltzmann factor. Excluded volume is left out, as
    a melt screens it. A molecule that brings conformations takes those.
    """
    blueprint = model.blueprint(model.molecules.species[model.molecules.of_particle[beads[0]]])
    if blueprint.conformations is None:
        positions = _grown_bead_by_bead(model, tables, beads, blueprint, seeds, random)
    else:
        turns = np.linalg.qr(random.standard_normal((len(seeds), 3, 3)))[0]
        turns *= np.linalg.det(turns)[:, None, None]  # no mirror images
        positions = seeds[:, :1] + random.choice(blueprint.conformations, len(seeds)) @ turns
    for _ in range(_SWEEPS if len(blueprint.lengths) else 0):
        for (i, j), length in zip(blueprint.constraints, blueprint.lengths, strict=True):
            apart = positions[:, j] - positions[:, i]
            excess = apart * (1 - length / np.linalg.norm(apart, axis=1, keepdims=True)) / 2
            positions[:, i] += excess
            positions[:, j] -= excess
    return with_sites_placed(positions, blueprint.sites)


def _grown_bead_by_bead(
    model: BeadModel,
    tables: Mapping[str, Table],
    beads: Ints,
    blueprint: Blueprint,
    seeds: Floats,
    random: np.random.Generator,
) -> Floats:
    positions, terms = seeds.copy(), model.terms_of(beads)
    quantiles = {name: _quantiles(model, tables, name) for name in dict.fromkeys(name for _, name in terms)}
    energies: dict[str, Callable[[Floats], Floats]] = {name: tables[name].energy for name in quantiles}
    for (i, j), length in zip(blueprint.constraints.tolist(), blueprint.lengths.tolist(), strict=True):
        terms.append(((i, j), name := f"constraint {i} {j}"))
        quantiles[name] = np.array([0.0, 1.0]), np.full(2, length)
        energies[name] = partial(_as_a_spring, length, model.kt)
    for site in blueprint.sites:  # only so that what hangs on it is grown nearby
        terms.append(((site.builders[0], site.particle), name := f"site {site.particle}"))
        quantiles[name], energies[name] = (np.array([0.0, 1.0]), np.full(2, _TO_A_SITE)), np.zeros_like
    name_of = {key: name for row, name in terms for key in (row, row[::-1])}
    paths = list(_paths([row for row, _ in terms if len(row) == 2], len(beads)))
    turn = {path[-1]: number for number, path in enumerate(paths)}
    completed: dict[int, list[tuple[Row, str]]] = {}
    for row, name in terms:
        completed.setdefault(max(row, key=turn.__getitem__), []).append((row, name))
    for path in (path for path in paths if len(path) > 1):
        endings = [path[-size:] for size in range(2, len(path) + 1)]
        others = [(row, name) for row, name in completed[path[-1]] if row not in endings and row[::-1] not in endings]
        shape = (len(positions), _TRIALS if others else 1)
        free = [None, np.arccos(random.uniform(-1, _SHARPEST_COSINE, shape)), random.uniform(-np.pi, np.pi, shape)]
        for k, row in enumerate(endings):
            free[k] = np.interp(random.random(shape), *quantiles[name_of[row]]) if row in name_of else free[k]
        trials, energy = _next_bead(positions, path, np.array(free), random), np.zeros(shape)
        for row, name in others:
            group = np.repeat(positions[:, None, row], shape[1], axis=1)
            group[:, :, row.index(path[-1])] = trials
            from ibi.kernels.bonded import bonded_coordinates  # planning mostly does without numba

            values = bonded_coordinates(group.reshape(-1, 3), np.arange(group.size // 3).reshape(-1, len(row)))
            energy += energies[name](values).reshape(shape) / model.kt
        picked = np.argmin(energy - random.gumbel(size=shape), axis=1)
        positions[:, path[-1]] = trials[np.arange(len(trials)), picked]
    return positions


def _as_a_spring(length: float, kt: float, r: Floats) -> Floats:
    return kt / 2 * ((r / length - 1) / _SLACK) ** 2


def _paths(bonds: list[Row], size: int) -> Iterator[Row]:
    """Each bead in the order of growth, after up to three beads that lead to it."""
    neighbours: list[list[int]] = [[] for _ in range(size)]
    for first, second in bonds:
        neighbours[first].append(second)
        neighbours[second].append(first)
    placed: set[int] = set()
    for root in range(size):
        waiting: list[Row] = [(root,)]
        while waiting:
            if (path := waiting.pop())[-1] not in placed:
                placed.add(path[-1])
                yield path
                waiting += [(*path[-3:], bead) for bead in neighbours[path[-1]]]


def _quantiles(model: BeadModel, tables: Mapping[str, Table], name: str) -> tuple[Floats, Floats]:
    grid = model.bonded[name].fine_grid
    energy = tables[name].energy(grid.centres) / model.kt
    below = np.cumsum(np.r_[0, model.bonded[name].geometry.jacobian(grid.centres) * np.exp(energy.min() - energy)])
    return below / below[-1], grid.edges


def _next_bead(positions: Floats, path: Row, internal: Floats, random: np.random.Generator) -> Floats:
    """Trials (copies, trials, 3) for the last bead of `path`, from its bond, angle and dihedral (3, copies, trials)."""
    c = positions[:, path[-2]]
    b = positions[:, path[-3]] if len(path) > 2 else c + random.normal(size=c.shape)
    a = positions[:, path[-4]] if len(path) > 3 else b + random.normal(size=c.shape)
    along = (c - b) / np.linalg.norm(c - b, axis=1, keepdims=True)
    normal = np.cross(b - a, along)
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    length, angle, twist = internal[..., None]
    across = np.cos(twist) * np.cross(normal, along)[:, None] + np.sin(twist) * normal[:, None]
    return c[:, None] + length * (np.sin(angle) * across - np.cos(angle) * along[:, None])
