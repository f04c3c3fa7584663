"""Trying a base potential on one configuration, before anything is spent on it or written."""

from collections.abc import Mapping
from contextlib import closing

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.protocols.table import Table
from ibi.sampling.external.lammps_potential import LammpsPotential
from ibi.sampling.external.model import ExternalModel
from ibi.sampling.external.stepper import motion_of
from ibi.sampling.motion import BlowUp

_JITTER = 0.04  # of the spacing
_SAME_ENERGY = 1e-4  # relative: files of single elements are joined on a new grid


def try_out(model: ExternalModel, tables: Mapping[str, Table]) -> None:
    """Raise what it would in a run. An overlay must leave the base as it is, and with some styles it does not."""
    positions = _on_a_lattice(model) if model.positions is None else model.positions
    energy = _energy(model, {}, positions)
    if not (tables and isinstance(model.base, LammpsPotential)):
        return
    empty = {name: type(table)(table.x, 0 * table.u, "pair") for name, table in tables.items()}
    if abs(_energy(model, empty, positions) - energy) > _SAME_ENERGY * (abs(energy) + len(positions) * model.kt):
        raise InputError(
            "under hybrid/overlay, which a correction needs, LAMMPS gives this potential another energy. There it "
            "mixes no unlike pairs, and no pair_coeff replaces an earlier one. Give each pair of types one line."
        )


def _energy(model: ExternalModel, tables: Mapping[str, Table], positions: Floats) -> float:
    with closing(motion_of(model, tables, 1e-3, None, np.random.default_rng(0))) as motion:
        motion.place(positions, model.box)
        try:
            return motion.with_the_base(0.0, 0.0)[1]
        except BlowUp as cause:
            raise InputError(f"it fails on a first box ({cause}). Check its lines and the density.") from None


def _on_a_lattice(model: ExternalModel) -> Floats:
    random, count = np.random.default_rng(0), len(model.masses)
    side = int(np.ceil(count ** (1 / 3)))
    sites = random.permutation(np.indices((side,) * 3).reshape(3, -1).T)[:count]
    return (sites + _JITTER * random.standard_normal(sites.shape)) / side @ model.box.vectors
