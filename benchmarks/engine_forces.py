"""The forces that other engines find in a run's exports, beside those of ibi's own kernels."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import openmm

import ibi
from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.sampling.kernel_forces import KernelForces
from ibi.sampling.native_forces import native_system
from ibi.structure.unwrapping import BondTree
from ibi.workflows.final_model import final_model

_HOOMD = """import runpy, sys, numpy
sys.argv[1:] = ["0"]
script = runpy.run_path("run.py")
beads = script["simulation"].state.get_snapshot().particles
numpy.save("forces.npy", [beads.position, sum(force.forces for force in script["forces"])])
script["simulation"].run(20)
"""
_OPENCL = """import numpy, openmm
system, state = (openmm.XmlSerializer.deserialize(open(name).read()) for name in ("system.xml", "state.xml"))
forces = []
for platform in ("OpenCL", "Reference"):
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform(platform))
    context.setState(state)
    forces.append(context.getState(forces=True).getForces(asNumpy=True)._value)
numpy.save("forces.npy", forces)
"""


def own_energy_and_forces(run: Path, positions: Floats) -> tuple[float, Floats]:
    """The kernels' tables, and a tight Ewald sum."""
    final = final_model(run)
    model = final.state.model
    kernel = KernelForces(replace(model, charges=0 * model.charges), final.tables, 0.1)
    system = native_system(model, final.tables)
    for index in reversed(range(system.getNumForces())):
        if isinstance(force := system.getForce(index), openmm.NonbondedForce):
            force.setEwaldErrorTolerance(1e-6)
        else:
            system.removeForce(index)
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions)
    state = context.getState(energy=True, forces=True)
    forces = np.array(state.getForces(asNumpy=True)._value)
    kernel.add_forces(positions, forces)
    return state.getPotentialEnergy()._value + kernel.energy(positions), forces


def _relative_error(forces: Floats, exact: Floats) -> float:
    return float(np.linalg.norm(forces - exact) / np.linalg.norm(exact))


def _against_own(run: Path, wrapped: Floats, forces: Floats) -> float:
    model = final_model(run).state.model
    tree = BondTree.of(len(wrapped), model.bonded_rows("bond")[0])
    return _relative_error(forces, own_energy_and_forces(run, tree.make_whole(wrapped, Box(model.box.vectors)))[1])


def _run(words: list, folder: Path, **settings: str) -> None:
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, env=os.environ | settings, timeout=300)
    if done.returncode:
        raise RuntimeError(f"{words[0]} failed:\n{done.stdout[-1500:]}{done.stderr[-1500:]}")


def error_in_gromacs(run: Path, folder: Path, home: Path) -> float:
    """Of the first frame's forces, over their RMS. The export runs for 20 steps, with its own mdp and commands."""
    from MDAnalysis.lib.formats.libmdaxdr import TRRFile

    ibi.export(run, "gromacs", folder)
    settings = (folder / "grompp.mdp").read_text()
    (folder / "grompp.mdp").write_text(settings + "\nnstxout = 200\nnstfout = 200\n")
    grompp, mdrun = (line.split()[2:] for line in settings.splitlines() if line.startswith(";   gmx"))
    _run([home / "bin" / "gmx", *grompp], folder)
    _run([home / "bin" / "gmx", *mdrun, "-nt", "1", "-nsteps", "20"], folder)
    with TRRFile(str(folder / "traj.trr")) as file:
        frame = file.read()
    return _against_own(run, frame.x.astype(float), frame.f)


def error_in_hoomd(run: Path, folder: Path, home: Path) -> float:
    ibi.export(run, "hoomd", folder)
    _run([home / "bin" / "python", "-c", _HOOMD], folder)
    return _against_own(run, *np.load(folder / "forces.npy"))


def with_opencl(home: Path) -> dict[str, str]:
    """The variables under which OpenMM finds that OpenCL."""
    return {"OCL_ICD_VENDORS": str(home / "etc" / "OpenCL" / "vendors")}


def error_on_opencl(run: Path, folder: Path, home: Path) -> float:
    """Against OpenMM's own Reference platform."""
    ibi.export(run, "openmm", folder)
    _run([sys.executable, "-c", _OPENCL], folder, **with_opencl(home))
    return _relative_error(*np.load(folder / "forces.npy"))
