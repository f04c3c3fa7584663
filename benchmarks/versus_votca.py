"""Whole-process time to RMSE(g) ≤ 0.01 on the SPC/E target of VOTCA's tutorials, beside VOTCA's IMC.

VOTCA drives LAMMPS: 512 beads, 6 fs, 6,000 sampled steps an iteration, a frame every 10, IMC from
0.24 nm without regularisation. It is timed up to the first iteration whose g(r) passes.
"""

import os
import shutil
from functools import partial
from pathlib import Path

import numpy as np
from common import REPEATS, SEED, TUTORIALS, command, once, run_ibi, workspace
from conda_peers import put_first
from lammps_peer import lattice
from tables import progress, span, table

TARGET = TUTORIALS / "spce" / "ibi" / "CG-CG.dist.tgt"
PEER = "VOTCA's inverse Monte Carlo", 1  # and its cores
DENSITY = 2180 / 4.031**3
SCRIPT = """units real
atom_style atomic
read_data spce.data
velocity all create 300 87287
pair_style table linear 1000
pair_coeff 1 1 CG_CG.pot VOTCA 9
timestep 6.0
fix 1 all nve
fix 2 all langevin 300 300 1000 {seed}
run 1000
dump 1 all custom 10 traj.dump id type x y z
run 6000
"""


def set_up_votca(folder: Path, seed: int) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    shutil.copy(TARGET, folder)
    settings = (TUTORIALS / "spce" / "ibi_lammps" / "settings.xml").read_text()
    for old, new in (
        ("<min>0.0<", "<min>0.24<"),
        ("<method>ibi</method>", "<method>imc</method><imc><CG-CG><reg>0</reg></CG-CG></imc>"),
        ("</target>", "</target><imc><group>CG-CG</group></imc>"),
        ("<script>", "<command>lmp</command><script>"),
    ):
        settings = settings.replace(old, new)
    (folder / "settings.xml").write_text(settings)
    (folder / "spce.in").write_text(SCRIPT.format(seed=seed))
    positions, side = lattice(8, DENSITY)
    atoms = "".join(f"{n} 1 {x:.5f} {y:.5f} {z:.5f}\n" for n, (x, y, z) in enumerate(10 * positions + 1, 1))
    bounds = "".join(f"0 {10 * side:.6f} {axis}lo {axis}hi\n" for axis in "xyz")
    (folder / "spce.data").write_text(
        f"box\n\n512 atoms\n1 atom types\n\n{bounds}\nMasses\n\n1 18.0154\n\nAtoms\n\n{atoms}"
    )


def time_votca(folder: Path, seed: int) -> tuple[float, int, float]:
    set_up_votca(folder, seed)
    target, total = np.loadtxt(TARGET, usecols=(0, 1), unpack=True), 0.0
    for iteration in range(1, 16):
        total += command(["csg_inverse", "--options", "settings.xml", "--do-iterations", 1, "--nowait"], folder)[0]
        r, g = np.loadtxt(folder / f"step_{iteration:03d}" / "CG-CG.dist.new", usecols=(0, 1), unpack=True)
        rmse = float(np.sqrt(np.mean((g - np.interp(r, *target))[r > 0.245] ** 2)))
        if rmse <= 0.01:
            break
    return total, iteration, rmse


def main(scratch: Path) -> None:
    recipe = {
        "temperature": 300,
        "density": f"{DENSITY} /nm^3",
        "beads": {"W": {"mass": 18.0154}},
        "pairs": {"W-W": {"target": str(TARGET), "cutoff": "0.9 nm"}},
    }
    to_the_same = {**recipe, "convergence": {"rmse_g": 0.01, "potential": None}}
    cores = os.sched_getaffinity(0)
    sides = {
        ("`ibi`, to the same RMSE(g)", len(cores)): to_the_same,
        ("`ibi`, to the same RMSE(g)", 1): to_the_same,
        ("`ibi`, with its default tolerances", len(cores)): recipe,
    }
    put_first("lammps-2025", "lmp")
    run_ibi(recipe, scratch / "warm-up")
    runs: dict[tuple[str, int], list[tuple[float, int, float]]] = {PEER: []} | {side: [] for side in sides}
    for seed in range(SEED, SEED + REPEATS):
        for number, (side, own) in enumerate(sides.items()):
            os.sched_setaffinity(0, sorted(cores)[: side[1]])
            seconds, summary = run_ibi(own, scratch / f"{number}-{seed}", seed=seed)
            runs[side].append((seconds, summary["iterations"], summary["rmse_g"]))
        runs[PEER].append(once(scratch, seed, partial(time_votca, scratch / f"votca-{seed}", seed)))
        progress(str({name: own[-1] for name, own in runs.items()}))
    peer, rows = np.median([run[0] for run in runs[PEER]]), []
    for side, own in runs.items():
        times, counts, misses = zip(*own, strict=True)
        ratio = "" if side == PEER else f"{peer / np.median(times):.0f}"
        spans = span(counts, "d"), span(misses, ".4f")
        rows.append([*side, *spans, f"{np.median(times):.1f}", span(times, ".1f"), ratio])
    table("Program | Cores | Iterations | RMSE(g) | Median time (s) | Range | Times faster", rows)


if __name__ == "__main__":
    with workspace() as folder:
        main(folder)
