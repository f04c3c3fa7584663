"""Other programs from conda-forge, each in an environment of its own: python conda_peers.py NAME ...

They are installed with micromamba when they are first wanted, and kept in benchmarks/.cache.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent / ".cache" / "conda"
BUILDS = {
    "gromacs-2019": "gromacs=2019.6=nompi*",  # the last with tables between beads
    "gromacs-2026": "gromacs=2026.3=nompi_h*",
    "lammps-2025": "lammps=2025.07.22=cpu*",
    "hoomd": "hoomd=7.2.0=cpu*",
    "amber": "ambertools=26.0=cuda_None_nompi*",
    "openff": "openff-toolkit-base=0.19 openff-nagl-base openff-nagl-models openff-forcefields openff-interchange-base "
    "rdkit openmm pytorch=*=cpu* python=3.12",
    "opencl": "pocl-cpu",  # runs OpenCL on the processor
}


def is_installed(name: str) -> bool:
    return (FOLDER / name / "conda-meta" / "history").is_file()


def environment(name: str) -> Path:
    if not is_installed(name):
        if not shutil.which("micromamba"):
            sys.exit(f"{BUILDS[name]} comes from conda-forge. Install micromamba, and run this again.")
        words = ["micromamba", "create", "--quiet", "--yes", "-p", FOLDER / name, "-c", "conda-forge"]
        subprocess.run([*words, *BUILDS[name].split()], check=True, stdout=subprocess.DEVNULL)
    return FOLDER / name


def put_first(name: str, program: str) -> None:
    """From here on, this process and its children find that environment's program, and no other of its programs."""
    (folder := FOLDER / f"{name}-alone").mkdir(parents=True, exist_ok=True)
    if not (folder / program).exists():
        (folder / program).symlink_to(environment(name) / "bin" / program)
    os.environ["PATH"] = f"{folder}{os.pathsep}{os.environ['PATH']}"


if __name__ == "__main__":
    for wanted in sys.argv[1:]:
        environment(wanted)
