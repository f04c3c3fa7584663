"""g(r) beside freud, gmx rdf and MDAnalysis; Q_l and the MSD beside freud.

python benchmarks/rdf_speed.py [arrays] [whole_command] [analysis]
"""

import re
import shutil
import sys
from pathlib import Path

import freud
import numpy as np
from common import IBI, REPEATS, best_time, command, medians, run_parts
from gromacs_peer import large_water
from tables import table

import ibi
from ibi.core.arrays import Floats

DENSITY = 33.36
HEADER = "Case | `ibi` (s) | Peer | Its time (s) | Times faster"
LARGEST = (
    f"import ibi, numpy; s = (1e6 / {DENSITY}) ** (1 / 3); ibi.rdf(numpy.random.rand(10**6, 3) * s, [s] * 3, "
    "1.0, 0.005)"
)
INTER_RDF = """
import MDAnalysis
from MDAnalysis.analysis.rdf import InterRDF
oxygen = MDAnalysis.Universe("conf.gro", "traj.xtc").select_atoms("name OW")
InterRDF(oxygen, oxygen, nbins=200, range=(0, 10), exclusion_block=(1, 1)).run()
"""


def gas(count: int) -> tuple[Floats, float]:
    side = (count / DENSITY) ** (1 / 3)
    return (np.random.default_rng(1).random((count, 3)) - 0.5) * side, side


def peak_megabytes(words: list[object], folder: Path) -> float:
    command(["/usr/bin/time", "-v", "-o", folder / "time.txt", *words], folder)
    return int(re.findall(r"Maximum resident set size.*: (\d+)", (folder / "time.txt").read_text())[0]) / 1000


def _rdf_times(count: int, threads: int) -> tuple[float, float]:
    (points, side), repeats = gas(count), {2_000: 30}.get(count, 1)
    freud.set_num_threads(threads)
    peer, system = freud.density.RDF(200, 1.0), (freud.Box.cube(side), points.astype(np.float32))
    ours, theirs = medians(
        lambda: best_time(lambda: ibi.rdf(points, [side] * 3, 1.0, 0.005, threads=threads), repeats),
        lambda: best_time(lambda: peer.compute(system), repeats),
        repeats=REPEATS if count < 10**6 else 1,  # freud takes most of a minute
    )
    return ours, theirs


def _row(case: str, ours: float, peer: str, theirs: float) -> list[str]:
    own, other, ratio = (f"{float(f'{value:.2g}'):g}" for value in (ours, theirs, theirs / ours))
    return [case, own, peer, other, ratio]


def arrays(scratch: Path) -> None:
    rows = []
    for count in (2_000, 100_000, 1_000_000):
        for threads, title in ((1, "one thread"), (2, "two threads")):
            ours, peer = _rdf_times(count, threads)
            rows.append(_row(f"`ibi.rdf` of {count:,} particles, {title}", ours, "freud", peer))
    table(HEADER, rows)
    print(f"With a million, the process peaks at {peak_megabytes([sys.executable, '-c', LARGEST], scratch):.0f} MB.\n")


def whole_command(scratch: Path) -> None:
    water = large_water()
    for name in ("conf.gro", "topol.tpr", "traj.xtc"):
        shutil.copy(water / name, scratch)
    (scratch / "long.xtc").write_bytes((water / "traj.xtc").read_bytes() * 10)
    options = ["--top", "conf.gro", "--select", "name OW", "--r-max", "1.0", "--dr", "0.005"]
    ours = min(command([*IBI, "rdf", "traj.xtc", *options], scratch)[0] for _ in range(2))
    same = ["-ref", "name OW", "-sel", "name OW", "-rmax", 1, "-bin", 0.005]
    gmx = command(["gmx", "rdf", "-f", "traj.xtc", "-s", "topol.tpr", *same], scratch)[0]
    peer = command([sys.executable, "-c", INTER_RDF], scratch)[0]
    case = "`ibi rdf` of 1,000 frames of 2,180 waters, two threads"
    table(HEADER, [_row(case, ours, "`gmx rdf`, one thread", gmx), _row("", ours, "InterRDF, one thread", peer)])
    short, long = (peak_megabytes([*IBI, "rdf", name, *options], scratch) for name in ("traj.xtc", "long.xtc"))
    print(f"It peaks at {short:.0f} MB for 1,000 frames, and {long:.0f} MB for 10,000.\n")


def analysis(_: Path) -> None:
    freud.set_num_threads(2)
    points, side = gas(100_000)
    system, order = (freud.Box.cube(side), points.astype(np.float32)), freud.order.Steinhardt(6)
    paths = np.random.default_rng(1).normal(0, 0.05, (2000, 1000, 3)).cumsum(axis=0)
    cases = {
        "Q6 of 100,000, by cutoff": (
            lambda: ibi.analysis.steinhardt(points, [side] * 3, cutoff=0.45),
            lambda: order.compute(system, {"r_max": 0.45}),
        ),
        "Q6 of 100,000, 12 nearest": (
            lambda: ibi.analysis.steinhardt(points, [side] * 3, neighbours=12),
            lambda: order.compute(system, {"num_neighbors": 12}),
        ),
        "MSD of 1,000 over 2,000 frames": (
            lambda: ibi.analysis.mean_square_displacement(paths, [50.0] * 3, timestep=1.0),
            lambda: freud.msd.MSD().compute(paths),
        ),
    }
    table(HEADER, (_row(name, best_time(own, 2), "freud", best_time(peer, 2)) for name, (own, peer) in cases.items()))


if __name__ == "__main__":
    run_parts(arrays, whole_command, analysis)
