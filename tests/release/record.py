"""Record what the installed ibi promises, once, as it is released: python -m tests.release.record FOLDER"""

import contextlib
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import ibi
from ibi.formats import shipped
from tests import systems
from tests.release.surface import PARTS

WATER = {"temperature": 295.15, "density": "33.36 /nm^3"}
BRIEF = {"steps": 300, "equilibration": 200, "stride": 10, "cutoff": "0.55 nm", "replicas": 1}


def interrupted_fit_of_molecules():
    recipe = {
        "units": "reduced",
        "temperature": 2.0,
        "density": 0.7,
        "beads": {"M": {"mass": 1}},
        "molecules": {
            "chain": {"beads": ["M"] * 5, "count": 24}
            | {f"{kind}s": {kind: "chain"} for kind in ("bond", "angle", "dihedral")}
        },
        "pairs": {"M-M": {"target": "chain-M-M", "cutoff": 2.5}},
        **{f"{kind}s": {kind: {"target": f"chain-{kind}"}} for kind in ("bond", "angle", "dihedral")},
        "simulation": {"replicas": 1},
    }
    command = [sys.executable, "-m", "ibi", "run", systems.saved(recipe), "-o", "molecules"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "sampling iteration 3" in line)
        process.send_signal(signal.SIGINT)


def refinement():
    pairs = {"O-O": {"target": "water-oo-skinner2013", "cutoff": "0.55 nm"}}
    recipe = {"task": "refine", **WATER, "model": "tip3p", "pairs": pairs, "simulation": BRIEF}
    ibi.run(recipe | {"convergence": {"max_iterations": 2}}, "refinement")


def validation():
    water = ibi.read_curve("water-oo-skinner2013")
    near = (water.r < 0.7) & (np.arange(len(water.r)) % 2 == 0)
    systems.write_curve("other.dat", water.r[near], 1 + 0.9 * (water.g[near] - 1))
    pairs = {"O-O": {"target": "water-oo-skinner2013", "window": ["0.25 nm", "0.55 nm"]}}
    models = ["spce", {"curve": "other.dat"}]
    recipe = {"task": "validate", **WATER, "pressure": "1 bar", "models": models, "pairs": pairs, "simulation": BRIEF}
    ibi.run(recipe, "validation")


def record(folder):
    (folder / "recipes").mkdir(parents=True)
    for path in shipped.recipes().values():
        shutil.copy(path, folder / "recipes")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name, lines in PARTS.items():
            (folder / f"{name}.txt").write_text("".join(f"{line}\n" for line in sorted(set(lines()))))
        interrupted_fit_of_molecules(), refinement(), validation()
        for name in ("molecules", "refinement", "validation"):  # less what is large and written again on resuming
            shutil.copytree(name, folder / name, ignore=shutil.ignore_patterns("report.html", "openmm", ".lock"))


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
