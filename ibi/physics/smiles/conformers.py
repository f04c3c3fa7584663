"""Shapes for a molecule to start from."""

import numpy as np
from rdkit import Chem, rdBase
from rdkit.Chem import rdDistGeom, rdForceFieldHelpers, rdMolDescriptors

from ibi.core.arrays import Floats
from ibi.core.errors import InputError

_FEWEST, _MOST, _FOR_A_ROTOR = 8, 32, 4
# In kJ/mol over the lowest, and more for each rotor. An acid or an amide that starts the wrong way round stays so.
_WINDOW, _WINDOW_OF_A_ROTOR = 8.0, 1.5
_KILOJOULES = 4.184  # in a kcal


def conformers_of(molecule: Chem.Mol) -> list[Floats]:
    """Positions in nm, of low energy in MMFF. A stereocentre that the SMILES leaves open is drawn either way."""
    if molecule.GetNumAtoms() == 1:
        return [np.zeros((1, 3))]
    shaped = Chem.Mol(molecule)
    Chem.SanitizeMol(shaped)
    rotors = rdMolDescriptors.CalcNumRotatableBonds(Chem.RemoveHs(shaped))
    count = min(_FEWEST + _FOR_A_ROTOR * rotors, _MOST)
    with rdBase.BlockLogs():
        for from_anywhere in (False, True):
            if rdDistGeom.EmbedMultipleConfs(shaped, count, randomSeed=1, useRandomCoords=from_anywhere):
                break
        else:
            raise InputError("no shape was found for it. Check its rings and stereocentres.")
        energies = np.zeros(shaped.GetNumConformers())
        if rdForceFieldHelpers.MMFFHasAllMoleculeParams(shaped):
            relaxed = rdForceFieldHelpers.MMFFOptimizeMoleculeConfs(shaped)
            energies = _KILOJOULES * np.array([energy for _, energy in relaxed])
    is_low = energies <= energies.min() + _WINDOW + _WINDOW_OF_A_ROTOR * rotors
    return [shape.GetPositions() / 10 for shape, low in zip(shaped.GetConformers(), is_low, strict=True) if low]


def has_open_stereochemistry(molecule: Chem.Mol) -> bool:
    """At a carbon or a double bond. RDKit would count the phosphorus of PF₆⁻ too."""
    heavy = Chem.RemoveHs(molecule)
    return any(
        place.type == Chem.StereoType.Bond_Double or heavy.GetAtomWithIdx(place.centeredOn).GetSymbol() == "C"
        for place in Chem.FindPotentialStereo(heavy)
        if place.specified == Chem.StereoSpecified.Unspecified
    )
