"""Force matching: python force_matching.py [mixture many-body votca memory]"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import many_body_peer as known
import numpy as np
from common import IBI, TUTORIALS, command, medians, read_csv, run_ibi
from gromacs_peer import water_with_forces
from many_body import compared

from ibi.core.arrays import Floats
from ibi.core.statistics import rms
from ibi.core.units import BOLTZMANN

MIXTURE = {"A-A": (1, 1, 1.0, 1.0), "A-B": (1, 2, 1.5, 0.8), "B-B": (2, 2, 0.5, 0.88)}  # Kob and Andersen's
MATCHING = {"update": {"method": "force-matching"}}
MEASURED = (
    "import resource, sys; from ibi.cli.main import main\n"
    "try: main(sys.argv[1:])\nfinally: print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)"
)


def mixture(folder: Path, seed: int = 7) -> None:
    """40 frames of 1,000 beads from LAMMPS, at kT = 1.5. The recipe has only masses, cutoffs and the temperature."""
    coefficients = "".join(f"pair_coeff {a} {b} {epsilon} {sigma}\n" for a, b, epsilon, sigma in MIXTURE.values())
    script = (
        "units lj\nlattice sc 1.0\nregion box block 0 10 0 10 0 10\ncreate_box 2 box\ncreate_atoms 1 box\nmass * 1\n"
        f"set type 1 type/fraction 2 0.2 {seed}\npair_style lj/smooth/linear 2.5\n{coefficients}timestep 0.003\n"
        f"velocity all create 1.5 {seed}\nfix 1 all nvt temp 1.5 1.5 0.3\nrun 3000\n"
        "dump 1 all custom 100 beads.dump id type x y z fx fy fz\nrun 3900\n"
    )
    command(["lmp", "-log", "none"], folder, text=script)
    recipe = {
        "units": "reduced",
        "temperature": 1.5,
        "beads": {"A": {"mass": 1}, "B": {"mass": 1}},
        "pairs": {name: {"cutoff": 2.5} for name in MIXTURE},
        "forces": "beads.dump",
    }
    seconds, summary = run_ibi(recipe | MATCHING, folder)
    print(f"mixture: {summary['force_matching']}, {seconds:.0f} s")
    for name, (_, _, epsilon, sigma) in MIXTURE.items():

        def truth(r: Floats, epsilon: float = epsilon, sigma: float = sigma) -> Floats:
            x, end = (sigma / r) ** 6, (sigma / 2.5) ** 6
            return 4 * epsilon * (x * x - x - end * end + end + (r / 2.5 - 1) * (12 * end * end - 6 * end))

        r, g = read_csv(folder / "run" / "rdf" / f"{name}.csv")[:2]
        sampled = r[(np.cumsum(g > 0.05) > 0) & (r < 2.5)]
        print(" ", compared(folder / "run" / "potentials" / f"{name}.csv", truth, sampled, 1.5), "(from g = 0.05)")


def many_body(folder: Path) -> None:
    """100 frames of mW water, with a free table and with its own form."""
    source, kt = known.sampled("mw"), BOLTZMANN * known.MW_TEMPERATURE
    for fit in ({}, {"fit": "stillinger-weber"}):
        recipe, own = known.mw_recipe(source), folder / str(len(fit))
        recipe["triplets"]["W-W-W"] |= fit
        recipe["forces"] = {"trajectory": str(source / "forces.dump"), "units": "real"}
        seconds, summary = run_ibi(recipe | MATCHING, own)
        print(f"mW {fit}: RMSE(g) {summary['rmse_g']:.4f}, {seconds:.0f} s; {summary.get('parameters', '')}")
        weight, potentials = np.exp(2 * known.DECAY / (0.28 - known.CUTOFF)), own / "run" / "potentials"
        print(" ", compared(potentials / "W-W.csv", known.mw_pair, np.linspace(0.24, 0.43), kt))
        print(" ", compared(potentials / "W-W-W.csv", known.mw_angular, np.linspace(0.8, 3.1), kt / weight))


def _tutorial(folder: Path) -> Path:
    """VOTCA's own SPC/E tutorial, on the trajectory from GROMACS, with its recipe imported."""
    shutil.copytree(TUTORIALS / "spce" / "force_matching", work := folder / "force_matching")
    (folder / "atomistic").symlink_to(water_with_forces())
    command([*IBI, "init", "--from-votca", "fmatch.xml"], work)
    return work


def votca(folder: Path) -> None:
    work = _tutorial(folder)
    files = ["--top", "../atomistic/topol.tpr", "--trj", "../atomistic/traj.trr", "--cg", "water.xml"]

    def own() -> float:
        shutil.rmtree(work / "run", ignore_errors=True)
        return command([*IBI, "run", "recipe.yaml", "-o", "run"], work)[0]

    whole, fit, theirs = medians(
        own,
        lambda: command([*IBI, "check", "recipe.yaml"], work)[0],
        lambda: command(["csg_fmatch", *files, "--options", "fmatch.xml"], work)[0],
        repeats=1,  # csg_fmatch takes minutes
    )
    print(
        f"csg_fmatch {theirs:.1f} s; ibi's fit {fit:.1f} s, {theirs / fit:.1f} times; with its sampling {whole:.1f} s, "
        f"{theirs / whole:.1f} times"
    )
    r, force, spread = np.loadtxt(work / "CG-CG.force", usecols=(0, 1, 2), unpack=True)
    x, u, ours, error = read_csv(work / "run" / "potentials" / "CG-CG.csv")
    summary, kept = json.loads((work / "run" / "summary.json").read_text()), (r >= 0.25) & (r < 0.9)
    for part, own in (("whole", kept), ("wall", kept & (r < 0.28)), ("rest", kept & (r >= 0.28))):
        difference, size, stated = (rms(each[own]) for each in (np.interp(r, x, ours) - force, force, spread))
        print(f"{part}: forces of {size:.1f} kJ/mol/nm RMS differ by {difference:.2f}; csg_fmatch states {stated:.2f}")
    theirs_u = np.r_[np.cumsum(((force[1:] + force[:-1]) / 2 * np.diff(r))[::-1])[::-1], 0]
    miss, kt = (np.interp(r, x, u) - theirs_u)[kept], BOLTZMANN * 300
    print(f"potentials differ by {np.sqrt(np.mean(miss**2)) / kt:.4f} kT; ibi claims {summary['potentials']}")
    print(f"within ibi's band: {np.mean(np.abs(miss) < 1.96 * np.interp(r, x, error)[kept]):.0%}")
    print(f"RMSE(g) {summary['rmse_g']:.3f}, {summary['pressure_bar']:.0f} bar, {summary['force_matching']}")


def memory(folder: Path) -> None:
    work = _tutorial(folder)
    for frames in (50, 500):
        words = [sys.executable, "-c", MEASURED, "check", "recipe.yaml", "--set", f"forces.stop={frames}"]
        print(f"{frames} frames: {float(command(words, work)[1].split()[-1]):.0f} MB")


if __name__ == "__main__":
    for case in sys.argv[1:] or ["mixture", "many-body", "votca", "memory"]:
        with tempfile.TemporaryDirectory() as scratch:
            globals()[case.replace("-", "_")](Path(scratch))
