"""One-bead water with and without a three-body term: python three_body_water.py [SEED [CASE...]]

Each export is run in LAMMPS and measured without ibi. That needs sw/angle/table, from `pip install ".[peers]"`.
"""

import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import many_body_peer as known
import numpy as np
import yaml
from common import DATA, IBI, ROOT, command, read_csv, run_ibi
from many_body import compared
from scipy.interpolate import CubicSpline
from scipy.spatial import cKDTree

from ibi.core.arrays import Floats
from ibi.core.statistics import batch_error
from ibi.core.units import BOLTZMANN

LAMMPS = Path(sys.executable).with_name("lmp")
STEPS = 40_000


def recipes() -> dict[str, dict[str, Any]]:
    three = yaml.safe_load((ROOT / "recipes" / "water-three-body.yaml").read_text())
    pair = {key: value for key, value in three.items() if key != "triplets"}
    measured = {
        "temperature": "296.15 K",
        "pairs": {"W-W": {"target": str(DATA / "water" / "soper_benmore_2008_OO.txt"), "cutoff": "0.9 nm"}},
        "triplets": {
            "W-W-W": three["triplets"]["W-W-W"]
            | {"target": str(DATA / "water" / "soper_benmore_2008_OOO_angles.txt"), "neighbours": "0.318 nm"}
        },
    }
    free = {key: value for key, value in pair.items() if key != "pressure"}
    return {"three-body": three, "measured angles": three | measured, "pair at 1 bar": pair, "pair": free}


def tetrahedral_order(positions: Floats, side: float) -> float:
    vectors = positions[cKDTree(positions, boxsize=side).query(positions, 5)[1][:, 1:]] - positions[:, None]
    vectors -= side * np.round(vectors / side)
    vectors /= np.linalg.norm(vectors, axis=2, keepdims=True)
    cosines = (vectors @ vectors.swapaxes(1, 2))[:, *np.triu_indices(4, 1)]
    return float(1 - 3 / 8 * ((cosines + 1 / 3) ** 2).sum(axis=1).mean())


def in_lammps(folder: Path, neighbours: float) -> str:
    """The export as it stands, but for how often it writes. Leaves its g(r) and angles in g.dat and angles.dat."""
    command([*IBI, "export", "run", "--format", "lammps", "-o", "."], folder)
    script = (folder / "in.lammps").read_text().replace("thermo 1000", "thermo 10").replace("custom 100 ", "custom 25 ")
    output = command([LAMMPS, "-var", "steps", STEPS], folder, text=script.replace("id mol type", "id type"))[1]
    pressures = 1.01325 * np.array(re.findall(r"^ +\d+ +\S+ +\S+ +(\S+) *$", output, re.M), float)[None, 100:]
    r, _, _, target = read_csv(folder / "run" / "rdf" / "W-W.csv")
    edges, theta, g, p, order = np.r_[0, r + r[0]], np.linspace(0, np.pi, 91), [], [], []
    for positions, side in known.dump_frames(folder / "trajectory.dump", 0.1):
        g.append(known.pair_counts(positions, side, edges))
        p.append(np.histogram(known.angles(positions, side, neighbours), theta)[0])
        order.append(tetrahedral_order(positions, side))
    np.savetxt(folder / "g.dat", np.column_stack([r, np.mean(g, axis=0)]), header="r (nm)  g(r)")
    np.savetxt(
        folder / "angles.dat", np.column_stack([theta[1:] - theta[1] / 2, shares := np.sum(p, axis=0) / np.sum(p)])
    )
    window = (np.cumsum(target > 0.01) > 0) & (r < 0.9)
    text = f"RMSE(g) {np.sqrt(np.mean((np.mean(g, axis=0) - target)[window] ** 2)):.4f}"
    if (file := folder / "run" / "distributions" / "W-W-W.csv").exists():
        text += f", overlap {np.minimum(shares, read_csv(file)[3] * theta[1]).sum():.1%}"
    return f"{text}, {pressures.mean():.0f} ± {batch_error(pressures):.0f} bar, tetrahedral order {np.mean(order):.3f}"


def density_at_one_bar(folder: Path) -> str:
    recipe = yaml.safe_load((ROOT / "recipes" / "validate-water.yaml").read_text())
    recipe |= {"models": [{"run": str(folder / "run")}], "pressure": "1 bar", "simulation": {"steps": STEPS}}
    (row,) = run_ibi(recipe, folder / "npt")[1]["models"]
    return f"{row['density_g_per_cm3']:.4f} ± {row['density_error_g_per_cm3']:.4f} g/cm³"


def recovered(folder: Path, recipe: dict[str, Any], seed: int) -> None:
    """The fitted model as a known one whose table is no cosine well, from what LAMMPS sampled of it."""
    recipe["pairs"]["W-W"]["target"] = {"file": str(folder / "g.dat"), "count": 500, "normalisation": "density"}
    recipe["triplets"]["W-W-W"]["target"] = str(folder / "angles.dat")
    seconds, summary = run_ibi(
        {k: v for k, v in recipe.items() if k != "pressure"}, folder / "again", f"simulation.seed={seed}"
    )
    print(f"  fitted again to LAMMPS's structure, with the pressure free: {summary['status']} in {seconds:.0f} s")
    kt, weight = BOLTZMANN * 295.15, np.exp(2 * 0.287 / (0.28 - 0.43))
    for name, points, unit in (("W-W", np.linspace(0.255, 0.9), kt), ("W-W-W", np.linspace(0.85, 3.0), kt / weight)):
        truth = CubicSpline(*read_csv(folder / "run" / "potentials" / f"{name}.csv")[:2])
        print("   ", compared(folder / "again" / "run" / "potentials" / f"{name}.csv", truth, points, unit))


def main() -> None:
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else 1
    for name in sys.argv[2:] or recipes():
        recipe = recipes()[name]
        with tempfile.TemporaryDirectory() as scratch:
            seconds, found = run_ibi(recipe, folder := Path(scratch), f"simulation.seed={seed}")
            print(
                f"{name}: {found['cause']} in {found['iterations']} iterations, {seconds:.0f} s; RMSE(g) "
                f"{found['rmse_g']:.4f}, raw {found['rmse_g_raw']:.4f}; overlap {found['history'][-1]['overlap']}; "
                f"{found['pressure_bar']:.0f} ± {found['pressure_error_bar']:.0f} bar; compressibility "
                f"{found['compressibility_per_bar']:.2e} ± {found['compressibility_error_per_bar']:.0e} /bar; "
                f"{ {name: round(own['error_kt'], 2) for name, own in found['potentials'].items()} } kT",
                *found["warnings"],
                flush=True,
            )
            print("  LAMMPS:", in_lammps(folder, 0.318 if name == "measured angles" else 0.35))
            print("  NPT:", density_at_one_bar(folder), flush=True)
            if name == "three-body":
                recovered(folder, recipe, seed)


if __name__ == "__main__":
    main()
