"""Force matching: python force_matching.py [known_forces] [votca]"""

import json
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import many_body_peer as known
import numpy as np
from common import IBI, SEED, TUTORIALS, command, once, read_csv, run_ibi, run_parts
from gromacs_peer import water_with_forces
from many_body import COMPARED, LEG_WEIGHTS, TITLES, compared
from tables import table

from ibi.core.arrays import Floats
from ibi.core.statistics import rms
from ibi.core.units import BOLTZMANN

MIXTURE = {"A-A": (1, 1, 1.0, 1.0), "A-B": (1, 2, 1.5, 0.8), "B-B": (2, 2, 0.5, 0.88)}  # Kob and Andersen's
MATCHING = {"update": {"method": "force-matching"}}
MEASURED = (
    "import resource, sys; from ibi.cli.main import main\n"
    "try: main(sys.argv[1:])\nfinally: print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)"
)


def mixture(folder: Path) -> Iterator[list[str]]:
    """40 frames of 1,000 beads from LAMMPS, at kT = 1.5. The recipe has only masses, cutoffs and the temperature."""
    coefficients = "".join(f"pair_coeff {a} {b} {epsilon} {sigma}\n" for a, b, epsilon, sigma in MIXTURE.values())
    script = (
        "units lj\nlattice sc 1.0\nregion box block 0 10 0 10 0 10\ncreate_box 2 box\ncreate_atoms 1 box\nmass * 1\n"
        f"set type 1 type/fraction 2 0.2 {SEED}\npair_style lj/smooth/linear 2.5\n{coefficients}timestep 0.003\n"
        f"velocity all create 1.5 {SEED}\nfix 1 all nvt temp 1.5 1.5 0.3\nrun 3000\n"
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
    run_ibi(recipe | MATCHING, folder)
    for name, (_, _, epsilon, sigma) in MIXTURE.items():

        def truth(r: Floats, epsilon: float = epsilon, sigma: float = sigma) -> Floats:
            x, end = (sigma / r) ** 6, (sigma / 2.5) ** 6
            return 4 * epsilon * (x * x - x - end * end + end + (r / 2.5 - 1) * (12 * end * end - 6 * end))

        r, g = read_csv(folder / "run" / "rdf" / f"{name}.csv")[:2]
        sampled = r[(np.cumsum(g > 0.05) > 0) & (r < 2.5)]
        title = "Binary Lennard-Jones, 40 frames" if name == "A-A" else ""
        yield [title, name, *compared(folder / "run" / "potentials" / f"{name}.csv", truth, sampled, 1.5)]


def many_body(folder: Path) -> Iterator[list[str]]:
    """100 frames of mW water, with a free table and with its own form."""
    source, kt = known.sampled("mw"), BOLTZMANN * known.MW_TEMPERATURE
    for name, fit in (("mw-formula", {"fit": "stillinger-weber"}), ("mw-table", {})):
        recipe, own = known.mw_recipe(source), folder / name
        recipe["triplets"]["W-W-W"] |= fit
        recipe["forces"] = {"trajectory": str(source / "forces.dump"), "units": "real"}
        run_ibi(recipe | MATCHING, own)
        pair, triplet = (own / "run" / "potentials" / f"{term}.csv" for term in ("W-W", "W-W-W"))
        yield [TITLES[name], "Pair", *compared(pair, known.mw_pair, np.linspace(0.24, 0.43), kt)]
        yield ["", "Three-body", *compared(triplet, known.mw_angular, np.linspace(0.8, 3.1), kt / LEG_WEIGHTS)]


def known_forces(folder: Path) -> None:
    table(f"Known forces | Term | {COMPARED}", [*mixture(folder), *many_body(folder)])


def _race(folder: Path) -> list[float]:
    """VOTCA's own SPC/E tutorial, on a trajectory from GROMACS: three times in s, and two peaks of memory in MB."""
    shutil.rmtree(work := folder / "force_matching", ignore_errors=True)
    shutil.copytree(TUTORIALS / "spce" / "force_matching", work)
    (folder / "atomistic").unlink(missing_ok=True)
    (folder / "atomistic").symlink_to(water_with_forces())
    command([*IBI, "init", "--from-votca", "fmatch.xml"], work)
    files = ["--top", "../atomistic/topol.tpr", "--trj", "../atomistic/traj.trr", "--cg", "water.xml"]
    check = [sys.executable, "-c", MEASURED, "check", "recipe.yaml", "--set"]
    (_, few), (fit, many) = (command([*check, f"forces.stop={frames}"], work) for frames in (50, 500))
    whole = command([*IBI, "run", "recipe.yaml", "-o", "run"], work)[0]
    theirs = command(["csg_fmatch", *files, "--options", "fmatch.xml"], work)[0]
    return [theirs, fit, whole, *(float(output.split()[-1]) for output in (few, many))]


def votca(folder: Path) -> None:
    (theirs, fit, whole, few, many), work = once(folder, "race", lambda: _race(folder)), folder / "force_matching"
    times = (f"{own:.0f} s: {theirs / own:.0f} times faster" for own in (fit, whole))
    table(
        "`csg_fmatch` | `ibi`, fit alone | With sampling and report | Peak memory at 50 and 500 frames",
        [[f"{theirs:.0f} s", *times, f"{few:.0f} and {many:.0f} MB"]],
    )
    r, force, spread = np.loadtxt(work / "CG-CG.force", usecols=(0, 1, 2), unpack=True)
    x, _, ours, _ = read_csv(potential := work / "run" / "potentials" / "CG-CG.csv")
    summary, kept = json.loads((work / "run" / "summary.json").read_text()), (r >= 0.25) & (r < 0.9)
    table(
        "RMS in kJ/mol/nm | The force | The two programs differ by | `csg_fmatch`'s error column",
        (
            [part, *(f"{rms(each[own]):.2f}" for each in (force, np.interp(r, x, ours) - force, spread))]
            for part, own in (("The wall, 0.25 to 0.28 nm", kept & (r < 0.28)), ("Beyond", kept & (r >= 0.28)))
        ),
    )
    theirs_u = np.r_[np.cumsum(((force[1:] + force[:-1]) / 2 * np.diff(r))[::-1])[::-1], 0]
    apart = compared(potential, lambda at: np.interp(at, r, theirs_u), r[kept], BOLTZMANN * 300)
    table(
        "The potentials differ by (kT) | `ibi` claims | VOTCA's inside the band | RMSE(g) | Pressure (bar)",
        [[*apart, f"{summary['rmse_g']:.2f}", f"{summary['pressure_bar']:,.0f}"]],
    )


if __name__ == "__main__":
    run_parts(known_forces, votca)
