"""Molecules in a solvent, under a force field's own Lennard-Jones terms and a reaction field."""

from dataclasses import dataclass

from ibi.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Solvation:
    """Each solute is tied to a place of its own by one bead. That keeps them apart, and does not bend them."""

    solvent: int  # its species
    c6: Floats  # (types, types)
    c12: Floats
    cutoff: float  # of both, where the potentials are shifted to zero
    anchors: Ints  # those beads
    places: Floats  # (solutes, 3), in box vectors
    files: tuple[str, ...]  # the names of those that the force field is from
