"""Two known many-body fluids, sampled in LAMMPS and measured without ibi. Their files are kept in .cache."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import CACHE, command
from scipy.spatial import cKDTree

from ibi.core.arrays import Floats

# mW water (Molinero and Moore, J. Phys. Chem. B 113, 4008, 2009), in nm and kJ/mol.
EPSILON, SIGMA, LAMBDA = 6.189 * 4.184, 0.23925, 23.15
CUTOFF, DECAY, NEIGHBOURS = 1.8 * SIGMA, 1.2 * SIGMA, 0.35
MW_TEMPERATURE, MW_DENSITY = 298.0, 33.33
MW_PAIR = f"7.049556277*{EPSILON}*(0.6022245584*({SIGMA}/r)^4 - 1)*exp({SIGMA}/(r - {CUTOFF + 1e-9}))"
MW_FILE = "W W W 6.189 2.3925 1.8 23.15 1.2 -0.333333333333 7.049556277 0.6022245584 4 0 0\n"
# A soft Lennard-Jones fluid whose beads like about six neighbours, in reduced units.
INNER, OUTER, PAIR_CUTOFF, FLUID_DENSITY, FLUID_TEMPERATURE = 1.0, 1.6, 2.5, 0.6, 1.5
SIDE = 10  # beads along the box


def mw_pair(r: Floats) -> Floats:
    fade = np.exp(SIGMA / np.minimum(r - CUTOFF, -1e-9))
    return 7.049556277 * EPSILON * (0.6022245584 * (SIGMA / r) ** 4 - 1) * fade


def mw_angular(theta: Floats) -> Floats:
    return LAMBDA * EPSILON * (np.cos(theta) + 1 / 3) ** 2


def fluid_pair(r: Floats) -> Floats:
    """Force-shifted Lennard-Jones."""
    x, end = r**-6.0, PAIR_CUTOFF**-6.0
    return 4 * (x * x - x - end * end + end + (r / PAIR_CUTOFF - 1) * (12 * end * end - 6 * end))


def embedding(count: Floats) -> Floats:
    return 0.15 * (count - 5.5) ** 2 + 0.3 * np.cos(1.2 * count)


def fade(r: Floats) -> Floats:
    t = np.clip((r**2 - INNER**2) / (OUTER**2 - INNER**2), 0, 1)
    return 1 - 3 * t**2 + 2 * t**3


def mw_script(side: int = SIDE) -> str:
    return (
        f"units real\nlattice sc {10 * MW_DENSITY ** (-1 / 3)}\nregion box block 0 {side} 0 {side} 0 {side}\n"
        "create_box 1 box\ncreate_atoms 1 box\nmass 1 18.015\npair_style sw\npair_coeff * * mW.sw W\n"
        f"neighbor 1 bin\nneigh_modify delay 0 every 1 check yes\ntimestep 4\nvelocity all create {MW_TEMPERATURE} 1\n"
        f"fix 1 all nvt temp 600 600 400\nrun 2000\nfix 1 all nvt temp {MW_TEMPERATURE} {MW_TEMPERATURE} 400\n"
    )


def _fluid_script(folder: Path) -> str:
    r, counts = np.sqrt(np.linspace(0.25, PAIR_CUTOFF**2, 5000)), np.linspace(-2, 30, 3201)
    with (folder / "pair.table").open("w") as file:
        file.write(f"P\nN {len(r)} RSQ 0.5 {PAIR_CUTOFF}\n\n")
        force = (fluid_pair(r - 1e-6) - fluid_pair(r + 1e-6)) / 2e-6
        np.savetxt(file, np.column_stack([np.arange(len(r)) + 1, r, fluid_pair(r), force]), "%.12g")
    values = "\n".join(f"{value:.12g}" for value in embedding(counts))
    (folder / "F.table").write_text(f"#\n#\n1 {len(counts)}\n\n{INNER} {OUTER}\n1\n1\n-2 30 0.01\n{values}\n\n")
    return (
        f"units lj\nlattice sc {FLUID_DENSITY}\nregion box block 0 {SIDE} 0 {SIDE} 0 {SIDE}\ncreate_box 1 box\n"
        "create_atoms 1 box\nmass 1 1\npair_style hybrid/overlay table linear 5000 local/density\n"
        "pair_coeff 1 1 table pair.table P\npair_coeff * * local/density F.table\n"
        f"neigh_modify delay 0 every 1 check yes\ntimestep 0.003\nvelocity all create {FLUID_TEMPERATURE} 1\n"
        f"fix 1 all nvt temp {FLUID_TEMPERATURE} {FLUID_TEMPERATURE} 0.3\n"
    )


def dump_frames(path: Path, scale: float) -> Iterator[tuple[Floats, float]]:
    """Positions and side of each frame of a cubic dump whose columns start with id, type, x, y, z."""
    with path.open() as file:
        while (head := [file.readline() for _ in range(9)])[0]:
            side = float(np.diff(np.array(head[5].split(), float))[0]) * scale
            rows = [file.readline() for _ in range(int(head[3]))]
            yield np.loadtxt(rows, usecols=(2, 3, 4)) * scale % side % side, side


def offsets(positions: Floats, side: float, radius: float) -> tuple[np.ndarray, Floats]:
    """The owner of each ordered pair within `radius`, ascending, and the vector to its neighbour."""
    pairs = cKDTree(positions, boxsize=side).query_pairs(radius, output_type="ndarray")
    pairs = np.vstack([pairs, pairs[:, ::-1]])
    pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
    vectors = positions[pairs[:, 1]] - positions[pairs[:, 0]]
    return pairs[:, 0], vectors - side * np.round(vectors / side)


def angles(positions: Floats, side: float, radius: float) -> Floats:
    owner, vectors = offsets(positions, side, radius)
    units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    lags = range(1, np.bincount(owner).max())
    cosines = [(units[lag:] * units[:-lag]).sum(axis=1)[owner[lag:] == owner[:-lag]] for lag in lags]
    return np.arccos(np.clip(np.concatenate(cosines), -1, 1))


def counts(positions: Floats, side: float) -> Floats:
    owner, vectors = offsets(positions, side, OUTER)
    return np.bincount(owner, fade(np.linalg.norm(vectors, axis=1)), len(positions))


def pair_counts(positions: Floats, side: float, edges: Floats) -> Floats:
    """g(r) of one frame, normalised by N²."""
    vectors = offsets(positions, side, edges[-1])[1]
    found = np.histogram(np.linalg.norm(vectors, axis=1), edges)[0]
    return found / (len(positions) ** 2 / side**3 * 4 * np.pi / 3 * np.diff(edges**3))


def sampled(name: str) -> Path:
    """The folder of `mw` or `local-density`: g.dat, distribution.dat, and forces.dump with its first 100 frames."""
    folder, is_water = CACHE / name, name == "mw"
    if (folder / "distribution.dat").exists():
        return folder
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "mW.sw").write_text(MW_FILE)
    script = (mw_script() if is_water else _fluid_script(folder)) + (
        "run 5000\ndump 1 all custom 25 frames.dump id type x y z\ndump 2 all custom 100 forces.dump id type x y z "
        "fx fy fz\ndump_modify 2 format float %.9g\nrun 9900\nundump 2\nrun 110000\n"
    )
    command(["lmp", "-log", "none"], folder, text=script)
    r = np.arange(0, 0.801, 0.0025) if is_water else np.arange(0, 3.61, 0.02)
    x = np.linspace(0, np.pi, 91) if is_water else np.arange(0, 14.01, 0.1)
    g, p = [], []
    for positions, side in dump_frames(folder / "frames.dump", 0.1 if is_water else 1.0):
        g.append(pair_counts(positions, side, r))
        p.append(np.histogram(angles(positions, side, NEIGHBOURS) if is_water else counts(positions, side), x)[0])
    (folder / "frames.dump").unlink()
    np.savetxt(folder / "g.dat", np.column_stack([(r[1:] + r[:-1]) / 2, np.mean(g, axis=0)]), header="r (nm)  g(r)")
    np.savetxt(folder / "distribution.dat", np.column_stack([(x[1:] + x[:-1]) / 2, np.mean(p, axis=0)]))
    return folder


def mw_recipe(folder: Path) -> dict[str, Any]:
    target = str(folder / "g.dat")
    shape = {"neighbours": f"{NEIGHBOURS} nm", "cutoff": f"{CUTOFF} nm", "decay": f"{DECAY} nm"}
    return {
        "temperature": MW_TEMPERATURE,
        "density": f"{MW_DENSITY} /nm^3",
        "beads": {"W": {"mass": 18.015}},
        "pairs": {"W-W": {"target": target, "cutoff": f"{CUTOFF} nm"}},
        "triplets": {"W-W-W": {"target": str(folder / "distribution.dat"), **shape}},
    }


def fluid_recipe(folder: Path) -> dict[str, Any]:
    target = str(folder / "g.dat")
    return {
        "units": "reduced",
        "temperature": FLUID_TEMPERATURE,
        "density": FLUID_DENSITY,
        "beads": {"A": {"mass": 1}},
        "pairs": {"A-A": {"target": target, "cutoff": PAIR_CUTOFF}},
        "local_densities": {"A-A": {"target": str(folder / "distribution.dat"), "inner": INNER, "outer": OUTER}},
    }
