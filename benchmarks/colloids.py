"""Colloids from small-angle curves and a stated diameter, with default recipes."""

from pathlib import Path

import numpy as np
from common import CACHE, SEED, command, read_csv, run_ibi, workspace
from tables import iterations, table

from ibi.core.arrays import Floats
from ibi.core.statistics import rms
from ibi.structure.transform import to_reciprocal

DIAMETER, KT, COUNT, NOISE = 10.0, 2.47771, 3000, 0.01
# The volume fraction, the energy at contact in kT, and the screening length in diameters.
REPULSIONS = ((0.05, 8.0, 0.6), (0.15, 3.0, 0.3), (0.02, 30.0, 1.0))
_SCRIPT = """
lattice sc {density}
region box block 0 {cells} 0 {cells} 0 {cells}
create_box 1 box
create_atoms 1 box
mass 1 1
pair_style hybrid/overlay yukawa {kappa} {cutoff} mie/cut 1.03
pair_coeff 1 1 yukawa {amplitude}
pair_coeff 1 1 mie/cut 1 0.98 50 49 1.0
pair_modify shift yes
velocity all create 1 1
timestep 0.003
fix 1 all nve
fix 2 all langevin 1 1 2 1
run 4000
reset_timestep 0
comm_modify cutoff {ghosts}
compute g all rdf 400 cutoff {reach}
fix 3 all ave/time 150 120 18000 c_g[*] file g.dat mode vector
run 18000
"""


def true_g(fraction: float, contact: float, length: float) -> tuple[Floats, Floats]:
    """r in diameters, from LAMMPS."""
    folder, density = CACHE / f"colloid-{fraction}-{contact}-{length}", 6 * fraction / np.pi
    cells = round(COUNT ** (1 / 3))
    if not (folder / "done").exists():
        folder.mkdir(parents=True, exist_ok=True)
        reach, amplitude = 5 * density ** (-1 / 3), contact * np.exp(1 / length)
        keys = {"density": density, "cells": cells, "kappa": 1 / length, "cutoff": 1 + 7 * length}
        command(
            ["lmp", "-log", "none"],
            folder,
            text=_SCRIPT.format(**keys, amplitude=amplitude, reach=reach, ghosts=reach + 0.4),
        )
        (folder / "done").touch()
    r, g = np.loadtxt(folder / "g.dat", skiprows=4, usecols=(1, 2), unpack=True)
    return r, g / g[r > 0.85 * r[-1]].mean()


def _known_row(fraction: float, contact: float, length: float, folder: Path) -> list[str]:
    (r, g), density = true_g(fraction, contact, length), 6 * fraction / np.pi
    fading = np.sin(np.pi / 2 * np.clip((1 - r / r[-1]) / 0.3, 0, 1)) ** 2
    q = np.linspace(1.2, 10.5, 90) * density ** (1 / 3)  # to the minimum after the first peak
    s = 1 + density * to_reciprocal(r, q) @ ((g - 1) * fading)
    noisy = s * (1 + NOISE * np.random.default_rng(SEED).normal(size=len(q)))
    folder.mkdir(parents=True, exist_ok=True)
    np.savetxt(folder / "s.dat", np.column_stack([q / DIAMETER, noisy, NOISE * s]), header="q (1/nm)  S(q)  error")
    beads = {"P": {"mass": 1e5, "diameter": f"{DIAMETER} nm"}}
    recipe = {"temperature": 298, "density": f"{density / DIAMETER**3} /nm^3", "beads": beads}
    seconds, summary = run_ibi(recipe | {"pairs": {"P-P": {"target": "s.dat"}}}, folder)
    x, u, _, error = read_csv(folder / "run" / "potentials" / "P-P.csv")
    x, scored = x / DIAMETER, x / DIAMETER > max(r[np.argmax(g > 0.5)], 1.1)
    miss, claimed = u[scored] / KT - contact / x[scored] * np.exp((1 - x[scored]) / length), error[scored] / KT
    return [
        f"{fraction:g}; {contact:g} kT; {length:g}",
        iterations(summary),
        f"{seconds:.0f}",
        f"{rms(miss):.3f}",
        f"{rms(claimed):.3f}",
        f"{np.mean(np.abs(miss) <= 1.96 * claimed):.0%}",
    ]


def known(scratch: Path) -> None:
    header = "Volume fraction; contact; range | Iterations | Time (s) | Error (kT) | Claimed | Inside the band"
    table(header, (_known_row(*case, scratch / str(k)) for k, case in enumerate(REPULSIONS)))


if __name__ == "__main__":
    with workspace() as scratch:
        known(scratch)
