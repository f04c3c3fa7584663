"""VOTCA's tutorials, imported and run as they come; and ibi map beside csg_map and csg_stat.

python benchmarks/votca_tutorials.py [tutorials] [mapping]
"""

import shutil
from pathlib import Path

import numpy as np
from common import IBI, TUTORIALS, command, read_csv, run_ibi, run_parts
from gromacs_peer import hexane
from tables import iterations, table

import ibi
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.structure.resample import bin_average

HEXANE = """temperature: 300 K
r_max: 1.5 nm
dr: 0.005 nm
molecules:
  hexane:
    beads:
      A1: {type: A, atoms: 1-7, weights: [12, 1, 1, 1, 12, 1, 1]}
      B: {atoms: 8-13, weights: [12, 1, 1, 12, 1, 1]}
      A2: {type: A, atoms: 14-20, weights: [12, 1, 1, 12, 1, 1, 1]}
    bonds: {bond: chain}
    angles: {angle: chain}
"""
OPTIONS = """<cg>
<bonded><name>bond</name><min>0.2</min><max>0.3</max><step>0.002</step></bonded>
<bonded><name>angle</name><min>1.4</min><max>3.12</max><step>0.02</step></bonded>
{}</cg>"""
PAIR = """<non-bonded><name>{0}-{1}</name><type1>{0}</type1><type2>{1}</type2>
<min>0</min><max>1.4</max><step>0.01</step></non-bonded>"""


def _tutorial(name: str, folder: Path) -> list[str]:
    if not (folder / "recipe.yaml").exists():
        folder.mkdir(parents=True, exist_ok=True)
        command([*IBI, "init", "--from-votca", TUTORIALS / name / "settings.xml"], folder)
    seconds, summary = run_ibi("recipe.yaml", folder)
    terms = summary["terms"].values()
    pairs = ", ".join(f"{found['rmse_g']:.4f}" for found in terms if found["kind"] == "pair")
    bonded = ", ".join(f"{found['overlap']:.1%}" for found in terms if found["kind"] != "pair")
    return [name, iterations(summary), f"{seconds:.0f}", pairs, bonded]


def tutorials(folder: Path) -> None:
    table(
        "Tutorial | Iterations | Time (s) | RMSE(g) of each pair | Overlap of each bonded term",
        (_tutorial(name, folder / name) for name in ("spce/ibi", "LJ1-LJ2/imc", "propane/ibi", "hexane/ibi_all")),
    )


def mapping(folder: Path) -> None:
    atoms, votca_map = hexane(), TUTORIALS / "hexane" / "atomistic" / "hexane.xml"
    shutil.rmtree(folder / "mapped", ignore_errors=True)
    (folder / "map.yaml").write_text(HEXANE)
    (folder / "options.xml").write_text(OPTIONS.format("".join(PAIR.format(*pair) for pair in ("AA", "AB", "BB"))))
    command([*IBI, "map", atoms / "traj.xtc", "map.yaml", "--top", atoms / "topol.tpr"], folder)
    inputs = ["--top", atoms / "topol.tpr", "--trj", atoms / "traj.xtc", "--cg", votca_map]
    command(["csg_map", *inputs, "--out", "votca.trr"], folder)
    command(["csg_stat", *inputs, "--options", "options.xml"], folder)
    frames = zip(*(Trajectory.open(folder / name).frames() for name in ("mapped/beads.xtc", "votca.trr")), strict=True)
    apart = max(np.abs(ours.box.minimum_image(ours.positions - theirs.positions)).max() for ours, theirs in frames)
    rows = [["Positions of the beads", "`csg_map`", f"At most {apart:.0e} nm apart"]]
    for name in ("A-A", "A-B", "B-B", "bond", "angle"):
        x, theirs = np.loadtxt(folder / f"{name}.dist.new", usecols=(0, 1))[1:-1].T
        path, pair = folder / "mapped" / "targets" / f"{name}.csv", "-" in name
        own = (ibi.read_curve(path).r, ibi.read_curve(path).g) if pair else read_csv(path)
        ours = bin_average(own[0], own[1], np.r_[x, 2 * x[-1] - x[-2]] - (x[1] - x[0]) / 2, radial=pair)
        agreement = (
            f"At most {np.abs(ours - theirs).max():.0e} apart"
            if pair
            else f"Overlap of {np.minimum(ours, theirs).sum() / theirs.sum():.1%}"
        )
        rows.append([f"g(r) of {name}" if pair else f"The {name}s, on other bins", "`csg_stat`", agreement])
    table("`ibi map` of hexane | Beside | Agreement", rows)


if __name__ == "__main__":
    run_parts(tutorials, mapping)
