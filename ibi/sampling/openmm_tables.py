"""Tables as OpenMM's own forces: for GPUs, and for files that run without this package."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.system.coordinates import BondedCoordinate
from ibi.system.particles import Model

BETWEEN_MOLECULES = "(1 - delta(molecule1 - molecule2))*"


def tabulated(x: Floats, u: Floats, periodic: bool = False) -> Any:
    import openmm  # slow to import, and planning does not need it

    values = np.r_[u[:-1], u[0]] if periodic else u
    return openmm.Continuous1DFunction(values.tolist(), float(x[0]), float(x[-1]), periodic)


def pair_force(
    model: Model, tables: Mapping[str, tuple[Floats, Floats]], excluded: Ints, between_molecules: bool = False
) -> Any:
    """One force for all pairs, from each one's r and u. Each particle carries a 0 or 1 for each set it may be in."""
    import openmm

    pairs = [model.pairs[name] for name in tables]
    sets: dict[bytes, Ints] = {m.tobytes(): m for pair in pairs for m in pair.members}
    flag = {key: f"in{_letters(number)}" for number, key in enumerate(sets)}
    parts = []
    for number, pair in enumerate(pairs):
        a, b = (flag[members.tobytes()] for members in pair.members)
        parts.append(f"{a}1*{a}2*table{number}(r)" if pair.same_type else f"({a}1*{b}2+{b}1*{a}2)*table{number}(r)")
    force = openmm.CustomNonbondedForce(f"{BETWEEN_MOLECULES * between_molecules}({' + '.join(parts)})")
    for number, table in enumerate(tables.values()):
        force.addTabulatedFunction(f"table{number}", tabulated(*table))
    flags = np.zeros((len(model.masses), len(sets)))
    for column, (key, members) in enumerate(sets.items()):
        force.addPerParticleParameter(flag[key])
        flags[members, column] = 1
    if between_molecules:
        force.addPerParticleParameter("molecule")
        flags = np.column_stack([flags, model.molecules.of_particle])
    for row in flags.tolist():
        force.addParticle(row)
    for i, j in excluded.tolist():
        force.addExclusion(i, j)
    force.setNonbondedMethod(openmm.CustomNonbondedForce.CutoffPeriodic)
    force.setCutoffDistance(max(float(r[-1]) for r, _ in tables.values()))
    return force


def _letters(number: int) -> str:
    """A name without digits, which OpenMM would read as the particle's number."""
    return "".join(chr(ord("A") + int(digit)) for digit in str(number))


def bonded_force(coordinate: BondedCoordinate, x: Floats, u: Floats, final_slope: float) -> Any:
    import openmm

    end, geometry = float(x[-1]), coordinate.geometry
    expression = {
        "bond": f"table(min(x, {end!r})) + {final_slope!r}*max(x - {end!r}, 0); x = distance(p1, p2)",
        "angle": "table(angle(p1, p2, p3))",
        "dihedral": "table(dihedral(p1, p2, p3, p4))",
    }[coordinate.kind]
    force = openmm.CustomCompoundBondForce(geometry.particles, expression)
    force.addTabulatedFunction("table", tabulated(x, u, geometry.periodic))
    for row in coordinate.rows.tolist():
        force.addBond(row)
    return force
