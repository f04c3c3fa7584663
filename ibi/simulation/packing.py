"""A first configuration: molecules placed at random, chains grown from their own bonded potentials."""

from collections.abc import Mapping

import numpy as np

from ibi.core.arrays import Floats
from ibi.interactions.table import Table
from ibi.model.particles import BeadModel

_SHARPEST_COSINE = 0.5  # of an angle without a potential: at under 60° its end beads would overlap


def random_positions(model: BeadModel, tables: Mapping[str, Table], random: np.random.Generator) -> Floats:
    """Beads may overlap; the finite cores let a minimiser push them apart. No lattice is left to melt."""
    positions = random.random((len(model.masses), 3)) @ model.box.vectors
    drawn: dict[tuple[int, ...], float] = {}
    neighbours: dict[int, list[int]] = {}
    for name, coordinate in model.bonded.items():
        x, rows = coordinate.fine_grid.centres, coordinate.rows.tolist()
        energy = tables[name].energy(x) / model.kt
        weight = coordinate.geometry.jacobian(x) * np.exp(energy.min() - energy)
        for row, value in zip(rows, random.choice(x, len(rows), p=weight / weight.sum()), strict=True):
            drawn[tuple(row)] = drawn[tuple(row[::-1])] = value
    for first, second in model.bonded_rows("bond")[0].tolist():
        neighbours.setdefault(first, []).append(second)
        neighbours.setdefault(second, []).append(first)
    placed: set[int] = set()
    for root in neighbours:
        paths: list[tuple[int, ...]] = [] if root in placed else [(root,)]
        placed.add(root)
        while paths:
            path = paths.pop()
            for bead in neighbours[path[-1]]:
                if bead not in placed:
                    placed.add(bead)
                    paths.append((*path[-3:], bead))
                    positions[bead] = _next_bead(positions, paths[-1], drawn, random)
    return positions


def _next_bead(
    positions: Floats,
    path: tuple[int, ...],
    drawn: Mapping[tuple[int, ...], float],
    random: np.random.Generator,
) -> Floats:
    """The last bead of `path` from its bond, angle and dihedral; what is not defined is random."""
    c = positions[path[-2]]
    b = positions[path[-3]] if len(path) > 2 else c + random.normal(size=3)
    a = positions[path[-4]] if len(path) > 3 else b + random.normal(size=3)
    angle = drawn.get(path[-3:] if len(path) > 2 else (), np.arccos(random.uniform(-1, _SHARPEST_COSINE)))
    twist = drawn.get(path if len(path) > 3 else (), random.uniform(-np.pi, np.pi))
    along = (c - b) / np.linalg.norm(c - b)
    normal = np.cross(b - a, along)
    normal /= np.linalg.norm(normal)
    across = np.cos(twist) * np.cross(normal, along) + np.sin(twist) * normal
    return c + drawn[path[-2:]] * (np.sin(angle) * across - np.cos(angle) * along)
