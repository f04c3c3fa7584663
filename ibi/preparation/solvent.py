"""The box of molecules that are fitted in a solvent."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from ibi.core import limits
from ibi.core.arrays import Floats, Ints
from ibi.core.bond_graph import bond_graph
from ibi.core.box import Box
from ibi.core.errors import InputError, suggestion
from ibi.core.units import BAR_PER_INTERNAL
from ibi.formats import account
from ibi.formats.topologies.gromacs import read_force_field
from ibi.preparation.terms import Terms
from ibi.protocols.problem import Problem
from ibi.system.beads import Beads, Molecule, Solvent
from ibi.system.blueprint import conformations_of
from ibi.system.composition import Composition
from ibi.system.filling import species_of
from ibi.system.particles import BeadModel
from ibi.system.solvation import Solvation

_VOLUME = 1.16  # of a bead, in σ³: Martini's water, oils and rings have about that. The barostat does the rest
_USUAL_BOND = 0.33  # in nm, along a chain
_NARROWEST = 3.2  # a box, in cutoffs: GROMACS's own list of neighbours must fit into it
_MOST_SOLUTES, _WIDEST_FOR_MANY = 8, 5.0  # the latter in cutoffs: a larger box gains nothing from more of them
_LARGE = 0.9  # the share of a molecule's conformations that its room holds


def lennard_jones_tables(types: list[str], solvent: Solvent) -> tuple[Floats, Floats]:
    """C6 and C12 between these types."""
    tables = read_force_field(solvent.files).tables
    for name in (name for name in types if name not in tables.atoms):
        hint = suggestion(name, list(tables.atoms)[:2000])[:300]
        raise InputError(f"the bead type {name} is not under [ atomtypes ] of its files. {hint}")
    powers = np.array([[tables.powers(first, second) for second in types] for first in types])
    return powers[..., 0], powers[..., 1]


def _volumes(system: Beads, solvent: Solvent) -> dict[str, float]:
    """Of a bead of each type."""
    c6, c12 = map(np.diag, lennard_jones_tables(list(system.types), solvent))
    cubes = np.sqrt(np.divide(c12, c6, out=np.zeros_like(c6), where=c6 > 0))
    return dict(zip(system.types, (_VOLUME * cubes).tolist(), strict=True))


def _reaches(molecule: Molecule) -> Floats:
    """How far the molecule extends from each of its beads."""
    if (frames := conformations_of(molecule)) is not None:
        frames = frames[:: max(len(frames) // 50, 1)]
        return np.quantile(np.linalg.norm(frames[:, :, None] - frames[:, None], axis=3).max(axis=2), _LARGE, axis=0)
    graph = bond_graph(len(molecule.beads), Composition.of_one(molecule).links())
    apart = csgraph.shortest_path(graph, directed=False)
    return _USUAL_BOND * np.where(np.isfinite(apart), apart, 0).max(axis=1)


def _counts(system: Beads, solvent: Solvent, species: dict[str, Molecule]) -> dict[str, int]:
    """Solutes lie on a cubic lattice, a cutoff apart. The solvent fills the rest."""
    volumes = _volumes(system, solvent)
    sizes = {name: sum(volumes[bead] for bead in molecule.beads) for name, molecule in species.items()}
    if not sizes.get(solvent.molecule):
        raise InputError(f"{solvent.molecule} is no molecule with a size. {suggestion(solvent.molecule, species)}")
    solutes = {name: molecule for name, molecule in species.items() if name != solvent.molecule}
    if not solutes:
        raise InputError("has nothing in it. Add the molecule to fit, under molecules.")
    if max(len(molecule.beads) for molecule in solutes.values()) > limits.DESIGNED_BEADS:
        raise InputError(f"takes molecules of up to {limits.DESIGNED_BEADS} beads. Fit a part of yours.")
    room = 2 * max(_reaches(molecule).min() for molecule in solutes.values()) + solvent.cutoff
    usual = max(_MOST_SOLUTES // len(solutes), 1) if 2 * room <= _WIDEST_FOR_MANY * solvent.cutoff else 1
    counts = {name: system.counts.get(name, molecule.count or usual) for name, molecule in solutes.items()}
    side = max(_along_a_side(sum(counts.values())) * room, _NARROWEST * solvent.cutoff)
    left = side**3 - sum(count * sizes[name] for name, count in counts.items())
    stated = system.counts.get(solvent.molecule, species[solvent.molecule].count)
    return counts | {solvent.molecule: stated or math.ceil(left / sizes[solvent.molecule])}


def _along_a_side(solutes: int) -> int:
    return math.ceil(solutes ** (1 / 3) - 1e-9)


def with_solvent_counts(terms: Terms) -> Problem:
    states = []
    for state in terms.problem.states:
        system = state.system
        if isinstance(system, Beads) and system.solvent:
            species = species_of(system, terms.origin)
            with terms.origin.at("solvent"):
                system = system.model_copy(update={"counts": _counts(system, system.solvent, species)})
        states.append(replace(state, system=system))
    return replace(terms.problem, states=states)


def in_its_solvent(model: BeadModel, system: Beads, species: dict[str, Molecule]) -> BeadModel:
    """At 1 bar, from about the volume that it will have."""
    solvent = system.solvent
    assert solvent
    side = np.array(list(_volumes(system, solvent).values()))[model.kinds].sum() ** (1 / 3)
    if side < 2.2 * solvent.cutoff:
        raise InputError(f"its box would be only {side:.2g} nm wide. Raise the count of {solvent.molecule}.")
    anchors: Ints = np.concatenate(
        [
            beads[:, np.argmin(_reaches(species[name]))]
            for name, beads in zip(model.species_names, model.molecules.layouts, strict=True)
            if name != solvent.molecule
        ]
    )
    along = _along_a_side(len(anchors))
    solvation = Solvation(
        model.species_names.index(solvent.molecule),
        *lennard_jones_tables(list(model.bead_types), solvent),
        cutoff=solvent.cutoff,
        anchors=anchors,
        places=(np.indices((along,) * 3).reshape(3, -1).T[: len(anchors)] + 0.5) / along,
        files=tuple(file.name for file in solvent.files),
    )
    account.record(solvent.files[0], f"Lennard-Jones terms of {account.listed(model.bead_types)}", topic="solvent")
    return replace(model, box=Box.of(float(side)), barostat=1 / BAR_PER_INTERNAL, solvation=solvation)
