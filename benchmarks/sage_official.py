"""The official OpenFF toolkit's System for each SMILES on standard input, as JSON. It runs in its own Python."""

import json
import logging
import sys
import warnings
from functools import cache

import openmm
from openff.nagl import GNNModel
from openff.toolkit import ForceField, Molecule, Quantity

warnings.simplefilter("ignore")
logging.disable(logging.WARNING)
GNNModel.load = cache(GNNModel.load)  # it would be read again for every molecule
SAGE = ForceField("openff-2.3.0.offxml")

for smiles in sys.stdin.read().split():
    try:
        topology = Molecule.from_smiles(smiles, allow_undefined_stereo=True).to_topology()
        topology.box_vectors = Quantity([[6, 0, 0], [0, 6, 0], [0, 0, 6]], "nanometer")
        answer = {"system": openmm.XmlSerializer.serialize(SAGE.create_openmm_system(topology))}
    except Exception as error:
        answer = {"error": type(error).__name__}
    print(json.dumps({"smiles": smiles, **answer}), flush=True)
