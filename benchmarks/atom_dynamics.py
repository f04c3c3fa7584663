"""Steps per second of water and butanol in three force fields, beside GROMACS 2026 at the same accuracy and cores.

Both take steps of 2 fs with bonds to hydrogen held. Amber and OPLS are cut at 0.9 nm, and CHARMM at 1.2 nm with its
force switch. GROMACS has its fastest integrator, and the coarsest mesh whose forces are as good as those of ibi.
"""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from common import best_time, command, medians, run_parts
from conda_peers import environment
from liquids import FORCE_FIELDS, write_gro, write_liquid
from MDAnalysis.lib.formats.libmdaxdr import TRRFile
from tables import table

from ibi.core.arrays import Floats
from ibi.core.statistics import rms
from ibi.kernels.team import team_of
from ibi.physics.force_fields.kinds import ForceField
from ibi.physics.force_fields.liquid import build_liquid
from ibi.protocols.plan import Dynamics
from ibi.sampling.engine import Request
from ibi.sampling.replica import start_stepper
from ibi.system.particles import Configuration

ATOM_STEPS = 3_000_000  # of one timing
TIMESTEP, SWITCH, CHARMM_CUTOFF, CUTOFF = 0.002, 1.0, 1.2, 0.9
SETTINGS = f"""dt = {TIMESTEP}
constraints = h-bonds
coulombtype = PME
tcoupl = v-rescale
tc-grps = System
tau-t = 1
ref-t = 300
gen-vel = yes
gen-seed = 1
nstlog = 0
nstenergy = 0
"""
EXACT = "ewald-rtol = 1e-6\nfourierspacing = 0.05\npme-order = 6\n"
MESHES = [
    f"ewald-rtol = {tolerance}\nfourierspacing = {spacing / 100}\n"
    for spacing in range(22, 9, -1)
    for tolerance in (3e-4, 1e-4)
]


def gromacs() -> Path:
    return environment("gromacs-2026") / "bin" / "gmx"


def gromacs_speed(folder: Path, settings: str, steps: int, cores: int = 1) -> float:
    """Of the second half of the steps, which leaves out its start."""
    (folder / "grompp.mdp").write_text(f"{settings}nsteps = {2 * steps}\n")
    command([gromacs(), "-nobackup", "grompp", "-maxwarn", 3], folder)
    command([gromacs(), "-nobackup", "mdrun", "-ntomp", cores, "-ntmpi", 1, "-resethway", "-noconfout"], folder)
    return steps / float(re.findall(r"Time: +\S+ +(\S+)", (folder / "md.log").read_text())[0])


def gromacs_forces(folder: Path, settings: str) -> Floats:
    (folder / "grompp.mdp").write_text(
        f"{settings}nstfout = 1\nnstxout = 1\ncontinuation = yes\n".replace("gen-vel = yes", "")
    )
    command([gromacs(), "-nobackup", "grompp", "-maxwarn", 3], folder)
    command([gromacs(), "-nobackup", "mdrun", "-nt", 1, "-noconfout"], folder)
    with TRRFile(str(folder / "traj.trr")) as frames:
        return np.array(frames.read().f, dtype=float)


def with_force_switch(system: Any) -> None:
    """GROMACS's, as a custom force in place of the NonbondedForce's Lennard-Jones."""

    def switched(n: int) -> str:
        end, width = CHARMM_CUTOFF, CHARMM_CUTOFF - SWITCH
        a = -n * ((n + 4) * end - (n + 1) * SWITCH) / (end ** (n + 2) * width**2) / 3
        b = n * ((n + 3) * end - (n + 1) * SWITCH) / (end ** (n + 2) * width**3) / 4
        return f"(r^-{n} - ({a})*t^3 - ({b})*t^4 - ({end**-n - a * width**3 - b * width**4}))"

    (usual,) = [force for force in system.getForces() if isinstance(force, openmm.NonbondedForce)]
    energy = (
        f"4*sqrt(eps1*eps2)*(s^12*{switched(12)} - s^6*{switched(6)}); s = (sig1 + sig2)/2; t = max(r - {SWITCH}, 0)"
    )
    custom = openmm.CustomNonbondedForce(energy)
    for name in ("sig", "eps"):
        custom.addPerParticleParameter(name)
    for atom in range(usual.getNumParticles()):
        charge, sigma, epsilon = usual.getParticleParameters(atom)
        custom.addParticle([sigma, epsilon])
        usual.setParticleParameters(atom, charge, sigma, 0)
    for k in range(usual.getNumExceptions()):
        custom.addExclusion(*usual.getExceptionParameters(k)[:2])
    custom.setNonbondedMethod(custom.CutoffPeriodic)
    custom.setCutoffDistance(CHARMM_CUTOFF)
    system.addForce(custom)


