"""One-bead water with and without a three-body term: python three_body_water.py [CASE ...]

Each export is run in LAMMPS and measured without ibi. That needs sw/angle/table, from `pip install ".[peers]"`.
"""

import re
import sys
from pathlib import Path
from typing import Any

import many_body_peer as known
import numpy as np
import yaml
from common import DATA, IBI, ROOT, command, once, read_csv, run_ibi, workspace
from many_body import COMPARED, LEG_WEIGHTS, compared
from scipy.interpolate import CubicSpline
from scipy.spatial import cKDTree
from tables import iterations, progress, table, with_error

from ibi.core.arrays import Floats
from ibi.core.statistics import batch_error
from ibi.core.units import BOLTZMANN

LAMMPS = Path(sys.executable).with_name("lmp")
STEPS = 40_000
EVAPORATED = 0.5  # in g/cm³
EXPERIMENT = {
    "Pressure (bar)": "1",
    "Compressibility (10⁻⁵/bar)": "4.5",
    "Density at 1 bar (g/cm³)": "0.9978",
    "In LAMMPS: tetrahedral order": "0.574",
}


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
    return {"Three-body": three, "Measured": three | measured, "Pair, at 1 bar": pair, "Pair": free}


def tetrahedral_order(positions: Floats, side: float) -> float:
    vectors = positions[cKDTree(positions, boxsize=side).query(positions, 5)[1][:, 1:]] - positions[:, None]
    vectors -= side * np.round(vectors / side)
    vectors /= np.linalg.norm(vectors, axis=2, keepdims=True)
    cosines = (vectors @ vectors.swapaxes(1, 2))[:, *np.triu_indices(4, 1)]
    return float(1 - 3 / 8 * ((cosines + 1 / 3) ** 2).sum(axis=1).mean())


def in_lammps(folder: Path, neighbours: float) -> dict[str, str]:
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
    found = {"In LAMMPS: RMSE(g)": f"{np.sqrt(np.mean((np.mean(g, axis=0) - target)[window] ** 2)):.4f}"}
    if (file := folder / "run" / "distributions" / "W-W-W.csv").exists():
        found["In LAMMPS: overlap"] = f"{np.minimum(shares, read_csv(file)[3] * theta[1]).sum():.1%}"
    found["In LAMMPS: pressure (bar)"] = with_error(pressures.mean(), batch_error(pressures), ",.0f")
    return found | {"In LAMMPS: tetrahedral order": f"{np.mean(order):.3f}"}


def density_at_one_bar(folder: Path) -> str:
    recipe = yaml.safe_load((ROOT / "recipes" / "validate-water.yaml").read_text())
    recipe |= {"models": [{"run": str(folder / "run")}], "pressure": "1 bar", "simulation": {"steps": STEPS}}
    (row,) = run_ibi(recipe, folder / "npt")[1]["models"]
    if (density := row.get("density_g_per_cm3")) is None or density < EVAPORATED:
        return "It evaporates"
    return with_error(density, row["density_error_g_per_cm3"], ".4f")


def recovered(folder: Path, recipe: dict[str, Any]) -> None:
    """The fitted model as a known one whose table is no cosine well, from what LAMMPS sampled of it."""
    recipe["pairs"]["W-W"]["target"] = {"file": str(folder / "g.dat"), "count": 500, "normalisation": "density"}
    recipe["triplets"]["W-W-W"]["target"] = str(folder / "angles.dat")
    summary = run_ibi({key: value for key, value in recipe.items() if key != "pressure"}, folder / "again")[1]
    kt, rows = BOLTZMANN * 295.15, []
    for title, name, points, unit in (
        ("Pair", "W-W", np.linspace(0.255, 0.9), kt),
        ("Three-body", "W-W-W", np.linspace(0.85, 3.0), kt / LEG_WEIGHTS),
    ):
        truth = CubicSpline(*read_csv(folder / "run" / "potentials" / f"{name}.csv")[:2])
        found = compared(folder / "again" / "run" / "potentials" / f"{name}.csv", truth, points, unit)
        rows.append([title, iterations(summary), *found])
    table(f"Fitted again | Iterations | {COMPARED}", rows)


def column(recipe: dict[str, Any], folder: Path) -> dict[str, str]:
    seconds, found = run_ibi(recipe, folder)
    progress("\n".join([f"{folder.name}: {found['message']}", *found["warnings"]]))
    neighbours = float(recipe.get("triplets", recipes()["Three-body"]["triplets"])["W-W-W"]["neighbours"].split()[0])
    overlap, kappa = found["history"][-1]["overlap"], (found[f"compressibility_{key}per_bar"] for key in ("", "error_"))
    return {
        "Iterations": iterations(found),
        "Time (s)": f"{seconds:.0f}",
        "RMSE(g); raw": f"{found['rmse_g']:.4f}; {found['rmse_g_raw']:.4f}",
        "Overlap of the angles": "" if overlap is None else f"{overlap:.1%}",
        "Pressure (bar)": with_error(found["pressure_bar"], found["pressure_error_bar"], ",.0f"),
        "Claimed error of the pair (kT)": f"{found['potentials']['W-W']['error_kt']:.2f}",
        "Compressibility (10⁻⁵/bar)": with_error(*(1e5 * each for each in kappa), ".1f"),
        "Density at 1 bar (g/cm³)": density_at_one_bar(folder),
        **once(folder, "LAMMPS", lambda: in_lammps(folder, neighbours)),
    }


def main(scratch: Path, names: list[str]) -> None:
    columns = [*(column(recipes()[name], scratch / name) for name in names), EXPERIMENT]
    table(
        " | ".join(["Model", *names, "Experiment"]),
        ([title, *(own.get(title, "") for own in columns)] for title in columns[0]),
    )
    if "Three-body" in names:
        recovered(scratch / "Three-body", recipes()["Three-body"])


if __name__ == "__main__":
    with workspace() as kept:
        main(kept, sys.argv[1:] or list(recipes()))
