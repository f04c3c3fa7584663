"""A topology's energies and forces: from its own program, and from the System that ibi makes of it."""

import json
import os
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ibi.core.arrays import Floats
from ibi.physics.force_fields.liquid import read_any_structure
from ibi.physics.force_fields.topologies import from_topology

CUTOFF = 0.9  # in nm
_KCAL = 4.184
# Of a term, and of the RMS force. GROMACS runs in single precision, and sander's mesh is coarse.
_ENERGY_TOLERANCE, _FORCE_TOLERANCE = 5e-4, 2e-3
_SMALLEST_ENERGY = 100.0  # in kJ/mol; a smaller term is a difference of larger ones
_SETTINGS = f"""nsteps = 0
continuation = yes
nstvout = 1
constraints = h-bonds
coulombtype = pme
ewald-rtol = 1e-6
pme-order = 6
fourierspacing = 0.05
vdw-modifier = none
verlet-buffer-tolerance = -1
nstlist = 1
rlist = {CUTOFF}
rvdw = {CUTOFF}
rcoulomb = {CUTOFF}
nstxout = 1
nstfout = 1
"""
_GROMACS_TERMS = {
    "bonds and angles": "Bond G96 Morse Cubic Harmonic FENE Restr Angle BA-Cross U-B Quartic Lin.",
    "dihedrals": "Proper Improper Ryckaert Per. Fourier",
    "cmap": "CMAP",
    "Lennard-Jones": "LJ",
    "Coulomb": "Coul",
}
_SANDER = f"""import json, parmed, sander
options = sander.pme_input()
options.cut, options.ntc, options.ntf = {10 * CUTOFF}, 2, 2
if parmed.load_file("system.prmtop").ptr("numextra") == 0:
    options.jfastw = 4  # which allows flexible water
start = parmed.load_file("system.rst7")
with sander.setup("system.prmtop", start.coordinates, start.box, options):
    e, f = sander.energy_forces()
terms = [e.bond + e.angle + e.angle_ub, e.dihedral + e.imp, e.cmap, e.vdw + e.vdw_14 + e.hbond, e.elec + e.elec_14]
json.dump([terms, list(f)], open("sander.json", "w"))
"""


@dataclass(frozen=True)
class Evaluation:
    """In kJ/mol and nm."""

    energies: dict[str, float]
    forces: Floats
    constraints: Any = None  # (constraints, 3·atoms), the directions in which a force does not count

    def misses(self, judge: "Evaluation") -> list[str]:
        """What differs from the judge's by more than their precision explains. Virtual sites have no force here."""
        misses = []
        for term, theirs in judge.energies.items():
            if not abs(self.energies[term] - theirs) <= _ENERGY_TOLERANCE * max(abs(theirs), _SMALLEST_ENERGY):
                misses.append(f"{term}: {self.energies[term]:.6g} for {theirs:.6g}")
        if not (share := self.force_error(judge)) <= _FORCE_TOLERANCE:
            misses.append(f"forces: {share:.2g} of their RMS")
        return misses

    def force_error(self, judge: "Evaluation") -> float:
        real = self.forces.any(axis=1)
        difference = np.where(real[:, None], self.forces - judge.forces, 0.0).ravel()
        if (
            self.constraints is not None and np.isfinite(difference).all()
        ):  # programs share a site's force out differently
            difference = (
                difference - self.constraints.T @ lsqr(self.constraints.T, difference, atol=1e-10, btol=1e-10)[0]
            )
        return float(np.linalg.norm(difference) / np.linalg.norm(judge.forces[real]))


def run_gmx(program: str | Path, folder: Path, words: str, text: str = "") -> str:
    settings = os.environ | {"GMX_MAXBACKUP": "-1"}
    done = subprocess.run(
        [program, *words.split()], cwd=folder, input=text, capture_output=True, text=True, env=settings
    )
    if done.returncode:
        raise RuntimeError(f"gmx {words} failed in {folder}:\n{done.stderr[-1500:]}")
    return done.stdout + done.stderr


