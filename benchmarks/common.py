"""What the benchmark scripts share."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ibi.core.arrays import Floats

ROOT = Path(__file__).resolve().parent.parent
CACHE = ROOT / "benchmarks" / ".cache"
# Outside data, which the project does not carry.
DATA = Path(os.environ.get("IBI_DATA", ROOT.parent / "shared" / "data"))
TUTORIALS = Path("/usr/share/votca/csg-tutorials")
IBI = [sys.executable, "-m", "ibi"]
REPEATS = 5  # of a race, whose sides take turns; the median is reported


def command(words: Sequence[Any], folder: Path, allowed: Sequence[int] = (0,), text: str = "") -> tuple[float, str]:
    """Run a program with `text` as its input. Returns its wall time and its output."""
    began = time.perf_counter()
    done = subprocess.run(list(map(str, words)), cwd=folder, input=text, capture_output=True, text=True)
    if done.returncode not in allowed:
        sys.exit(f"{words[0]} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return time.perf_counter() - began, done.stdout


def run_ibi(recipe: dict[str, Any] | str, folder: Path, *overrides: str) -> tuple[float, dict[str, Any]]:
    """`ibi run` as a whole process, into folder/run. Returns its wall time and its summary."""
    folder.mkdir(parents=True, exist_ok=True)
    if isinstance(recipe, dict):
        (folder / "recipe.yaml").write_text(yaml.safe_dump(recipe, sort_keys=False))
        recipe = "recipe.yaml"
    settings = [word for override in overrides for word in ("--set", override)]
    seconds, output = command([*IBI, "run", recipe, "-o", "run", "--json", *settings], folder, (0, 3))
    return seconds, json.loads(output)


def read_csv(path: Path) -> Floats:
    return np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)


def best_time(function: Callable[[], Any], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def medians(*sides: Callable[[], float], repeats: int = REPEATS) -> Floats:
    return np.median([[side() for side in sides] for _ in range(repeats)], axis=0)


def spce_box() -> tuple[Floats, float]:
    """The 2,180 beads of VOTCA's tutorial, and the side of their box."""
    lines = (TUTORIALS / "spce" / "ibi" / "conf.gro").read_text().splitlines()
    return np.array([line[20:44].split() for line in lines[2:-1]], dtype=float), float(lines[-1].split()[0])
