"""Every data file of PyPI's MDAnalysisTests through `ibi rdf`: each must equal a brute-force count, or be refused.

    pip install MDAnalysisTests; python benchmarks/public_trajectories.py

Each file is given as a trajectory, and then as the topology of made-up coordinates. MDAnalysis reads the same file for
the brute-force count, over the first atoms of its first frame.
"""

import contextlib
import io
import json
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import MDAnalysis
import MDAnalysisTests
import numpy as np
from MDAnalysis.lib.distances import distance_array
from tables import progress, table

from ibi.cli.main import main
from ibi.core.errors import InputError
from ibi.formats.trajectories.detection import trajectory_format
from ibi.formats.trajectories.raw import open_text
from ibi.formats.trajectories.topology import Topology
from ibi.formats.trajectories.trajectory import Trajectory

DATA = Path(MDAnalysisTests.__file__).parent / "data"
ATOMS = 300
# Trajectories that do not say how many atoms they have.
TOPOLOGIES = {
    "Amber/ache.mdcrd": "Amber/ache.prmtop",
    "Amber/ache.mdcrd.bz2": "Amber/ache.prmtop",
    "Amber/anti_md1.mdcrd.bz2": "Amber/anti.top",
    "Amber/bala.trj": "Amber/bala.prmtop",
    "Amber/capped-ala.mdcrd.bz2": "Amber/capped-ala.prmtop",
    "trzfile.trz": "trz_psf.psf",
}
NO_STRUCTURES = {".py", ".pyc", ".npy", ".npz", ".xvg", ".dssp", ".md", ".txt", ".dat", ".edr", ".inp"}


def ibi_rdf(*words: object) -> tuple[dict | None, str]:
    """Its JSON, or None if it refuses; and what it said."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), contextlib.suppress(SystemExit):
        main(["rdf", *map(str, words), "--json"])
    if stray := [line for line in err.getvalue().splitlines() if not line.startswith(("Note: ", "Error: "))]:
        raise RuntimeError(f"stray output: {stray[0]}")
    return json.loads(out.getvalue()) if out.getvalue() else None, err.getvalue()


def agrees(found: dict, positions: np.ndarray, dimensions: np.ndarray | None) -> bool:
    """The running count, but for pairs that single precision may put on either side of an edge. Lengths are in Å."""
    distances = np.sort(distance_array(positions, positions, dimensions)[np.triu_indices(len(positions), 1)]) / 10
    edges, counted = np.array(found["r_nm"]) + found["r_nm"][0], np.array(found["coordination"]) * len(positions) / 2
    low, high = (
        np.searchsorted(distances, edges + shift) for shift in np.array([-1e-5, 1e-5]) * max(1, positions.max() / 200)
    )
    return bool(((low <= counted + 1e-6) & (counted <= high + 1e-6)).all())


def first_frame(path: Path, top: Path | None) -> tuple[np.ndarray, np.ndarray | None]:
    from MDAnalysis.coordinates.core import get_reader_for

    kind = trajectory_format(path)
    with warnings.catch_warnings(record=True):
        if top:
            step = MDAnalysis.Universe(str(top), str(path)).trajectory.ts
        elif kind == "DATA":
            with open_text(path) as file:
                options = {"atom_style": "id type x y z"} if "Atoms # atomic" in file.read() else {}
            step = MDAnalysis.Universe(str(path), format=kind, **options).trajectory.ts
        else:
            step = get_reader_for(str(path), format=kind)(str(path)).ts
    return step.positions[:ATOMS].copy(), step.dimensions


def as_trajectory(path: Path) -> str:
    top = DATA / TOPOLOGIES[name] if (name := path.relative_to(DATA).as_posix()) in TOPOLOGIES else None
    words = [path, "--select", f"index 0:{ATOMS - 1}", "--stop", 1, *(["--top", top] if top else [])]
    (found, said), boxless = ibi_rdf(*words), False
    if "no periodic box" in said:
        (found, said), boxless = ibi_rdf(*words, "--periodic", "none"), True
    if found is None:
        return "refused: " + said.split("Error: ")[1].replace(str(path), "FILE").split(". ")[0][:60]
    own, outcome = next(Trajectory.open(path, top, periodic="none" if boxless else None).frames()), "equal"
    try:
        positions, dimensions = first_frame(path, top)
    except Exception:
        positions, dimensions, outcome = (
            10 * own.positions[:ATOMS],
            None,
            "equal, on ibi's own positions: MDAnalysis cannot read it",
        )
    if dimensions is None or own.region:  # MDAnalysis drops some cells, and knows no walls
        dimensions = MDAnalysis.lib.mdamath.triclinic_box(*10 * own.box.vectors)
    return outcome if agrees(found, positions, dimensions) else "WRONG"


def as_topology(path: Path, folder: Path) -> str:
    count = 2
    with contextlib.suppress(InputError):
        count = max(Topology.read(path, count).size, 1)
    positions = (30 * np.random.default_rng(1).random((count, 3))).astype(np.float32)
    with MDAnalysis.lib.formats.libmdaxdr.TRRFile(str(folder / "made.trr"), "w") as file:
        file.write(positions / 10, None, None, 3 * np.eye(3), 0, 0.0, 0.0, count)
    found, said = ibi_rdf(folder / "made.trr", "--top", path, "--select", f"index 0:{ATOMS - 1}")
    if found is None:
        return "refused: " + said.split("Error: ")[1].replace(str(path), "FILE").split(". ")[0][:60]
    return "equal" if agrees(found, positions[:ATOMS], np.array([30, 30, 30, 90, 90, 90])) else "WRONG"


if __name__ == "__main__":
    files = [path for path in sorted(DATA.rglob("[!.]*")) if path.is_file() and not NO_STRUCTURES & set(path.suffixes)]
    totals: Counter[tuple[str, str]] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for path in (path for path in files if not sys.argv[1:] or path.name in sys.argv[1:]):
            outcomes = {}
            try:
                outcomes["trajectory"] = as_trajectory(path)
                if not outcomes["trajectory"].startswith("equal"):
                    outcomes["topology"] = as_topology(path, Path(scratch))
            except Exception as error:
                outcomes["either"] = f"CRASH: {error!r}"
            progress(f"{path.relative_to(DATA)} {outcomes}")
            totals.update((role, outcome.split(":")[0]) for role, outcome in outcomes.items())
    table(
        f"Of {len(files)} files, given as | Outcome | Files",
        (
            [role.capitalize(), outcome[0].upper() + outcome[1:], count]
            for (role, outcome), count in sorted(totals.items())[::-1]
        ),
    )
