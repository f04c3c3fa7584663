"""Partial charges from NAGL, OpenFF's graph network that was trained on AM1-BCC charges.

Its file lists the charges of very small molecules, on which the network is poor. For any other, each atom's features
are mixed with its neighbours' six times. They then give it a first charge, an electronegativity and a hardness, and
the charges are equalised to the molecule's total.
"""

import numpy as np
from rdkit import Chem, rdBase
from scipy.special import expit

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.physics.smiles.molecule import matches
from ibi.physics.smiles.network_file import Network
from ibi.physics.smiles.resonance import average_formal_charges

_MOST_NEIGHBOURS, _RING_SIZES, _CONVOLUTIONS = 6, (3, 4, 5, 6), 6
_SAME_CHARGE = 1e-4


def partial_charges(molecule: Chem.Mol, network: Network) -> Floats:
    charges = _listed(molecule, network)
    if charges is None:
        _check_domain(molecule, network)
        charges = _predicted(molecule, network)
    return charges + (Chem.GetFormalCharge(molecule) - charges.sum()) / len(charges)


def _listed(molecule: Chem.Mol, network: Network) -> Floats | None:
    with rdBase.BlockLogs():
        entry = network.listed.get(Chem.MolToInchi(Chem.Mol(molecule), "/LargeMolecules /FixedH"))
    if entry is None:
        return None
    listed = Chem.MolFromSmiles(entry[0], sanitize=False)
    charges = np.array([entry[1][atom.GetAtomMapNum() - 1] for atom in listed.GetAtoms()])
    # The list may draw its bonds and charges otherwise.
    for as_graph in (Chem.Mol, _bare_graph):
        fits = as_graph(listed).GetSubstructMatches(as_graph(molecule), uniquify=False, maxMatches=10**6)
        if fits and (as_graph is Chem.Mol or np.ptp(charges[np.array(fits)], axis=0).max() < _SAME_CHARGE):
            return charges[list(fits[0])]
    raise InputError("its charges depend on how it is drawn. Write its other resonance form, or give a topology of it.")


def _bare_graph(molecule: Chem.Mol) -> Chem.Mol:
    graph = Chem.RWMol()
    for atom in molecule.GetAtoms():
        graph.AddAtom(Chem.Atom(atom.GetAtomicNum()))
    for bond in molecule.GetBonds():
        graph.AddBond(bond.GetBeginAtomIdx(), bond.GetEndAtomIdx(), Chem.BondType.SINGLE)
    return graph


def _check_domain(molecule: Chem.Mol, network: Network) -> None:
    for atom in molecule.GetAtoms():
        if atom.GetSymbol() not in network.elements or atom.GetDegree() > _MOST_NEIGHBOURS:
            raise InputError(f"Sage's charge model does not know its {atom.GetSymbol()}. Give a topology of it.")
    for pattern in network.forbidden:
        for bond in matches(molecule, pattern):
            elements = "-".join(molecule.GetAtomWithIdx(atom).GetSymbol() for atom in bond)
            raise InputError(f"Sage's charge model does not know its {elements} bond. Give a topology of it.")


def _features(molecule: Chem.Mol, elements: list[str]) -> Floats:
    atoms = list(molecule.GetAtoms())
    element = np.eye(len(elements))[[elements.index(atom.GetSymbol()) for atom in atoms]]
    neighbours = np.eye(_MOST_NEIGHBOURS + 1)[[atom.GetDegree() for atom in atoms]]
    rings = [[atom.IsInRingSize(size) for size in _RING_SIZES] for atom in atoms]
    return np.column_stack([element, neighbours, average_formal_charges(molecule), rings])


def _predicted(molecule: Chem.Mol, network: Network) -> Floats:
    bonded = Chem.GetAdjacencyMatrix(molecule)
    mean_of_neighbours = bonded / np.maximum(bonded.sum(axis=1, keepdims=True), 1)

    def linear(layer: str, inputs: Floats) -> Floats:
        return inputs @ network.weights[f"{layer}.weight"].T + network.weights.get(f"{layer}.bias", 0.0)

    features = _features(molecule, network.elements)
    for k in range(_CONVOLUTIONS):
        layer = f"convolution_module.gcn_layers.{k}"
        mixed = linear(f"{layer}.fc_self", features) + linear(f"{layer}.fc_neigh", mean_of_neighbours @ features)
        features = np.maximum(mixed, 0.0)
    readout = "readout_modules.am1bcc_charges.readout_layers"
    first_charge, electronegativity, hardness = linear(f"{readout}.3", expit(linear(f"{readout}.0", features))).T
    charges = first_charge - electronegativity / hardness
    softness = 1 / hardness
    return charges + (Chem.GetFormalCharge(molecule) - charges.sum()) * softness / softness.sum()
