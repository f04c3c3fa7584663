"""Reference runs in GROMACS, kept in benchmarks/.cache."""

import shutil
from pathlib import Path

from common import CACHE, TUTORIALS, command

SETTINGS = """integrator = sd
dt = 0.002
coulombtype = PME
rcoulomb = 0.9
rvdw = 0.9
DispCorr = EnerPres
verlet-buffer-tolerance = -1
rlist = 0.93
nstlist = 5
tc-grps = System
tau-t = 1
ld-seed = 1
compressed-x-precision = 10000
"""
WATER = '#include "oplsaa.ff/forcefield.itp"\n#include "oplsaa.ff/spce.itp"\n[ system ]\nwater\n[ molecules ]\nSOL {}\n'


def _simulate(folder: Path, temperature: float, steps: int, every: int, extra: str = "") -> Path:
    (folder / "grompp.mdp").write_text(
        f"{SETTINGS}{extra}ref-t = {temperature}\nnsteps = {steps}\nnstxout-compressed = {every}\n"
    )
    command(["gmx", "grompp", "-maxwarn", 3], folder)
    command(["gmx", "mdrun", "-nt", 1, "-x", "partial.xtc"], folder)
    (folder / "partial.xtc").rename(folder / "traj.xtc")
    return folder


def _fresh(name: str) -> Path | None:
    """The folder to run in, or None if its run is done."""
    if (CACHE / name / "traj.xtc").exists():
        return None
    (CACHE / name).mkdir(parents=True, exist_ok=True)
    return CACHE / name


def small_water() -> Path:
    """216 SPC/E molecules at 295.15 K and 33.36 /nm³: 320 ps, a frame every 0.1 ps."""
    if folder := _fresh("spce-216"):
        (folder / "topol.top").write_text(WATER.format(216))
        scale = (216 / 33.36) ** (1 / 3) / 1.86206
        command(
            ["gmx", "editconf", "-f", "/usr/share/gromacs/top/spc216.gro", "-scale", scale, "-o", "conf.gro"], folder
        )
        _simulate(folder, 295.15, 160_000, 50)
    return CACHE / "spce-216"


def large_water() -> Path:
    """1,000 frames of the 2,180 molecules of VOTCA's tutorial."""
    if folder := _fresh("spce-2180"):
        (folder / "topol.top").write_text(WATER.format(2180))
        shutil.copy(TUTORIALS / "spce" / "atomistic" / "conf.gro", folder)
        _simulate(folder, 300, 999, 1)
    return CACHE / "spce-2180"


def water_with_forces() -> Path:
    """500 frames of the same molecules with their forces, 0.1 ps apart, in traj.trr."""
    if folder := _fresh("spce-forces"):
        (folder / "topol.top").write_text(WATER.format(2180))
        shutil.copy(TUTORIALS / "spce" / "atomistic" / "conf.gro", folder)
        _simulate(folder, 300, 24_950, 24_950, "nstxout = 50\nnstfout = 50\n")
    return CACHE / "spce-forces"


def hexane() -> Path:
    """21 frames of the 1,000 molecules of VOTCA's tutorial."""
    if folder := _fresh("hexane"):
        for name in ("conf.gro", "topol.top"):
            shutil.copy(TUTORIALS / "hexane" / "atomistic" / name, folder)
        _simulate(folder, 300, 400, 20, "constraints = h-bonds\n")
    return CACHE / "hexane"
