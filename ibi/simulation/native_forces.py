"""Tables as OpenMM's own forces: for GPUs, and for files that run without this package."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import openmm

from ibi.core.arrays import Ints
from ibi.core.term import BONDED_SIZES, Term
from ibi.potentials.table import Table
from ibi.simulation.protocol import BeadModel

COULOMB_GROUP = 1
BETWEEN_MOLECULES = "(1 - delta(molecule1 - molecule2))*"


def _function(table: Table) -> Any:
    periodic = table.kind == "dihedral"
    values = np.r_[table.u[:-1], table.u[0]] if periodic else table.u
    return openmm.Continuous1DFunction(values.tolist(), float(table.x[0]), float(table.x[-1]), periodic)


def pair_force(
    terms: Sequence[Term],
    tables: Mapping[str, Table],
    count: int,
    excluded: Ints,
    molecule: Ints | None = None,
) -> Any:
    """One force for all pair terms; each particle carries a 0 or 1 for each set it may be in.

    With each particle's `molecule`, it acts between molecules only.
    """
    sets: dict[bytes, Ints] = {m.tobytes(): m for term in terms for m in term.members}
    flag = {key: f"in{_letters(number)}" for number, key in enumerate(sets)}
    parts = []
    for number, term in enumerate(terms):
        a, b = (flag[members.tobytes()] for members in term.members)
        parts.append(f"{a}1*{a}2*table{number}(r)" if term.alike else f"({a}1*{b}2+{b}1*{a}2)*table{number}(r)")
    apart = "" if molecule is None else BETWEEN_MOLECULES
    force = openmm.CustomNonbondedForce(f"{apart}({' + '.join(parts)})")
    for number, term in enumerate(terms):
        force.addTabulatedFunction(f"table{number}", _function(tables[term.name]))
    flags = np.zeros((count, len(sets)))
    for column, (key, members) in enumerate(sets.items()):
        force.addPerParticleParameter(flag[key])
        flags[members, column] = 1
    if molecule is not None:
        force.addPerParticleParameter("molecule")
        flags = np.column_stack([flags, molecule])
    for row in flags.tolist():
        force.addParticle(row)
    for i, j in excluded.tolist():
        force.addExclusion(i, j)
    force.setNonbondedMethod(openmm.CustomNonbondedForce.CutoffPeriodic)
    force.setCutoffDistance(max(float(tables[term.name].x[-1]) for term in terms))
    return force


def _letters(number: int) -> str:
    """A name without digits, which OpenMM would read as the particle's number."""
    return "".join(chr(ord("A") + int(digit)) for digit in str(number))


def bonded_force(term: Term, table: Table) -> Any:
    end, slope = float(table.x[-1]), -float(table.force(table.x[-1:])[0])
    expression = {
        "bond": f"table(min(x, {end!r})) + {slope!r}*max(x - {end!r}, 0); x = distance(p1, p2)",
        "angle": "table(angle(p1, p2, p3))",
        "dihedral": "table(dihedral(p1, p2, p3, p4))",
    }[term.kind]
    force = openmm.CustomCompoundBondForce(BONDED_SIZES[term.kind], expression)
    force.addTabulatedFunction("table", _function(table))
    for row in np.column_stack(term.members).tolist():
        force.addBond(row)
    return force


def excluded_once(model: BeadModel) -> Ints:
    pairs = model.exclusions.pairs()
    return pairs[pairs[:, 0] < pairs[:, 1]]


def coulomb_force(model: BeadModel, tables: Mapping[str, Table]) -> Any:
    force = openmm.NonbondedForce()
    for charge in model.charges.tolist():
        force.addParticle(charge, 1.0, 0.0)
    for i, j in excluded_once(model).tolist():
        force.addException(i, j, 0.0, 1.0, 0.0)
    force.setNonbondedMethod(openmm.NonbondedForce.PME)
    force.setCutoffDistance(max(float(table.x[-1]) for table in tables.values() if table.kind == "pair"))
    force.setUseDispersionCorrection(False)
    force.setForceGroup(COULOMB_GROUP)
    return force


def bare_system(model: BeadModel, tables: Mapping[str, Table]) -> Any:
    """The beads, their box and their charges, without the tables."""
    system = openmm.System()
    system.setDefaultPeriodicBoxVectors(*model.box.vectors.tolist())
    for mass in model.masses.tolist():
        system.addParticle(mass)
    if model.charges.any():
        system.addForce(coulomb_force(model, tables))
    return system


def native_system(model: BeadModel, tables: Mapping[str, Table]) -> Any:
    system = bare_system(model, tables)
    if pairs := [term for term in model.terms_of("pair") if term.name in tables]:
        system.addForce(pair_force(pairs, tables, len(model.masses), excluded_once(model)))
    for term in model.terms:
        if term.kind != "pair":
            system.addForce(bonded_force(term, tables[term.name]))
    return system
