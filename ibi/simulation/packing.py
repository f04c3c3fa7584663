"""A first configuration: molecules placed at random, chains grown from their own bonded potentials."""

from collections.abc import Mapping

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.term import jacobian
from ibi.core.units import BOLTZMANN
from ibi.potentials.table import Table
from ibi.simulation.protocol import BeadModel


def random_positions(model: BeadModel, tables: Mapping[str, Table], random: np.random.Generator) -> Floats:
    """Beads may overlap; the finite cores let a minimiser push them apart. No lattice is left to melt."""
    positions = random.random((len(model.masses), 3)) @ model.box.vectors
    drawn: dict[tuple[int, ...], float] = {}
    neighbours: dict[int, list[int]] = {}
    for term in model.terms:
        if term.kind != "pair":
            x = term.fine_grid.centres
            energy = tables[term.name].energy(x) / (BOLTZMANN * model.temperature)
            weight = jacobian(term.kind, x) * np.exp(energy.min() - energy)
            rows = np.column_stack(term.members).tolist()
            for row, value in zip(rows, random.choice(x, len(rows), p=weight / weight.sum()), strict=True):
                drawn[tuple(row)] = drawn[tuple(row[::-1])] = value
                if term.kind == "bond":
                    neighbours.setdefault(row[0], []).append(row[1])
                    neighbours.setdefault(row[1], []).append(row[0])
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
    angle = drawn.get(path[-3:] if len(path) > 2 else (), np.arccos(random.uniform(-1, 0.5)))
    twist = drawn.get(path if len(path) > 3 else (), random.uniform(-np.pi, np.pi))
    along = (c - b) / np.linalg.norm(c - b)
    normal = np.cross(b - a, along)
    normal /= np.linalg.norm(normal)
    across = np.cos(twist) * np.cross(normal, along) + np.sin(twist) * normal
    return c + drawn[path[-2:]] * (np.sin(angle) * across - np.cos(angle) * along)
