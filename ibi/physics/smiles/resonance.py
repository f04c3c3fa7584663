"""Each atom's formal charge, averaged over a molecule's resonance forms of lowest energy.

The charge model takes these as input, so that its charges do not depend on how an ion was drawn. The forms are those of
Gilson, Gilson and Potter, J. Chem. Inf. Comput. Sci. 43, 1982 (2003): a lone pair moves from a donor to an acceptor
along alternating bonds, and a form costs more for each charged atom.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from rdkit import Chem, rdBase
from rdkit.Chem.MolStandardize import rdMolStandardize

from ibi.core.arrays import Floats
from ibi.core.errors import InputError

# An element, its formal charge and the orders of its bonds. Giving up a lone pair makes a donor an acceptor.
_DONORS = {("O", -1, (1,)), ("S", -1, (1,)), ("N", 0, (1, 1, 1)), ("N", -1, (1, 1)), ("N", -1, (2,))}
_ACCEPTORS = {("O", 0, (2,)), ("S", 0, (2,)), ("N", 1, (1, 1, 2)), ("N", 0, (1, 2)), ("N", 0, (3,))}
_MOST_FORMS = 20_000  # of one conjugated system


@dataclass(frozen=True)
class _Form:
    charges: tuple[int, ...]  # of each atom
    orders: tuple[int, ...]  # of each bond


class _Skeleton:
    """What all forms of a molecule share."""

    def __init__(self, molecule: Chem.Mol) -> None:
        self.elements = [atom.GetSymbol() for atom in molecule.GetAtoms()]
        self.neighbours = [
            [(bond.GetOtherAtomIdx(atom.GetIdx()), bond.GetIdx()) for bond in atom.GetBonds()]
            for atom in molecule.GetAtoms()
        ]

    def kind(self, form: _Form, atom: int) -> tuple[str, int, tuple[int, ...]]:
        orders = sorted(form.orders[bond] for _, bond in self.neighbours[atom])
        return self.elements[atom], form.charges[atom], tuple(orders)

    def conjugated_systems(self, form: _Form) -> list[list[int]]:
        """The atoms that hang together without hydrogens and saturated carbons."""
        atoms = range(len(self.elements))
        left = {i for i in atoms if self.elements[i] != "H" and self.kind(form, i) != ("C", 0, (1, 1, 1, 1))}
        systems = []
        while left:
            system = [left.pop()]
            for atom in system:
                joined = [other for other, _ in self.neighbours[atom] if other in left]
                left -= set(joined)
                system += joined
            systems.append(system)
        return systems

    def transfers(self, form: _Form, system: set[int]) -> Iterator[_Form]:
        """The forms that one lone pair's move gives."""
        for donor in system:
            if self.kind(form, donor) in _DONORS:
                yield from self._along(form, system, [donor], [])

    def _along(self, form: _Form, system: set[int], atoms: list[int], bonds: list[int]) -> Iterator[_Form]:
        """Every second bond of the path is one order higher than the first, and gives that to the one before it."""
        if bonds and len(bonds) % 2 == 0 and self.kind(form, atoms[-1]) in _ACCEPTORS:
            charges, orders = list(form.charges), list(form.orders)
            charges[atoms[0]] += 1
            charges[atoms[-1]] -= 1
            for place, bond in enumerate(bonds):
                orders[bond] += -1 if place % 2 else 1
            yield _Form(tuple(charges), tuple(orders))
        for other, bond in self.neighbours[atoms[-1]]:
            alternates = not bonds or form.orders[bond] == form.orders[bonds[0]] + len(bonds) % 2
            if alternates and other in system and other not in atoms:
                yield from self._along(form, system, [*atoms, other], [*bonds, bond])


def average_formal_charges(molecule: Chem.Mol) -> Floats:
    drawn = _in_the_usual_drawing(molecule)
    skeleton = _Skeleton(drawn)
    first = _Form(
        tuple(atom.GetFormalCharge() for atom in drawn.GetAtoms()),
        tuple(int(bond.GetBondTypeAsDouble()) for bond in drawn.GetBonds()),
    )
    averages = np.array(first.charges, dtype=float)
    for system in skeleton.conjugated_systems(first):
        charges = np.array(sorted(_charges_of_all_forms(skeleton, first, set(system))))
        charged_atoms = np.count_nonzero(charges, axis=1)
        averages[system] = charges[charged_atoms == charged_atoms.min()].mean(axis=0)[system]
    return averages


def _charges_of_all_forms(skeleton: _Skeleton, first: _Form, system: set[int]) -> set[tuple[int, ...]]:
    """Forms that differ in their bonds alone count once."""
    forms, waiting = {first}, [first]
    while waiting:
        new = set(skeleton.transfers(waiting.pop(), system)) - forms
        forms |= new
        waiting += new
        if len(forms) > _MOST_FORMS:
            raise InputError(f"it has over {_MOST_FORMS:,} resonance forms. Give a topology of it.")
    return {form.charges for form in forms}


def _in_the_usual_drawing(molecule: Chem.Mol) -> Chem.Mol:
    """A sulfoxide as S⁺-O⁻, for one, by the rules that the model was trained with; and with Kekulé's bonds."""
    drawn = Chem.Mol(molecule)
    with rdBase.BlockLogs():
        rdMolStandardize.NormalizeInPlace(drawn)
    Chem.Kekulize(drawn, clearAromaticFlags=True)
    return drawn
