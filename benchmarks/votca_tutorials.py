"""VOTCA's tutorials, imported and run as they come; and ibi map beside csg_map and csg_stat.

python benchmarks/votca_tutorials.py [spce/ibi | LJ1-LJ2/imc | propane/ibi | hexane/ibi_all | urea-water/ibi | map ...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import IBI, TUTORIALS, command, read_csv, run_ibi
from gromacs_peer import hexane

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


def tutorial(name: str, folder: Path) -> None:
    command([*IBI, "init", "--from-votca", TUTORIALS / name / "settings.xml"], folder)
    seconds, summary = run_ibi("recipe.yaml", folder)
    terms = ", ".join(
        f"{term} {found['rmse_g']:.4f}" if found["kind"] == "pair" else f"{term} overlap {found['overlap']:.2%}"
        for term, found in summary["terms"].items()
    )
    print(f"{name}: {summary['status']} in {summary['iterations']}, {seconds:.0f} s; RMSE(g) {terms}", flush=True)


def mapping(folder: Path) -> None:
    atoms, votca_map = hexane(), TUTORIALS / "hexane" / "atomistic" / "hexane.xml"
    (folder / "map.yaml").write_text(HEXANE)
    (folder / "options.xml").write_text(OPTIONS.format("".join(PAIR.format(*pair) for pair in ("AA", "AB", "BB"))))
    command([*IBI, "map", atoms / "traj.xtc", "map.yaml", "--top", atoms / "topol.tpr"], folder)
    inputs = ["--top", atoms / "topol.tpr", "--trj", atoms / "traj.xtc", "--cg", votca_map]
    command(["csg_map", *inputs, "--out", "votca.trr"], folder)
    command(["csg_stat", *inputs, "--options", "options.xml"], folder)
    frames = zip(*(Trajectory.open(folder / name).frames() for name in ("mapped/beads.xtc", "votca.trr")), strict=True)
    apart = max(np.abs(ours.box.minimum_image(ours.positions - theirs.positions)).max() for ours, theirs in frames)
    print(f"beads differ from csg_map's by at most {apart:.1e} nm")
    for name in ("A-A", "A-B", "B-B", "bond", "angle"):
        x, theirs = np.loadtxt(folder / f"{name}.dist.new", usecols=(0, 1))[1:-1].T
        path, pair = folder / "mapped" / "targets" / f"{name}.csv", "-" in name
        own = (ibi.read_curve(path).r, ibi.read_curve(path).g) if pair else read_csv(path)
        ours = bin_average(own[0], own[1], np.r_[x, 2 * x[-1] - x[-2]] - (x[1] - x[0]) / 2, radial=pair)
        agreement = (
            f"at most {np.abs(ours - theirs).max():.1e} apart"
            if pair
            else f"overlap {np.minimum(ours, theirs).sum() / theirs.sum():.2%}"
        )
        print(f"{name} beside csg_stat: {agreement}")


if __name__ == "__main__":
    for case in sys.argv[1:] or ["spce/ibi", "LJ1-LJ2/imc", "propane/ibi", "hexane/ibi_all", "urea-water/ibi", "map"]:
        with tempfile.TemporaryDirectory() as scratch:
            mapping(Path(scratch)) if case == "map" else tutorial(case, Path(scratch))
