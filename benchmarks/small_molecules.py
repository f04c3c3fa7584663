"""Molecules to make Martini models of, and a trajectory of each one's atoms: alone, in Sage, with halved charges."""

import io
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import openmm
from common import CACHE
from openmm import app

from ibi.physics.smiles.force_field import force_field_xml
from ibi.physics.smiles.mixture import mixture_of, topology_of


@dataclass(frozen=True)
class SmallMolecule:
    smiles: str
    beads: str  # a letter for each heavy atom, in the order of the SMILES
    types: str  # of the beads, by letter; they are only plausible ones among those at hand
    charges: dict[str, float] = field(default_factory=dict)


# The method was developed on these, with naphthalene and allose.
FOR_DEVELOPMENT = {
    "anthraquinone": SmallMolecule(
        "O=C1c2ccccc2C(=O)c2ccccc12", "aabccddbeefgghhf", "TN4a TC5e TC5 TC5 TN4a TC5e TC5 TC5"
    ),
    "tolane": SmallMolecule("c1ccccc1C#Cc1ccccc1", "aabbccddeeffgg", "TC5"),
    "18-crown-6": SmallMolecule("C1OCCOCCOCCOCCOCCOC1", "aaabbbcccdddeeefff", "SP1"),
    "menthol": SmallMolecule("CC(C)[C@@H]1CC[C@@H](C)C[C@H]1O", "aaabbcccddd", "SP1 TC6 SP1 SP1"),
    "phenylalanine": SmallMolecule(
        "[NH3+][C@@H](Cc1ccccc1)C(=O)[O-]", "aabbccddbeee", "TQ5 TC6 TC5 TC5 SQ5n", {"A": 1, "E": -1}
    ),
}
UNSEEN = {
    "ibuprofen, as its anion": SmallMolecule(
        "CC(C)Cc1ccc(cc1)[C@H](C)C(=O)[O-]", "aaaabbccddeefff", "P2 TC5 TC5 TC5 TC6 SQ5n", {"F": -1}
    ),
    "tryptophan, as its zwitterion": SmallMolecule(
        "[NH3+][C@@H](Cc1c[nH]c2ccccc12)C(=O)[O-]",
        "aabbccdeeffdggg",
        "TQ5 TC6 TN4a TC5e TC5 TC5 SQ5n",
        {"A": 1, "G": -1},
    ),
    "biphenyl": SmallMolecule("c1ccccc1-c1ccccc1", "aabbccddeeff", "TC5"),
    "dodecyl sulfate": SmallMolecule("CCCCCCCCCCCCOS(=O)(=O)[O-]", "aaaabbbbccccddddd", "P2 P2 P2 SQ5n", {"D": -1}),
    "pentaglyme": SmallMolecule("COCCOCCOCCOCCOCCOC", "aaabbbcccdddeeefff", "SP1"),
    "caffeine": SmallMolecule("Cn1cnc2c1c(=O)n(C)c(=O)n2C", "aabbccddeeffgg", "TN4a TN4a TC5e TP1 TN4a TP1 TN4a"),
    "adenosine": SmallMolecule(
        "Nc1ncnc2c1ncn2[C@@H]1O[C@H](CO)[C@@H](O)[C@H]1O",
        "aabbccddeeffggghhii",
        "TP1 TN4a TN4a TN4a TN4a TN4a SP1 TP1 TP1",
    ),
    "testosterone": SmallMolecule(
        "C[C@]12CC[C@H]3[C@@H](CCC4=CC(=O)CC[C@]34C)[C@@H]1CC[C@@H]2O",
        "aabbccddeeffgghhiiijj",
        "TC6 TC6 TC6 TC6 TC5 TN4a TC6 TC6 SP1 TP1",
    ),
    "acetylcholine": SmallMolecule("CC(=O)OCC[N+](C)(C)C", "aaabbbcccc", "SP1 SP1 Q4p", {"C": 1}),
    "maltose": SmallMolecule(
        "OC[C@H]1O[C@H](O[C@H]2[C@H](O)[C@@H](O)[C@@H](O)O[C@@H]2CO)[C@H](O)[C@@H](O)[C@@H]1O",
        "aaabbbcccddddeeeeffgghh",
        "SP1 SP1 SP1 P2 P2 TP1 TP1 TP1",
    ),
}
_FRAMES, _STEPS_IN_A_FRAME = 2000, 250  # 2 ns


def sampled(molecule: SmallMolecule, name: str) -> Path:
    """A folder with its `atoms.dcd`, `atoms.pdb`, and a `beads.map` in Backward's format."""
    if (folder := CACHE / f"molecule-{name.split(',')[0].replace(' ', '-')}").joinpath("beads.map").exists():
        return folder
    folder.mkdir(parents=True, exist_ok=True)
    ((species,),) = mixture_of((("MOL", molecule.smiles),), (1.0,)).units.values()
    topology = topology_of([species])
    force_field = app.ForceField(io.StringIO(force_field_xml([species.template])))
    system = force_field.createSystem(topology, constraints=app.HBonds, hydrogenMass=3.0)
    (charges,) = (force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))
    for atom in range(charges.getNumParticles()):
        charge, *others = charges.getParticleParameters(atom)
        charges.setParticleParameters(atom, charge / 2, *others)
    for pair in range(charges.getNumExceptions()):
        first, second, product, *others = charges.getExceptionParameters(pair)
        charges.setExceptionParameters(pair, first, second, product / 4, *others)
    integrator = openmm.LangevinMiddleIntegrator(300, 1.0, 0.004)
    integrator.setRandomNumberSeed(1)
    simulation = app.Simulation(topology, system, integrator, openmm.Platform.getPlatform("Reference"))
    simulation.context.setPositions(start := species.shapes[0].centres[: topology.getNumAtoms()])
    simulation.minimizeEnergy()
    simulation.step(10_000)
    simulation.reporters.append(app.DCDReporter(str(folder / "atoms.dcd"), _STEPS_IN_A_FRAME))
    simulation.step(_FRAMES * _STEPS_IN_A_FRAME)
    with (folder / "atoms.pdb").open("w") as file:
        app.PDBFile.writeFile(topology, 10 * np.array(start), file)
    lines = ["[ molecule ]", "MOL", "[ martini ]", " ".join(sorted(set(molecule.beads.upper()))), "[ atoms ]"]
    for atom, label in zip(species.molecule.GetAtoms(), species.template.atom_names, strict=True):
        heavy = atom.GetNeighbors()[0] if atom.GetAtomicNum() == 1 else atom
        lines.append(f"{atom.GetIdx() + 1} {label} {molecule.beads[heavy.GetIdx()].upper()}")
    (folder / "beads.map").write_text("\n".join([*lines, ""]))
    return folder