def by_gromacs(folder: Path, program: str | Path = "gmx", top: str = "topol.top", conf: str = "conf.gro") -> Evaluation:
    from MDAnalysis.lib.formats.libmdaxdr import TRRFile

    (folder / "judge.mdp").write_text(_SETTINGS)
    # The first run places the virtual sites, which mdrun does only after it has handed the atoms to its pair kernel.
    for name, start in (("placed", ""), ("judge", "-t placed.trr")):
        run_gmx(program, folder, f"grompp -f judge.mdp -p {top} -c {conf} {start} -o {name}.tpr -maxwarn 9")
        run_gmx(program, folder, f"mdrun -deffnm {name} -nt 1")
    table = (folder / "judge.log").read_text().split("Energies (kJ/mol)")[1].split("\n\n")[0].split("\n")[1:]
    energies = dict.fromkeys(_GROMACS_TERMS, 0.0)
    for names, values in zip(table[::2], table[1::2], strict=True):
        for column, value in enumerate(values.split()):
            name = names[15 * column : 15 * (column + 1)].strip()
            for term, starts in _GROMACS_TERMS.items():
                energies[term] += float(value) * name.startswith(tuple(starts.split()))
    with TRRFile(str(folder / "judge.trr")) as file:
        return Evaluation(energies, np.array(file.read().f, dtype=float))


def by_sander(folder: Path, amber: Path) -> Evaluation:
    """Of system.prmtop and system.rst7."""
    subprocess.run([amber / "bin" / "python", "-c", _SANDER], cwd=folder, check=True, capture_output=True)
    return from_sander_file(folder / "sander.json")


def from_sander_file(path: Path) -> Evaluation:
    terms, forces = json.loads(path.read_text())
    energies = {name: _KCAL * value for name, value in zip(_GROMACS_TERMS, terms, strict=True)}
    return Evaluation(energies, 10 * _KCAL * np.reshape(forces, (-1, 3)))


def by_ibi(topology: Path, structure: Path) -> Evaluation:
    built = from_topology(topology, read_any_structure(structure), CUTOFF)
    return evaluated(built.system, built.atoms.positions, with_tail=topology.suffix == ".prmtop")


def _term_of(force: Any) -> str:
    kind = type(force).__name__
    if "Nonbonded" in kind or force.getName() == "1-4":
        return "Lennard-Jones"
    if isinstance(force, openmm.CustomBondForce) and "^12" in force.getEnergyFunction().replace("sigr6^2", "^12"):
        return "Lennard-Jones"
    return "cmap" if "CMAP" in kind else "dihedrals" if "Torsion" in kind else "bonds and angles"


def evaluated(system: Any, positions: Floats, with_tail: bool = False) -> Evaluation:
    """sander always corrects for the tail. Coulomb's term is what goes with the charges."""
    terms = list(_GROMACS_TERMS)
    for force in system.getForces():
        force.setForceGroup(terms.index(_term_of(force)))
        if isinstance(force, openmm.NonbondedForce):
            force.setUseDispersionCorrection(with_tail)
            force.setEwaldErrorTolerance(5e-6)
        elif isinstance(force, openmm.CustomNonbondedForce):
            force.setUseLongRangeCorrection(with_tail)
    energies, forces = _energies_and_forces(system, positions, len(terms))
    _remove_charges(system)
    uncharged = _energies_and_forces(system, positions, len(terms))[0]
    energies[-2:] = uncharged[-2], energies[-2] - uncharged[-2]
    forces[[system.isVirtualSite(k) for k in range(system.getNumParticles())]] = 0.0
    return Evaluation(dict(zip(terms, energies, strict=True)), forces, _directions_held(system, positions))


def _directions_held(system: Any, positions: Floats) -> Any:
    if not system.getNumConstraints():
        return None
    directions = sparse.lil_array((system.getNumConstraints(), positions.size))
    for row in range(system.getNumConstraints()):
        i, j, _ = system.getConstraintParameters(row)
        directions[row, 3 * i : 3 * i + 3] = positions[j] - positions[i]
        directions[row, 3 * j : 3 * j + 3] = positions[i] - positions[j]
    return directions.tocsr()


def _energies_and_forces(system: Any, positions: Floats, groups: int) -> tuple[list[float], Floats]:
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions)
    context.computeVirtualSites()
    states = [context.getState(energy=True, forces=True, groups={group}) for group in range(groups)]
    forces = sum(state.getForces(asNumpy=True)._value for state in states)
    return [state.getPotentialEnergy()._value for state in states], forces


def _remove_charges(system: Any) -> None:
    for force in system.getForces():
        if isinstance(force, openmm.NonbondedForce):
            force.setNonbondedMethod(force.CutoffPeriodic)
            for k in range(force.getNumParticles()):
                force.setParticleParameters(k, 0.0, *force.getParticleParameters(k)[1:])
            for k in range(force.getNumExceptions()):
                i, j, _, sigma, epsilon = force.getExceptionParameters(k)
                force.setExceptionParameters(k, i, j, 0.0, sigma, epsilon)
        elif force.getName() == "1-4":
            for k in range(force.getNumBonds()):
                i, j, (_, *powers) = force.getBondParameters(k)
                force.setBondParameters(k, i, j, [0.0, *powers])
