"""A SMILES string as molecules with all their hydrogens, and patterns matched on them."""

from functools import cache

from rdkit import Chem, rdBase

from ibi.core import limits
from ibi.core.errors import InputError

# Sage's patterns are written for MDL's aromaticity, in which five-membered rings have single and double bonds.
_ALL_BUT_AROMATICITY = Chem.SANITIZE_ALL ^ Chem.SANITIZE_ADJUSTHS ^ Chem.SANITIZE_SETAROMATICITY
_MOST_MATCHES = 10**8


def molecules_of(smiles: str) -> list[Chem.Mol]:
    """One for each part between dots."""
    with rdBase.BlockLogs():
        whole = None if len(smiles.split()) != 1 else Chem.MolFromSmiles(smiles.strip(), sanitize=False)
        if whole is None:
            raise InputError(
                f"'{smiles}' is no SMILES. Write one like CCO, not a name or a formula; and put it in quotes if it "
                "has brackets."
            )
        for atom in whole.GetAtoms():
            atom.SetAtomMapNum(0)
        try:
            Chem.SanitizeMol(whole, _ALL_BUT_AROMATICITY)
        except Chem.MolSanitizeException as error:
            raise InputError(f"'{smiles}' is no molecule: {error}. Check its bonds, charges and rings.") from None
        Chem.SetAromaticity(whole, Chem.AromaticityModel.AROMATICITY_MDL)
        Chem.AssignStereochemistry(whole)
        parts = list(Chem.GetMolFrags(Chem.AddHs(whole), asMols=True, sanitizeFrags=False))
    for part in parts:
        Chem.GetSymmSSSR(part)
        _check(part, smiles)
    return parts


def _check(molecule: Chem.Mol, smiles: str) -> None:
    if molecule.GetNumAtoms() > limits.SMILES_ATOMS:
        raise InputError(
            f"it has {molecule.GetNumAtoms()} atoms; the limit for a SMILES is {limits.SMILES_ATOMS}. Give a topology."
        )
    for atom in molecule.GetAtoms():
        if atom.GetIsotope():
            raise InputError(f"'{smiles}' names an isotope. Leave it out, and give it under each set's isotopes.")
        if atom.GetNumRadicalElectrons() and atom.GetSymbol() in ("H", "C", "N", "O", "P", "S", "F", "Cl", "Br", "I"):
            raise InputError(
                f"'{smiles}' is a radical at its {atom.GetSymbol()}, and Sage has none. Check its hydrogens and charge."
            )


@cache
def _pattern(smarts: str) -> tuple[Chem.Mol, list[int]]:
    query = Chem.MolFromSmarts(smarts)
    numbered = sorted((atom.GetAtomMapNum(), atom.GetIdx()) for atom in query.GetAtoms() if atom.GetAtomMapNum())
    return query, [place for _, place in numbered]


def matches(molecule: Chem.Mol, smarts: str) -> list[tuple[int, ...]]:
    """The atoms that the pattern numbers, in the order of their numbers, for every way in which it fits."""
    query, places = _pattern(smarts)
    fits = molecule.GetSubstructMatches(query, uniquify=False, useChirality=True, maxMatches=_MOST_MATCHES)
    return list(dict.fromkeys(tuple(fit[place] for place in places) for fit in fits))


def plain_smiles(molecule: Chem.Mol) -> str:
    """The same for all its stereoisomers."""
    return str(Chem.MolToSmiles(Chem.RemoveHs(molecule, sanitize=False), isomericSmiles=False))


def numbered_smiles(molecule: Chem.Mol) -> str:
    """With each atom's place in the molecule, counting from 1."""
    numbered = Chem.Mol(molecule)
    for atom in numbered.GetAtoms():
        atom.SetAtomMapNum(atom.GetIdx() + 1)
    return str(Chem.MolToSmiles(numbered, isomericSmiles=False))
