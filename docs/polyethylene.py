"""A melt of 40 united-atom C48 chains at 500 K, into melt.xtc and melt.pdb: python polyethylene.py [PICOSECONDS]

The force field is TraPPE (Martin and Siepmann, J. Phys. Chem. B 102, 2569, 1998), with flexible bonds, cut at 1 nm.
"""

import sys

import numpy as np
import openmm
from openmm import app

CHAINS, CARBONS, TEMPERATURE, SIDE = 40, 48, 500, 4.0  # 0.70 g/cm³
KELVIN = 0.00831446  # kJ/mol
BOND, ANGLE = 0.154, np.radians(114)
STEPS_PER_PICOSECOND = 250


def coil(random: np.random.Generator) -> np.ndarray:
    """A chain of trans and gauche links, so that it starts near its size in the melt."""
    axes, steps, twist = np.linalg.qr(random.normal(size=(3, 3)))[0], [], 0.0
    for _ in range(CARBONS):
        along, across, normal = axes
        twist = random.choice([0, 0, twist] if twist else [0, 0, 0, 2.1, -2.1])  # no gauche+ next to a gauche−
        across, normal = (
            -np.cos(twist) * across + np.sin(twist) * normal,
            -np.sin(twist) * across - np.cos(twist) * normal,
        )
        cosine, sine = -np.cos(ANGLE), np.sin(ANGLE)
        axes = np.array([cosine * along + sine * across, cosine * across - sine * along, normal])
        steps.append(BOND * axes[0])
    return SIDE * random.random(3) + np.cumsum(steps, axis=0)


def melt() -> tuple[app.Topology, openmm.System]:
    topology, system = app.Topology(), openmm.System()
    topology.setPeriodicBoxVectors(SIDE * np.eye(3))
    system.setDefaultPeriodicBoxVectors(*SIDE * np.eye(3))
    forces = openmm.NonbondedForce(), openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
    (pairs, bonds, angles), torsions = forces, openmm.PeriodicTorsionForce()
    for _ in range(CHAINS):
        residue = topology.addResidue("PE", topology.addChain())
        atoms = [topology.addAtom(f"C{n + 1}", app.element.carbon, residue) for n in range(CARBONS)]
        for n, atom in enumerate(atoms):
            i, is_end = atom.index, n in (0, CARBONS - 1)
            system.addParticle(15.035 if is_end else 14.027)
            pairs.addParticle(0, 0.375 if is_end else 0.395, KELVIN * (98 if is_end else 46))
            if n >= 1:
                topology.addBond(atoms[n - 1], atom)
                bonds.addBond(i - 1, i, BOND, 1e5)
            if n >= 2:
                angles.addAngle(i - 2, i - 1, i, ANGLE, KELVIN * 62_500)
            for multiplicity, phase, height in ((1, 0, 355.03), (2, np.pi, -68.19), (3, 0, 791.32)) if n >= 3 else ():
                torsions.addTorsion(i - 3, i - 2, i - 1, i, multiplicity, phase, KELVIN * height)
    pairs.createExceptionsFromBonds([(first.index, second.index) for first, second in topology.bonds()], 0, 0)
    pairs.setNonbondedMethod(pairs.CutoffPeriodic)
    for force in (*forces, torsions):
        system.addForce(force)
    return topology, system


if __name__ == "__main__":
    picoseconds, random = int(sys.argv[1]) if sys.argv[1:] else 300, np.random.default_rng(1)
    integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, 0.2, 1 / STEPS_PER_PICOSECOND)
    integrator.setRandomNumberSeed(1)
    run = app.Simulation(*melt(), integrator)
    run.context.setPositions(np.vstack([coil(random) for _ in range(CHAINS)]))
    run.minimizeEnergy(maxIterations=500)
    for _ in range(10):  # the friction is low, so that chains move fast, and would warm them too slowly
        run.context.setVelocitiesToTemperature(TEMPERATURE, int(random.integers(1, 2**31)))
        run.step(50)
    print(f"Equilibrating for {picoseconds / 4:g} ps", flush=True)
    run.step(STEPS_PER_PICOSECOND * picoseconds // 4)
    app.PDBFile.writeFile(run.topology, run.context.getState(positions=True).getPositions(), "melt.pdb")
    run.reporters.append(app.XTCReporter("melt.xtc", STEPS_PER_PICOSECOND))
    for done in range(0, picoseconds, 30):
        print(f"Sampled {done} of {picoseconds} ps", flush=True)
        run.step(STEPS_PER_PICOSECOND * min(30, picoseconds - done))
    print("Wrote melt.xtc and melt.pdb")
