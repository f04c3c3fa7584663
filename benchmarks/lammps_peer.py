"""Pair tables in LAMMPS, written without ibi's exporter. Its lj units carry nm, ps, kJ/mol and Da."""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import command

from ibi.core.arrays import Floats

BOLTZMANN = 0.00831446261815324
POINTS = 2000


@dataclass(frozen=True)
class Fluid:
    """Pair potentials by types numbered from 1, tabulated from `inner` to `cutoff`."""

    potentials: Mapping[tuple[int, int], Callable[[Floats], Floats]]
    inner: float
    cutoff: float
    masses: Sequence[float]
    temperature: float
    timestep: float


def lattice(per_side: int, density: float) -> tuple[Floats, float]:
    spacing = density ** (-1 / 3)
    sites = np.array(list(itertools.product(range(per_side), repeat=3))) * spacing
    return np.random.default_rng(1).permutation(sites), per_side * spacing


def _script(fluid: Fluid, positions: Floats, side: float, folder: Path, skin: float) -> str:
    folder.mkdir(parents=True, exist_ok=True)
    kinds, kt = len(fluid.masses), BOLTZMANN * fluid.temperature
    atoms = "".join(f"{n + 1} {n % kinds + 1} {x} {y} {z}\n" for n, (x, y, z) in enumerate(positions % side))
    bounds = "".join(f"0 {side} {axis}lo {axis}hi\n" for axis in "xyz")
    (folder / "box.data").write_text(f"box\n\n{len(positions)} atoms\n{kinds} atom types\n{bounds}\nAtoms\n\n{atoms}")
    r, h = np.sqrt(np.linspace(fluid.inner**2, fluid.cutoff**2, POINTS)), 1e-6 * fluid.cutoff
    with (folder / "pair.table").open("w") as file:
        for (a, b), u in fluid.potentials.items():
            file.write(f"\nP{a}{b}\nN {POINTS} RSQ {fluid.inner} {fluid.cutoff}\n\n")
            np.savetxt(
                file,
                np.column_stack([np.arange(POINTS) + 1, r, u(r), (u(r - 2 * h) - u(r - h)) / h]),
                "%.12g",
            )
    lines = [
        "units lj",
        "read_data box.data",
        *(f"mass {n} {mass}" for n, mass in enumerate(fluid.masses, 1)),
        f"pair_style table linear {POINTS}",
        *(f"pair_coeff {a} {b} pair.table P{a}{b}" for a, b in fluid.potentials),
        f"neighbor {skin} bin",
        "neigh_modify delay 0 every 1 check yes",
        f"timestep {fluid.timestep}",
        f"velocity all create {kt} 1",
        "fix 1 all nve",
        f"fix 2 all langevin {kt} {kt} {200 * fluid.timestep} 1 zero yes",
    ]
    return "\n".join(lines) + "\n"


def steps_per_second(fluid: Fluid, positions: Floats, side: float, folder: Path, steps: int, skin: float) -> float:
    script = _script(fluid, positions, side, folder, skin) + f"run 100\nrun {steps}\n"
    output = command(["lmp", "-log", "none", "-suffix", "opt"], folder, text=script)[1]
    return steps / float(re.findall(r"Loop time of (\S+)", output)[-1])


def sample_rdf(
    fluid: Fluid, positions: Floats, side: float, folder: Path, steps: int, bins: int, r_max: float
) -> Floats:
    """Rows of r and of each pair's g, normalised by N²."""
    pairs = " ".join(f"{a} {b}" for a, b in fluid.potentials)
    skin = 0.1 * fluid.cutoff
    script = _script(fluid, positions, side, folder, skin) + (
        f"run 4000\nreset_timestep 0\ncomm_modify cutoff {r_max + 1.01 * skin}\n"
        f"compute g all rdf {bins} {pairs} cutoff {r_max}\n"
        f"fix 3 all ave/time 20 {steps // 20} {steps} c_g[*] file g.dat mode vector\nrun {steps}\n"
    )
    command(["lmp", "-log", "none"], folder, text=script)
    table, each = np.loadtxt(folder / "g.dat", skiprows=4).T, len(positions) / len(fluid.masses)
    return np.array(
        [
            table[1],
            *(g * (1 - (a == b) / each) for g, (a, b) in zip(table[2::2], fluid.potentials, strict=True)),
        ]
    )