def prepared(folder: Path, liquid: str, field: str, atoms: int) -> tuple[Request, str]:
    """The request for a box that has settled, which is also written to conf.gro; and GROMACS's settings for it."""
    write_liquid(folder, liquid, field, atoms, environment("gromacs-2026") / "share" / "gromacs" / "top")
    cutoff = CHARMM_CUTOFF if field == "CHARMM" else CUTOFF
    source = ForceField(model={"topology": folder / "topol.top", "structure": folder / "conf.gro"})
    box = build_liquid(source, cutoff, 0.0, False, "pairs")
    settings = f"{SETTINGS}rcoulomb = {cutoff}\nrvdw = {cutoff}\n"
    if field == "CHARMM":
        with_force_switch(box.built.system)
        settings += f"vdw-modifier = force-switch\nrvdw-switch = {SWITCH}\n"
    request = Request(box.model(300, ()), {}, Dynamics(TIMESTEP, 1.0, 0, 0, 1, thermostat=False), (), [None])
    stepper = start_stepper(request, TIMESTEP, np.random.default_rng(1))
    stepper.advance(600, friction=10)
    write_gro(folder / "conf.gro", stepper.frame(), stepper.box.lengths[0])
    return replace(request, starts=[Configuration(stepper.frame().round(5), stepper.box.vectors)]), settings


def own_speed(request: Request, steps: int, cores: int = 1) -> float:
    with team_of(cores):
        stepper = start_stepper(request, request.dynamics.timestep, np.random.default_rng(1))
        stepper.advance(50)
        return steps / best_time(lambda: stepper.advance(steps), 1)


def equal_mesh(folder: Path, request: Request, settings: str) -> tuple[str, float, float]:
    """GROMACS's settings, and the relative errors in the forces of both programs."""
    real = request.model.masses > 0
    exact = gromacs_forces(folder, settings + EXACT)[real]
    ours = rms(start_stepper(request, TIMESTEP, np.random.default_rng(1)).motion.forces()[real] - exact)
    for mesh in MESHES:
        theirs = rms(gromacs_forces(folder, settings + mesh)[real] - exact)
        if theirs < ours:
            break
    return settings + mesh, ours / rms(exact), theirs / rms(exact)


def race(folder: Path, request: Request, settings: str, cores: int) -> Floats:
    steps, available = ATOM_STEPS // len(request.model.masses) + 100, os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(available)[:cores])
    speeds = medians(
        lambda: own_speed(request, steps, cores), lambda: gromacs_speed(folder, settings, steps, cores), repeats=3
    )
    os.sched_setaffinity(0, available)
    return speeds


def force_fields(folder: Path) -> None:
    rows = []
    for liquid in ("water", "butanol"):
        for field in FORCE_FIELDS:
            request, settings = prepared(folder, liquid, field, 3000)
            settings, our_error, their_error = equal_mesh(folder, request, settings)
            ours, theirs = race(folder, request, settings, 1)
            large = prepared(folder, liquid, field, 30_000)[0]
            growth = ours / (10 * own_speed(large, 200))
            on_two = np.divide(*race(folder, large, settings, 2)) if field == "Amber" else None
            errors, ratio = f"{our_error:.1e}; {their_error:.1e}", f"{ours / theirs:.2f}"
            rows.append(
                [
                    f"{liquid.capitalize()}, {field}",
                    errors,
                    f"{ours:,.0f}",
                    f"{theirs:,.0f}",
                    ratio,
                    f"{growth:.2f}",
                    f"{on_two:.2f}" if on_two else "",
                ]
            )
    table(
        "3,000 atoms | Force errors | `ibi` (steps/s) | GROMACS | Ratio | Cost of an atom at 30,000 | On two cores",
        rows,
    )


if __name__ == "__main__":
    run_parts(force_fields)
